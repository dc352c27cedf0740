"""Finds each report its place: an open epoch, a closed one in the log, or among the held ones."""

from collections import Counter, deque
from typing import Literal

from bandwatch.clock import Now
from bandwatch.history.log import Log
from bandwatch.history.log.held import Held, HeldStore
from bandwatch.history.series import Series
from bandwatch.messages import Report
from bandwatch.settings import Settings
from fusion_host.collecting.backfill import find_series
from fusion_host.collecting.collector import Collector
from fusion_host.collecting.expected_nodes import HEARTBEAT_WAIT_S
from fusion_host.collecting.thresholds import Thresholds
from fusion_host.intake.receipts import Receipts
from fusion_host.intake.rejection import Reason, RejectedError
from fusion_host.intake.requirements import Requirements
from fusion_host.nodes.clocks import MAX_LAG_S, NodeClocks

_MAX_SERIES = 32
# Held reports may take about a quarter of the log, at some 400 bytes each, and as much again for
# every few sightings.
_HELD_PER_MB, _SIGHTINGS_A_REPORT = 600, 8
_RETRY_EVERY_S = 1.0
_RETRIES_A_TICK = 200
_ORDINARY: tuple[Reason, ...] = ("duplicate", "unchecked")

_Place = Literal["open", "stored", "late", "duplicate"]


class Router:
    """Takes reports, and owes a receipt for each as soon as it is staged in the log."""

    def __init__(
        self, settings: Settings, log: Log, collector: Collector, thresholds: Thresholds
    ) -> None:
        self.requirements = Requirements(settings)
        self.receipts = Receipts()
        self.clocks = NodeClocks(settings.fusion)
        self.held = HeldStore(log)
        self.accepted = 0
        self.rejected: Counter[Reason] = Counter()
        self.changed: set[Series] = set()
        """The series whose state has to go into the next commit."""
        self._fusion, self._log = settings.fusion, log
        self._collector, self._thresholds = collector, thresholds
        self._batches = set(self.held.batches())
        self._to_retry: deque[int] = deque()
        self._retry_s = self._settling_s = float("-inf")
        for batch in self._batches:
            held = self.held.newest(batch)
            if held and held.reason == "clock" and held.report.clock:
                self.clocks.doubted.add((held.report.node, held.report.clock.run))

    def take(self, report: Report, now: Now) -> None:
        """Raises RejectedError if there is something for an operator to mend."""
        self.clocks.hear(report, now)
        try:
            place = self._place(report, now, held=False)
        except RejectedError as error:
            if error.kept_by != "node":
                self._hold(report, error, now)
            if error.reason in _ORDINARY:
                self.rejected[error.reason] += 1
                return
            if error.kept_by != "node" or error.reason == "clock":
                self.receipts.explain(report, error.fault)
            raise
        if place != "open":
            self.receipts.add(report)
        if place == "late" and not report.resent:
            raise _late()
        if place == "late" or place == "duplicate":
            self.rejected[place] += 1
        else:
            self.accepted += 1

    def retry_held(self, now: Now) -> bool:
        """Use some of the held reports, if they can be. True while a backfill should wait."""
        if not self._to_retry and now.steady_s >= self._retry_s:
            self._to_retry.extend(self._batches)
            self._retry_s = now.steady_s + _RETRY_EVERY_S
        for _ in range(_RETRIES_A_TICK):
            if not self._to_retry:
                break
            if (held := self.held.newest(self._to_retry[0])) is None:
                self._batches.remove(self._to_retry.popleft())
            elif not self._retry(held, now):
                self._to_retry.popleft()
        return bool(self._to_retry) or now.steady_s < self._settling_s

    def _retry(self, held: Held, now: Now) -> bool:
        try:
            self._place(held.report, now, held=True)
        except RejectedError as error:
            if error.kept_by != "log_for_good":
                return False
            self.held.give_up(held, error.reason)
        else:
            self.held.remove(held)
            # Other nodes' reports for the same epochs may be about to follow.
            self._settling_s = now.steady_s + HEARTBEAT_WAIT_S
        return True

    def _hold(self, report: Report, error: RejectedError, now: Now) -> None:
        size = 1 + len(report.view.sightings if report.view else ()) // _SIGHTINGS_A_REPORT
        if self.held.count * size >= self._fusion.max_db_mb * _HELD_PER_MB:
            return
        resent = report.model_copy(update={"resent": True})
        batch = self.held.add(resent, error.reason, now.wall_s, retry=error.kept_by == "log")
        if batch is not None:
            self._batches.add(batch)
        self.receipts.add(report)

    def _place(self, report: Report, now: Now, *, held: bool) -> _Place:
        collector, profile = self._collector, report.sensing
        ahead_s = profile.start_s(report.epoch) - now.wall_s
        oldest_s = -MAX_LAG_S - self._fusion.deadline_s - profile.epoch_s
        live = not report.resent and oldest_s <= ahead_s <= self._fusion.max_skew_s
        if not live and self._is_stored(report, held=held):
            return "duplicate"
        if not live and collector.has_open(report):
            raise RejectedError("duplicate", f"epoch {report.epoch} is already in")
        self.requirements.check(report)
        self._thresholds.admit(profile, now.steady_s)
        if not (live or report.resent or report.clock):
            # A node of version 0.1 will send it again, and by then its clock is known.
            self._check_age(ahead_s, "node")
            raise _future(ahead_s, "node") if ahead_s > 0 else _late()
        step_s = profile.visits.mean_s if profile.visits else profile.epoch_s
        shift = 0 if live else round(self.clocks.correction_s(report, now) / step_s)
        if report.channel not in collector.channels:
            collector.restore(
                self._log.latest_series(report.channel) or Series(report.channel, profile)
            )
        if live:
            if collector.add(report, now):
                return "open"
            return "duplicate" if self._is_stored(report, held=False) else self._store(report, now)
        if self.clocks.agrees(report.node, now):
            collector.follow_time(report.channel, now)
        dated = report.model_copy(update={"epoch": max(report.epoch + shift, 0), "resent": True})
        # An open epoch lives in memory, and its receipts go by the epochs that they are held in.
        place = self._store(dated, now, may_wait_in_memory=not (held or shift))
        if shift:
            self.held.note_redated(report)
        return place

    def _is_stored(self, report: Report, *, held: bool) -> bool:
        if report.clock and self.held.was_redated(report):
            return True
        if not held and self.held.count and self.held.has(report):
            return True
        known = self._log.recent_series(report.channel, _MAX_SERIES)
        return any(s.profile == report.sensing and self._log.holds(s, report) for s in known)

    def _store(self, report: Report, now: Now, *, may_wait_in_memory: bool = False) -> _Place:
        """Stage a report whose epoch is on the host's clock, and is not live."""
        epochs, epoch = self._collector.channels[report.channel], report.epoch
        present, ahead_s = epochs.series, report.sensing.start_s(epoch) - now.wall_s
        self._check_age(ahead_s, "log")
        earlier = self._log.recent_series(report.channel, _MAX_SERIES)
        known = [present, *(series for series in earlier if series is not present)]
        past = ahead_s <= self._fusion.max_skew_s
        fits = past and self.clocks.precedes_present_run(report)
        series = find_series(self._log, report, known, fits_present=fits)
        if series is None:
            self._collector.check_profile(report)
            if not past:
                raise _future(ahead_s, "log_for_good")
            raise RejectedError("duplicate", f"epoch {epoch} is taken", kept_by="log_for_good")
        if epoch < series.first_epoch:
            cause = f"the log no longer has epoch {epoch}"
            raise RejectedError("too_old", cause, kept_by="log_for_good")
        if series is present and report.resent and not epochs.close_up_to(report, now):
            if may_wait_in_memory and self._collector.add(report, now):
                return "open"
            self._settling_s = now.steady_s + HEARTBEAT_WAIT_S
            raise RejectedError("unchecked", "its epoch is still open", kept_by="log")
        decided = self._log.is_decided(series, epoch)
        if not decided and not report.resent:
            # It gets no receipt, so a node with an outbox offers it again, as resent.
            raise _late()
        self._log.stage_report(series, report, late=decided)
        self.changed.add(series)
        if not decided:
            self._collector.unsettle(series, epoch)
        return "late" if decided else "stored"

    def _check_age(self, ahead_s: float, kept_by: Literal["node", "log"]) -> None:
        if -ahead_s > self._fusion.backfill_hours * 3600:
            cause = f"its epoch began {-ahead_s / 3600:,.1f} hours ago"
            fix = "check both clocks, or raise backfill_hours"
            raise RejectedError("too_old", cause, fix, kept_by=kept_by)


def _future(ahead_s: float, kept_by: Literal["node", "log_for_good"]) -> RejectedError:
    cause = f"its epoch starts {ahead_s:,.1f} s from now"
    return RejectedError("future", cause, "set both clocks by NTP or GPS", kept_by=kept_by)


def _late() -> RejectedError:
    fix = "if this goes on, check the node's clock or raise deadline_s"
    return RejectedError("late", "its epoch had closed", fix)

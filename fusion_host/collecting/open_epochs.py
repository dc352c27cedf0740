"""The open epochs of one series, and when each closes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from bandwatch.clock import Now
from bandwatch.deciding import Rule
from bandwatch.history.series import Outcome, Series, conclude
from bandwatch.messages import Report
from bandwatch.settings.fusion import Fusion
from fusion_host.collecting.expected_nodes import ExpectedNodes
from fusion_host.intake.rejection import RejectedError
from fusion_host.nodes.clocks import MAX_LAG_S

DORMANT_S = 600.0
"""After this long without a report, a channel stops saying `unknown` until it hears one."""
# An epoch with no report at all waits a little longer, in case all nodes lag alike.
_EMPTY_EXTRA_S = 2.0
_MAX_CATCH_UP_S = 60.0
_REST_S = 1.0


@dataclass
class _Open:
    """The reports of one epoch so far, and its deadline."""

    due_s: float
    reports: dict[str, Report] = field(default_factory=dict)


class OpenEpochs:
    """Holds one series' reports until each epoch is complete or overdue, and then decides it."""

    def __init__(self, series: Series, rule: Rule, fusion: Fusion) -> None:
        self.series, self._rule, self._fusion = series, rule, fusion
        self.expected_nodes = ExpectedNodes(fusion, series.profile.revisit_s, series.regulars)
        self._open: dict[int, _Open] = {}
        self._lag_s = 0.0
        """How late the last report came. Behind a slow broker, all do, and are still of use."""
        self._running = False
        """Whether epochs are closing one after another, or the next report sets the start."""
        self._rested_s = -math.inf
        """When it was last found that nothing falls due for `_REST_S`."""

    @property
    def idle(self) -> bool:
        return not (self._running or self._open or self.series.unsettled)

    @property
    def stop_epoch(self) -> int:
        """The first epoch that this series has no claim on."""
        last_open = max(self._open, default=-1)
        return max(self.series.first_epoch, self.series.next_epoch or 0, last_open + 1)

    def rests(self, now: Now) -> bool:
        """Whether `advance` can be spared. Most of a thousand channels wait for their visit."""
        return not self._open and 0 <= now.wall_s - self._rested_s < _REST_S

    def add(self, report: Report, now: Now) -> bool:
        """Hold a report for its epoch. False if that has closed."""
        series, epoch = self.series, report.epoch
        lag_s = now.wall_s - series.profile.end_s(epoch)
        if not report.resent:
            self.expected_nodes.reported(report.node, now.steady_s)
            self._lag_s = max(lag_s, 0)
        held = self._open.get(epoch)
        if held is None:
            if epoch < max(series.next_epoch or 0, series.first_epoch):
                return False
            held = self._open[epoch] = _Open(
                now.steady_s + max(-lag_s, 0) + self._fusion.deadline_s
            )
        if first := held.reports.get(report.node):
            same = _same(first, report)
            cause = f"epoch {epoch} is already in"
            raise RejectedError("duplicate", cause, kept_by="node" if same else "log_for_good")
        held.reports[report.node] = report
        return True

    def has(self, report: Report) -> bool:
        """Whether this very report waits in an open epoch."""
        held = self._open.get(report.epoch)
        first = held.reports.get(report.node) if held else None
        return first is not None and _same(first, report)

    def close_up_to(self, report: Report, now: Now) -> bool:
        """Leave a resent report's epoch to the backfill. False if it is, or soon will be, open."""
        series, epoch = self.series, report.epoch
        self.expected_nodes.note_traffic(now.steady_s)
        self.expected_nodes.resent(report.node, series.profile.start_s(epoch), now.steady_s)
        if epoch < (series.next_epoch or 0):
            return True
        if self._running or epoch >= min(self._open, default=math.inf):
            return False
        series.next_epoch = epoch + 1
        return True

    def advance(self, now: Now, *, linked: bool) -> Iterator[Outcome]:
        """Close the epochs that are complete or due, in order."""
        self.drop_stale(now)
        now_s = now.steady_s
        while (epoch := self._next()) is not None:
            held = self._open.get(epoch)
            if held is None:
                end_s = self.series.profile.end_s(epoch)
                due_s = end_s + self._lag_s + self._fusion.deadline_s + _EMPTY_EXTRA_S
                if now.wall_s < due_s and not any(now_s >= o.due_s for o in self._open.values()):
                    if now.wall_s + _REST_S < end_s:
                        self._rested_s = now.wall_s
                    return
                yield self._close(epoch, defer=False)
            elif self._complete(held, now_s):
                yield self._close(epoch, defer=False)
            elif now_s >= held.due_s:
                defer = not linked or self.expected_nodes.awaits_return(held.reports, now_s)
                yield self._close(epoch, defer=defer)
            else:
                return

    def flush(self) -> Iterator[Outcome]:
        """Close every epoch up to the last that has a report, and then no more."""
        while self._open and (epoch := self._next()) is not None:
            yield self._close(epoch, defer=False)
        self._running = False

    def interrupt(self) -> None:
        """Drop the open epochs. Their reports have had no receipt, so the nodes send them again."""
        self._open, self._running = {}, False

    def drop_stale(self, now: Now) -> None:
        """After a suspend or a long silence, leave the gap to the backfill."""
        epoch = self._next()
        if epoch is None:
            return
        behind_s = now.wall_s - self.series.profile.end_s(epoch) - self._fusion.deadline_s
        silent_s = now.steady_s - self.expected_nodes.heard_s - 3 * self.series.profile.revisit_s
        if behind_s > _MAX_CATCH_UP_S or (silent_s > DORMANT_S and not self._open):
            oldest = (
                self.series.profile.epoch_at(now.wall_s - self._fusion.deadline_s - MAX_LAG_S) - 1
            )
            recent = {e: held for e, held in self._open.items() if e >= oldest}
            self._open, self._running = recent, False

    def _next(self) -> int | None:
        return self.series.next_epoch if self._running else min(self._open, default=None)

    def _complete(self, held: _Open, now_s: float) -> bool:
        # Until one deadline has passed, the first node to speak would pass for the whole network.
        if not self._running or now_s - self.expected_nodes.resumed_s < self._fusion.deadline_s:
            return False
        return all(node in held.reports for node in self.expected_nodes.expected(now_s))

    def _close(self, epoch: int, *, defer: bool) -> Outcome:
        series = self.series
        series.next_epoch, self._running = epoch + 1, True
        held = self._open.pop(epoch, None)
        reports = tuple(held.reports[node] for node in sorted(held.reports)) if held else ()
        if defer:
            series.unsettle(epoch, epoch + 1)
            decision = self._rule.unknown(series.channel, epoch, series.profile, "awaiting_reports")
            return series.outcome(decision, reports)
        return conclude(self._rule, series, epoch, reports)


def _same(one: Report, other: Report) -> bool:
    return all(getattr(one, name) == getattr(other, name) for name in ("stamp", "llr", "health"))

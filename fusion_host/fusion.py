"""The host without its broker or its clock: messages in, logged decisions and receipts out."""

import logging
import math
import threading
from collections.abc import Iterable

from bandwatch.clock import Now
from bandwatch.emissions.omissions import Refusals
from bandwatch.errors import Fault
from bandwatch.fixes import LoggedFix
from bandwatch.history.log import Log
from bandwatch.history.log.retention import prune
from bandwatch.history.recorder import Recorder
from bandwatch.history.series import Outcome
from bandwatch.link.connection import Message
from bandwatch.link.topics import split_topic
from bandwatch.messages import Decision, Emission, Event, Heartbeat, Report
from bandwatch.settings import Settings
from bandwatch.throttle import Throttle
from fusion_host.collecting.backfill import settle
from fusion_host.collecting.collector import Collector
from fusion_host.collecting.open_epochs import OpenEpochs
from fusion_host.collecting.thresholds import Thresholds
from fusion_host.intake.parsing import parse_batch, parse_heartbeat, parse_report
from fusion_host.intake.rejection import RejectedError
from fusion_host.intake.router import Router
from fusion_host.locating.locator import Locator
from fusion_host.nodes.registry import NodeRegistry
from fusion_host.nodes.unclaimed import UnclaimedChannels
from fusion_host.snapshot import Snapshot

_TIDY_S = 2.0
_STALLED_S = 15.0
_BACKFILL_ROWS = 1000
# So many reports in a batch count as one message, towards a node's limit.
_REPORTS_A_MESSAGE = 4
# Beyond an epoch and its deadline, before a channel no longer counts as being decided.
_DECIDING_S = 4.0
# A node whose oldest report without a receipt is younger than this has no backlog.
_CAUGHT_UP_S = 10.0

_log = logging.getLogger(__name__)


class Fusion:
    """The host's logic. One thread drives it, and any thread may take a `snapshot`."""

    def __init__(self, settings: Settings, log: Log, thresholds: Thresholds) -> None:
        self.recorder = Recorder(settings, log)
        self.events: list[Event] = []
        """The events that the last `advance` started, ended or amended."""
        self.emissions: list[Emission] = []
        """The same for emissions."""
        self.fixes: list[LoggedFix] = []
        """The fixes that it stored."""
        self.locator = Locator(settings, log)
        self._open_emissions: tuple[Emission, ...] = ()
        self._open_events, self._rules = dict(self.recorder.open), self.recorder.rules
        self._settings, self._log, self._thresholds = settings.fusion, log, thresholds
        self._collector = Collector(settings, thresholds.ready)
        self._collector.linked = False
        self._router = Router(settings, log, self._collector, thresholds)
        self.receipts = self._router.receipts
        self._nodes = NodeRegistry(settings.fusion)
        self._unclaimed = UnclaimedChannels(self._router.requirements.channels)
        self._latest: dict[str, Decision] = {}
        self._deciding_until_s: dict[str, float] = {}
        self._faults: tuple[Fault, ...] = ()
        self._refusals = Refusals()
        self._tidied_s, self._pruning = -math.inf, False
        self._moved_s: float | None = None
        self._lock = threading.Lock()
        self._throttle = Throttle(_log)
        self._resume_backfills()

    def set_linked(self, linked: bool, now: Now) -> None:
        self._collector.set_linked(linked, now)

    def receive(self, messages: Iterable[Message], now: Now) -> None:
        self._watch_clock(now)
        with self._lock:
            for topic, payload, retained in messages:
                kind, node, channel = split_topic(topic)
                try:
                    self._nodes.admit(node, now.steady_s)
                    if kind == "report":
                        report = parse_report(node, channel, payload)
                        self.receipts.batching.discard(node)
                        if not report.spare:
                            self._take(report, now)
                    elif kind == "batch":
                        self._take_batch(node, payload, now)
                    # A retained heartbeat is no sign of life.
                    elif kind == "status" and not retained:
                        self._beat(parse_heartbeat(node, payload), now)
                except RejectedError as error:
                    self._count(error, kind, node, now.steady_s)

    def advance(self, now: Now) -> list[Outcome]:
        """Decide what is due and commit. Returns the news. After it, `receipts` may be sent."""
        self._watch_clock(now)
        # Held reports go first, while every epoch that has closed is also in the log.
        more_to_come = self._router.retry_held(now)
        live = self._collector.advance(now)
        tidying = now.steady_s - self._tidied_s >= _TIDY_S
        if tidying:
            for epochs in self._collector.channels.values():
                self._log.stage_regulars(epochs.series, epochs.expected_nodes.regulars())
        backfilled = [] if more_to_come else self._backfill(now, live)
        self.fixes = self.locator.take_fixes()
        self.events = self.recorder.record(live + backfilled, self._router.changed)
        self._router.changed.clear()
        if tidying:
            self.events += self.recorder.expire(now.wall_s)
        self.emissions, self.recorder.emissions.news = self.recorder.emissions.news, []
        self.locator.add(live + backfilled, [*self.events, *self.emissions])
        with self._lock:
            if live or self.events or self.emissions:
                self._open_emissions = tuple(self.recorder.emissions.open.values())
                self._open_events = dict(self.recorder.open)
                self._rules |= self.recorder.rules
            for outcome in live:
                self._note(outcome, now.steady_s)
            if tidying:
                self._tidy(now)
        if tidying or self._pruning:
            was_pruning, self._pruning = self._pruning, prune(self._log, self._settings, now.wall_s)
            if was_pruning and not self._pruning:
                self._router.held.recount()
        # That a past epoch stays unknown is logged, but is no news.
        return live + [outcome for outcome in backfilled if outcome.decision.backfilled]

    def snapshot(self, now: Now) -> Snapshot:
        with self._lock:
            return Snapshot(
                time_s=now.wall_s,
                connected=self._collector.linked,
                stalled=now.steady_s - self._tidied_s > _STALLED_S,
                nodes=self._nodes.snapshot(now),
                latest=dict(self._latest),
                accepted=self._router.accepted,
                rejected=dict(self._router.rejected),
                events=dict(self._open_events),
                rules=dict(self._rules),
                deciding=frozenset(
                    c for c, s in self._deciding_until_s.items() if now.steady_s < s
                ),
                unclaimed=self._unclaimed.channels(now.steady_s),
                held=self._router.held.count,
                faults=self._faults + self.locator.faults,
                emissions=self._open_emissions,
            )

    def _take(self, report: Report, now: Now) -> None:
        self._nodes.reported(report, now.steady_s)
        self._router.take(report, now)
        self._nodes.count_omitted(report, now.steady_s)

    def _take_batch(self, node: str, payload: bytes, now: Now) -> None:
        reports = parse_batch(node, payload, self._router.requirements.channels)
        self._nodes.admit(node, now.steady_s, len(reports) // _REPORTS_A_MESSAGE)
        self.receipts.batching.add(node)
        for report in reports:
            try:
                self._take(report, now)
            except RejectedError as error:
                self._count(error, "report", node, now.steady_s)

    def _watch_clock(self, now: Now) -> None:
        step_s = 0.0 if self._moved_s is None else now.moved_s - self._moved_s
        self._moved_s = now.moved_s
        if abs(step_s) > self._settings.max_skew_s:
            _log.warning("this host's clock was stepped by %+.1f s", step_s)
            self._collector.clock_stepped(now)

    def _beat(self, heartbeat: Heartbeat, now: Now) -> None:
        if self._nodes.is_arriving(heartbeat, now.steady_s):
            ours = self._router.requirements.channels
            if taken := [name for name in heartbeat.channels if not ours or name in ours]:
                self.receipts.greet(heartbeat.node, taken[0])
        if self._nodes.beat(heartbeat, now):
            clocks = self._router.clocks
            clocks.hear(heartbeat, now)
            agrees = clocks.agrees(heartbeat.node, now) is not False
            self._collector.beat(heartbeat, now, clock_agrees=agrees)
            self._unclaimed.beat(heartbeat, now.steady_s)
            self.locator.hear(heartbeat, now)

    def _note(self, outcome: Outcome, now_s: float) -> None:
        decision = outcome.decision
        self._latest[decision.channel] = decision
        if decision.state != "unknown":
            lasts_s = outcome.series.profile.revisit_s + self._settings.deadline_s + _DECIDING_S
            self._deciding_until_s[decision.channel] = now_s + lasts_s
        self._nodes.decided(outcome)
        for report in outcome.reports:
            self.receipts.add(report)

    def _count(self, error: RejectedError, kind: str, node: str, now_s: float) -> None:
        self._router.rejected[error.reason] += 1
        self._nodes.rejected(node, error, now_s)
        text = f"rejected a {kind} of {node[:64]!r}: {error}"
        if error.kept_by != "node":
            text += ". It is kept, unused"
        self._throttle.warn((error.reason, node), text, now_s)

    def _backfill(self, now: Now, live: list[Outcome]) -> list[Outcome]:
        collector = self._collector
        # An epoch that has only just been put off is not in the log yet.
        closing = {outcome.series for outcome in live if outcome.decision.state == "unknown"}
        waiting = [
            epochs
            for epochs in (*collector.retired, *collector.channels.values())
            if epochs.series.unsettled and self._thresholds.ready(epochs.series.profile)
        ]
        outcomes: list[Outcome] = []
        for epochs in waiting if collector.linked else ():
            series, unsettled = epochs.series, epochs.series.unsettled
            if series in closing:
                self._log.stage([outcome for outcome in live if outcome.series is series])
            budget = max(_BACKFILL_ROWS // len(waiting), 1)
            before_s = self._complete_before_s(epochs, now)
            outcomes += settle(self._log, collector.rule, series, before_s, budget)
            if series.unsettled != unsettled:
                self._router.changed.add(series)
        return outcomes

    def _complete_before_s(self, epochs: OpenEpochs, now: Now) -> float:
        present = self._collector.channels.get(epochs.series.channel, epochs)
        before_s = present.expected_nodes.complete_before_s(now.steady_s)
        # An earlier stretch may be dated after now, and must not wait for that time to come.
        lag_s = now.wall_s - before_s - 2 * present.series.profile.revisit_s
        return math.inf if present is not epochs and lag_s < _CAUGHT_UP_S else before_s

    def _resume_backfills(self) -> None:
        for series in self._log.unsettled_series():
            if self._log.latest_series(series.channel) is not series:
                self._collector.retire(series)
            elif len(self._collector.channels) < self._settings.max_channels:
                self._collector.restore(series)

    def _tidy(self, now: Now) -> None:
        self._tidied_s = now.steady_s
        self._collector.tidy(now)
        channels = self._collector.channels
        self._nodes.tidy(now.steady_s, channels)
        self._router.clocks.keep_only(self._nodes)
        self.receipts.batching = {node for node in self.receipts.batching if node in self._nodes}
        self._latest = {name: last for name, last in self._latest.items() if name in channels}
        self._deciding_until_s = {c: s for c, s in self._deciding_until_s.items() if c in channels}
        known = {*channels, *self._open_events}
        self._rules = {name: rule for name, rule in self._rules.items() if name in known}
        cloned = self._nodes.cloned(now.steady_s)
        self.locator.tidy(now, self._open_events.values(), self._nodes, cloned)
        self._refusals.add(self.recorder.emissions.take_refused(), now.steady_s)
        faults = self._log.journal_fault(), self._refusals.fault(now.steady_s)
        self._faults = tuple(filter(None, faults))
        for fault in self._faults:
            self._throttle.warn(fault.code, fault, now.steady_s)

"""The host without its broker or its clock: messages in, logged decisions and receipts out."""

import logging
import math
import threading
from collections import Counter
from collections.abc import Iterable

from bandwatch.history.log import Log
from bandwatch.history.log.retention import prune
from bandwatch.history.recorder import Recorder
from bandwatch.history.series import Outcome, Series
from bandwatch.link.connection import Message
from bandwatch.link.topics import split_topic
from bandwatch.messages import Decision, Event, Report
from bandwatch.settings import Settings
from bandwatch.throttle import Throttle
from fusion_host.collecting.backfill import settle, store_late
from fusion_host.collecting.collector import Collector
from fusion_host.collecting.open_epochs import OpenEpochs
from fusion_host.collecting.thresholds import Thresholds
from fusion_host.intake.parsing import parse_heartbeat, parse_report
from fusion_host.intake.receipts import Receipts
from fusion_host.intake.rejection import Reason, RejectedError
from fusion_host.intake.requirements import Requirements
from fusion_host.nodes.registry import NodeRegistry
from fusion_host.snapshot import Snapshot

_TIDY_S = 2.0
_STALLED_S = 15.0
_BACKFILL_ROWS = 1000

_log = logging.getLogger(__name__)


class Fusion:
    """The host's logic. One thread drives it, and any thread may take a `snapshot`."""

    def __init__(self, settings: Settings, log: Log, thresholds: Thresholds) -> None:
        self.requirements = Requirements(settings)
        self.receipts = Receipts()
        self.recorder = Recorder(settings, log)
        self.events: list[Event] = []
        """The events that the last `advance` started, ended or amended."""
        self._open_events, self._rules = dict(self.recorder.open), self.recorder.rules
        self._settings, self._log, self._thresholds = settings.fusion, log, thresholds
        self._collector = Collector(settings, thresholds.ready)
        self._collector.linked = False
        self._nodes = NodeRegistry(settings.fusion)
        self._latest: dict[str, Decision] = {}
        self._accepted = 0
        self._rejected: Counter[Reason] = Counter()
        self._changed: set[Series] = set()
        self._tidied_s, self._pruning = -math.inf, False
        self._lock = threading.Lock()
        self._throttle = Throttle(_log)
        self._resume_backfills(settings)

    def set_linked(self, linked: bool, now_s: float) -> None:
        self._collector.set_linked(linked, now_s)

    def receive(self, messages: Iterable[Message], now_s: float) -> None:
        with self._lock:
            for topic, payload, retained in messages:
                kind, node, channel = split_topic(topic)
                try:
                    self._nodes.admit(node, now_s)
                    if kind == "report":
                        self._take(parse_report(node, channel, payload), now_s)
                    # A retained heartbeat is no sign of life.
                    elif kind == "status" and not retained:
                        heartbeat = parse_heartbeat(node, payload)
                        if self._nodes.beat(heartbeat, now_s):
                            self._collector.beat(heartbeat, now_s)
                except RejectedError as error:
                    self._count(error, kind, node, now_s)

    def advance(self, now_s: float) -> list[Outcome]:
        """Decide what is due and commit. Returns the news. After it, `receipts` may be sent."""
        live = self._collector.advance(now_s)
        backfilled = self._backfill(now_s)
        tidying = abs(now_s - self._tidied_s) >= _TIDY_S
        if tidying:
            for epochs in self._collector.channels.values():
                self._log.stage_regulars(epochs.series, epochs.expected_nodes.regulars())
        self.events = self.recorder.record(live + backfilled, self._changed)
        self._changed.clear()
        if tidying:
            self.events += self.recorder.expire(now_s)
        with self._lock:
            if live or self.events:
                self._open_events = dict(self.recorder.open)
                self._rules |= self.recorder.rules
            for outcome in live:
                self._latest[outcome.decision.channel] = outcome.decision
                self._nodes.decided(outcome)
                for report in outcome.reports:
                    self.receipts.add(report.node, report.channel, report.epoch)
            if tidying:
                self._tidy(now_s)
        if tidying or self._pruning:
            self._pruning = prune(self._log, self._settings, now_s)
        # That a past epoch stays unknown is logged, but is no news.
        return live + [outcome for outcome in backfilled if outcome.decision.backfilled]

    def snapshot(self, now_s: float) -> Snapshot:
        with self._lock:
            return Snapshot(
                time_s=now_s,
                connected=self._collector.linked,
                stalled=now_s - self._tidied_s > _STALLED_S,
                nodes=self._nodes.snapshot(now_s),
                latest=dict(self._latest),
                accepted=self._accepted,
                rejected=dict(self._rejected),
                events=dict(self._open_events),
                rules=dict(self._rules),
            )

    def _take(self, report: Report, now_s: float) -> None:
        self._nodes.reported(report, now_s)
        collector = self._collector
        try:
            self.requirements.check(report)
            self._thresholds.admit(report.sensing, now_s)
            known = report.channel in collector.channels
            if not known and (series := self._log.latest_series(report.channel)):
                collector.restore(series)
            if not collector.add(report, now_s):
                series = collector.channels[report.channel].series
                self._changed.add(series)
                store_late(self._log, series, report)
                self.receipts.add(report.node, report.channel, report.epoch)
            self._accepted += 1
        except RejectedError as error:
            stored = error.reason in ("late", "duplicate")
            if error.final:
                refused = None if stored else error.fault
                self.receipts.add(report.node, report.channel, report.epoch, refused)
            # These are the ordinary leftovers of an outage, and nothing to mend.
            if error.reason == "duplicate" or (stored and report.resent):
                self._rejected[error.reason] += 1
            else:
                raise

    def _count(self, error: RejectedError, kind: str, node: str, now_s: float) -> None:
        self._rejected[error.reason] += 1
        self._nodes.rejected(node, error, now_s)
        self._throttle.warn((error.reason, node), f"rejected a {kind} of {node[:64]!r}: {error}")

    def _backfill(self, now_s: float) -> list[Outcome]:
        collector = self._collector
        waiting = [
            epochs
            for epochs in self._all_epochs()
            if epochs.series.unsettled and self._thresholds.ready(epochs.series.profile)
        ]
        outcomes: list[Outcome] = []
        for epochs in waiting if collector.linked else ():
            series, unsettled = epochs.series, epochs.series.unsettled
            horizon_s = now_s - self._settings.backfill_hours * 3600
            before_s = max(epochs.expected_nodes.complete_before_s(now_s), horizon_s)
            budget = max(_BACKFILL_ROWS // len(waiting), 1)
            outcomes += settle(self._log, collector.rule, series, before_s, budget)
            if series.unsettled != unsettled:
                self._changed.add(series)
        return outcomes

    def _resume_backfills(self, settings: Settings) -> None:
        collector = self._collector
        for series in self._log.unsettled_series():
            latest = self._log.latest_series(series.channel)
            if latest is not None and latest.id != series.id:
                collector.retired.append(OpenEpochs(series, collector.rule, settings.fusion))
            elif len(collector.channels) < settings.fusion.max_channels:
                collector.restore(series)

    def _all_epochs(self) -> list[OpenEpochs]:
        return [*self._collector.retired, *self._collector.channels.values()]

    def _tidy(self, now_s: float) -> None:
        self._tidied_s = now_s
        self._collector.tidy(now_s)
        channels = self._collector.channels
        self._nodes.tidy(now_s, channels)
        self._latest = {name: last for name, last in self._latest.items() if name in channels}
        known = {*channels, *self._open_events}
        self._rules = {name: rule for name, rule in self._rules.items() if name in known}

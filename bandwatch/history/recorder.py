"""Stores decisions together with their emissions and events, for a host, a replay or a node."""

import itertools
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from bandwatch.history.emissions import EmissionRecorder
from bandwatch.history.event_store import EventStore
from bandwatch.history.events.grouper import Grouper
from bandwatch.history.events.rule import LONGEST_SUM, EventRule
from bandwatch.history.events.run import Run
from bandwatch.history.events.weighing import new_grouper
from bandwatch.history.log import Log
from bandwatch.history.regroup import Regrouping
from bandwatch.history.series import Outcome, Series
from bandwatch.history.use import without_leakage
from bandwatch.messages import EndReason, Event
from bandwatch.settings import Settings

_REGROUP_ROWS = 2000
# Beyond its deadline, how long a decision may take to come through a slow broker.
_LAG_S = 15.0

_log = logging.getLogger(__name__)


@dataclass
class _Live:
    """The series that a channel is on now, and its grouper."""

    series: Series
    grouper: Grouper

    def replaces(self, series: Series) -> bool:
        return series.stretch < self.series.stretch

    def why_replaced(self, series: Series) -> EndReason:
        """Between stretches with one profile, the time went back."""
        return "gap" if series.profile == self.series.profile else "sensing_changed"

    def is_past(self, series: Series, epoch: int) -> bool:
        own = series.id == self.series.id
        return epoch <= self.grouper.heard_epoch if own else self.replaces(series)


class Recorder:
    """Logs decisions, and finds and logs their emissions and events in the same transaction.

    The methods commit, and return the events that have started, ended or been amended.
    """

    def __init__(self, settings: Settings, log: Log, *, own_views: bool = False) -> None:
        """With `own_views`, the emissions are one node's, while the decisions are a network's."""
        self.open: dict[str, Event] = {}
        self._settings, self._log = settings, log
        self._store = EventStore(log.db, discounts_leakage=not settings.events.confirm_epochs)
        self._live: dict[str, _Live] = {}
        self._past: dict[int | None, Regrouping] = {}
        self._news: list[Event] = []
        self._said: set[EventRule] = set()
        fusion = settings.fusion
        # One node must not start the event of a network that is set to doubt one node.
        self._emissions_count = not own_views or (fusion.min_nodes == 1 and not fusion.distrust)
        with log.transaction():
            alone = settings.changed("fusion", min_nodes=1, distrust=0)
            self.emissions = EmissionRecorder(alone if own_views else settings, log)
            for series_id, run, idle_epochs, heard_epoch in self._store.open_events():
                series = log.series(series_id)
                grouper = self._grouper(series)
                grouper.take(run)
                grouper.idle_epochs, grouper.heard_epoch = idle_epochs, heard_epoch
                self._live[series.channel] = _Live(series, grouper)
                self.open[series.channel] = run.event(series)
            for series_id, epochs in self._store.ungrouped():
                self._regroup(log.series(series_id), epochs)

    @property
    def rules(self) -> dict[str, EventRule]:
        return {channel: live.grouper.rule for channel, live in self._live.items()}

    def rule(self, epoch_s: float) -> EventRule:
        """The rule for epochs of this length. The user is told of it once."""
        events = self._settings.events
        rule = EventRule.of(events, self._settings.sensing.pfa, epoch_s)
        if rule not in self._said and len(self._said) < 64:
            self._said.add(rule)
            _log.info("with epochs of %.3g s, %s", epoch_s, rule)
            if events.confirm_epochs and rule.false_per_day > events.false_per_day:
                _log.warning(
                    "confirm_epochs = %d may give more than false_per_day = %g; raise it, "
                    "leave it unset, or lower --pfa",
                    events.confirm_epochs,
                    events.false_per_day,
                )
        return rule

    def record(self, outcomes: Sequence[Outcome], also: Iterable[Series] = ()) -> list[Event]:
        """As `Log.record`. Call it even with nothing, so that work on a backfill goes on."""
        with self._log.transaction():
            self._log.stage(outcomes, also)
            grouped = set()
            for _, group in itertools.groupby(outcomes, lambda outcome: outcome.decision.start_s):
                # An epoch's emissions come first, as they may start any channel's event.
                for outcome in (together := list(group)):
                    self.emissions.add(outcome)
                noted = [self._note_use(outcome) for outcome in together]
                grouped |= {channel for o in noted if (channel := self._add(o))}
            self.emissions.finish_backfills()
            for channel in grouped:
                self._keep_open(self._live[channel])
            for past in list(self._past.values()):
                self._advance(past, max(_REGROUP_ROWS // len(self._past), 1))
        return self._take_news()

    def expire(self, now_s: float) -> list[Event]:
        """End the events of channels on which no decisions come at all."""
        with self._log.transaction():
            self.emissions.expire(now_s, self._settings.events.gap_s + _LAG_S)
            for channel, live in list(self._live.items()):
                rule, profile = live.grouper.rule, live.series.profile
                silent_s = abs(now_s - profile.end_s(live.grouper.heard_epoch))
                if (
                    silent_s
                    > rule.gap_s + profile.revisit_s + self._settings.fusion.deadline_s + _LAG_S
                ):
                    self._end(self._live.pop(channel), "gap")
        return self._take_news()

    def finish(self) -> list[Event]:
        """End every open event, as no more decisions will come."""
        with self._log.transaction():
            self.emissions.finish()
            for live in self._live.values():
                self._end(live, "input_ended")
        return self._take_news()

    def _note_use(self, outcome: Outcome) -> Outcome:
        """Returns it as events take it."""
        state = outcome.decision.state
        share = self.emissions.share_of(outcome) if self._emissions_count else None
        if state == "occupied" or (share if state == "idle" else share == 0):
            self._log.stage_use(outcome, share)
        if state != "idle" and share == 0 and self._store.discounts_leakage:
            return replace(outcome, decision=without_leakage(outcome.decision), reports=())
        return outcome

    def _grouper(self, series: Series) -> Grouper:
        return new_grouper(self.rule(series.profile.epoch_s), series.profile)

    def _add(self, outcome: Outcome) -> str | None:
        """Returns the channel, if its live grouper took the decision."""
        decision, series = outcome.decision, outcome.series
        live = self._live.get(series.channel)
        if decision.backfilled or (live and live.is_past(series, decision.epoch)):
            if decision.state == "idle":
                self._split(series, decision.epoch)
            if decision.state != "unknown":
                self._regroup(series, range(decision.epoch, decision.epoch + 1))
            return None
        if live is None or live.series.id != series.id:
            if live:
                self._end(live, live.why_replaced(series))
            live = _Live(series, self._grouper(series))
            self._live[series.channel] = live
        llrs = {report.node: report.llr for report in outcome.reports if report.llr is not None}
        since = (
            self.emissions.emitting_since(series, decision.epoch) if self._emissions_count else None
        )
        self._keep_ended(series, live.grouper.add(decision, llrs, since))
        if (run := live.grouper.open) and run.id is None:
            self._news.append(self._store.put(series, run))
        return series.channel

    def _split(self, series: Series, epoch: int) -> None:
        """End an event that went on across an outage, if the backfill shows a silence there."""
        live = self._live.get(series.channel)
        own = live if live and live.series is series else None
        if own:
            self._keep_open(own)
        run = self._store.next_event(series, epoch)
        if run is None or run.first_epoch > epoch:
            return
        if (last_epoch := self._released_near(series, run, epoch)) is None:
            return
        self._news.append(self._store.put(series, self._store.shortened(series, run, last_epoch)))
        if own and run.reason is None:
            own.grouper.run = None
            self.open.pop(series.channel, None)
        # The rest of it is found again, as an event of its own.
        stop = (series.next_epoch or 0) if run.reason is None else run.last_epoch + 1
        self._regroup(series, range(last_epoch + 1, stop))

    def _released_near(self, series: Series, run: Run, epoch: int) -> int | None:
        """Where the event would have ended, had the decisions around this epoch come live."""
        grouper = self._grouper(series)
        reach = max(2 * LONGEST_SUM, grouper.rule.release_epochs)
        before = range(run.first_epoch + 1, epoch + 1)
        first = self._store.look_back(series, before, reach + 1)
        last_before = self._store.last_occupied(series, range(run.first_epoch, first))
        grouper.take(replace(run, last_epoch=last_before, llrs={}))
        epochs = range(first, min(epoch + reach, run.last_epoch))
        emitting = self.emissions.emitting(series, epochs)
        for decision in self._store.decisions(series, epochs):
            grouper.heard_epoch = decision.epoch - 1
            if ended := grouper.add(decision, {}, emitting.get(decision.epoch)):
                return ended.last_epoch
        return None

    def _keep_open(self, live: _Live) -> None:
        grouper = live.grouper
        if run := grouper.open:
            event = self._store.put(live.series, run, grouper.idle_epochs, grouper.heard_epoch)
            self.open[event.channel] = event

    def _keep_ended(self, series: Series, run: Run | None) -> None:
        if run:
            self._news.append(self._store.put(series, run))
            self.open.pop(series.channel, None)

    def _end(self, live: _Live, reason: EndReason) -> None:
        self._keep_ended(live.series, live.grouper.end(reason))

    def _regroup(self, series: Series, epochs: range) -> None:
        past = self._past.get(series.id)
        again = past is None or epochs.start < past.next_epoch
        if past:
            epochs = range(min(epochs.start, past.epochs.start), max(epochs.stop, past.epochs.stop))
            past.epochs = epochs
        if again:
            rule = self.rule(series.profile.epoch_s)
            self._past[series.id] = Regrouping(self._store, series, rule, epochs, self.emissions)
        self._store.set_ungrouped(series, epochs)

    def _advance(self, past: Regrouping, budget: int) -> None:
        series, live = past.series, self._live.get(past.series.channel)
        own = live if live and live.series.id == series.id else None
        if own and own.grouper.run and own.grouper.run.first_epoch < past.epochs.stop:
            # The live run has skipped epochs that now have evidence, so go on to the present.
            past.epochs = range(past.epochs.start, series.next_epoch or 0)
        for run in past.advance(budget):
            self._amend(series, run)
            if own and own.grouper.run and own.grouper.run.first_epoch <= run.last_epoch:
                own.grouper.run = None
                self.open.pop(series.channel, None)
        if past.caught_up and live and live.replaces(series):
            self._amend(series, past.grouper.end(live.why_replaced(series)))
        elif past.caught_up:
            if live and not own:
                self._end(live, live.why_replaced(series))
            self._amend(series, past.grouper.open)
            self._live[series.channel] = _Live(series, past.grouper)
            self._keep_open(self._live[series.channel])
        if past.caught_up or past.finished:
            del self._past[series.id]
            self._store.set_ungrouped(series, range(0))

    def _amend(self, series: Series, run: Run | None) -> None:
        """Store what regrouping found. An event that it has merely passed over is no news."""
        if run is None:
            return
        old = self._store.next_event(series, run.first_epoch)
        if old is None or _extent(old) != _extent(run):
            run.backfilled = True
            self._news.append(self._store.put(series, run))
        elif run.reason == "released":
            self._store.put(series, run)

    def _take_news(self) -> list[Event]:
        news, self._news = self._news, []
        return news


def _extent(run: Run) -> tuple[int, int, bool]:
    return run.first_epoch, run.last_epoch, run.reason is None

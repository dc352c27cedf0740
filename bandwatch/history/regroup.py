"""Finds the events of backfilled epochs, by going over the log from just before to just after.

An event that is already stored is taken whole. It may grow or join another, but is never found a
second time, so the work can start again after a kill.
"""

from collections.abc import Iterator

from bandwatch.history.emissions import EmissionRecorder
from bandwatch.history.event_store import EventStore
from bandwatch.history.events.rule import LONGEST_SUM, EventRule
from bandwatch.history.events.run import Run
from bandwatch.history.events.weighing import new_grouper
from bandwatch.history.series import Series

_PAGE_EPOCHS = 100


class Regrouping:
    """One pass over a series' backfilled epochs, made a few rows at a time."""

    def __init__(
        self,
        store: EventStore,
        series: Series,
        rule: EventRule,
        epochs: range,
        emissions: EmissionRecorder,
    ) -> None:
        self.series, self.epochs = series, epochs
        self.grouper = new_grouper(rule, series.profile)
        self._store, self._emissions = store, emissions
        context = max(rule.confirm_epochs or LONGEST_SUM, rule.release_epochs)
        before = range(epochs.start - context * (rule.gap_epochs + 1), epochs.start)
        self.next_epoch = store.look_back(series, before, context)
        self._holds_open = False

    @property
    def caught_up(self) -> bool:
        """It has reached the present, so its grouper knows more than the live one."""
        return not self.series.unsettled and self.next_epoch >= (self.series.next_epoch or 0)

    @property
    def finished(self) -> bool:
        """It is past the backfill and between events, so nothing later can change."""
        quiet = self.grouper.run is None and not self._holds_open
        return quiet and self.next_epoch >= self.epochs.stop

    def advance(self, budget: int) -> Iterator[Run]:
        """Read about `budget` rows, and yield the events that end."""
        series, grouper = self.series, self.grouper
        stop = series.unsettled.start if series.unsettled else series.next_epoch or 0
        # The open event changes with each live decision, so it is never held until another call.
        while self.next_epoch < stop and not self.finished and (budget > 0 or self._holds_open):
            known = self._store.next_event(series, self.next_epoch)
            if known and known.first_epoch <= self.next_epoch:
                if known.reason is None and series.unsettled:
                    return
                self._holds_open |= known.reason is None
                self.next_epoch = known.last_epoch + 1
                ended = [grouper.take(known)]
            else:
                limit = min(known.first_epoch if known else stop, stop)
                # A clock that leapt may have left a gap of years.
                first = self._store.next_decided(series, range(self.next_epoch, limit))
                end = min(first + _PAGE_EPOCHS, limit)
                ended, emitting = [], self._emissions.emitting(series, range(first, end))
                for decision in self._store.decisions(series, range(self.next_epoch, end)):
                    llrs = self._store.llrs(series, decision.epoch) if decision.statistic else {}
                    ended.append(grouper.add(decision, llrs, emitting.get(decision.epoch)))
                    self.next_epoch = decision.epoch + 1
                    budget -= 1 + len(llrs)
                    if budget <= 0 and not self._holds_open:
                        break
                else:
                    self.next_epoch = end
                    ended.append(grouper.skip_to(end))
            budget -= 1
            yield from filter(None, ended)

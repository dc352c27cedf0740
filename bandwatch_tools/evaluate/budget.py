"""Count false emissions and events on recorded silence, against the budget of false events."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from bandwatch.channels import PlacedChannel
from bandwatch.confidence import poisson_interval
from bandwatch.emissions.joining import Joiner
from bandwatch.emissions.sightings import View
from bandwatch.history.emissions import as_message
from bandwatch.history.events.rule import EMISSION_SHARE, EventRule
from bandwatch.history.events.weighing import new_grouper
from bandwatch.messages import Decision
from bandwatch.settings import Settings
from bandwatch.units import DAY_S

# As for false alarms, a site may give this many times what was asked.
_LIMIT = 2
# The raised budget allows this many in the recordings, and at most this many an epoch.
_COUNTABLE, _MOST_AN_EPOCH = 40, 0.1

Kind = Literal["emissions", "events"]


@dataclass(frozen=True)
class FalseCount:
    """What noise gave at one budget. The rates are a day's, and those of events one channel's."""

    kind: Kind
    budget_per_day: float
    count: int
    observed_s: float
    per_day: float
    low: float
    high: float
    """The 95% interval of `per_day`."""


class BudgetTally:
    """The counts at the user's budget, and at one that is high enough for a short recording."""

    def __init__(self, settings: Settings, judged_s: float, epoch_s: float) -> None:
        self.asked = settings.events.false_per_day
        raised = min(_COUNTABLE / judged_s, _MOST_AN_EPOCH / epoch_s) * DAY_S
        raised = min(float(f"{raised:.1g}"), 1e6)
        self.budgets = [self.asked, raised] if raised > 2 * self.asked else [self.asked]
        self.counts = Counter[tuple[Kind, float]]()
        self.observed_s: dict[Kind, float] = {"emissions": 0.0, "events": 0.0}

    def rows(self) -> list[FalseCount]:
        rows = []
        for kind, seconds in self.observed_s.items():
            for budget in self.budgets if seconds else ():
                count = self.counts[kind, budget]
                rates = (each * DAY_S / seconds for each in (count, *poisson_interval(count)))
                rows.append(FalseCount(kind, budget, count, seconds, *rates))
        return rows

    def failures(self) -> Iterator[str]:
        for row in self.rows():
            if row.low > _LIMIT * row.budget_per_day:
                yield (
                    f"{row.count} false {row.kind} are at least {row.low:,.0f} a day, and the "
                    f"budget was {row.budget_per_day:,.10g}"
                )

    def doubts(self) -> Iterator[tuple[str, float]]:
        """What the recordings are too short to show, and the seconds of silence that would."""
        for row in self.rows():
            if row.budget_per_day == self.asked and row.high > _LIMIT * self.asked:
                needed_s = row.observed_s * row.high / (_LIMIT * self.asked)
                yield (
                    f"false {row.kind} may be as many as {row.high:,.0f} a day, and the limit is "
                    f"{_LIMIT * self.asked:,.10g}",
                    needed_s if row.per_day < _LIMIT * self.asked else math.inf,
                )


class BudgetCounter:
    """Finds one network's emissions and events as a host would, at each of a tally's budgets."""

    def __init__(
        self, settings: Settings, channels: Sequence[PlacedChannel], tally: BudgetTally
    ) -> None:
        self._tally = tally
        self._hosts = {
            budget: _Host(settings.changed("events", false_per_day=budget), channels)
            for budget in tally.budgets
        }

    def add(self, decisions: Sequence[Decision], views: Mapping[str, View]) -> None:
        """One epoch: a decision for each channel, and each node's view."""
        tally, epoch_s = self._tally, decisions[0].duration_s
        tally.observed_s["emissions"] += epoch_s * bool(views)
        tally.observed_s["events"] += epoch_s * sum(each.state != "unknown" for each in decisions)
        for budget, host in self._hosts.items():
            emissions, events = host.add(decisions, views)
            tally.counts["emissions", budget] += emissions
            tally.counts["events", budget] += events


class _Host:
    """A joiner, and a grouper for each channel."""

    def __init__(self, settings: Settings, channels: Sequence[PlacedChannel]) -> None:
        self._joiner, self._channels = Joiner(settings, EMISSION_SHARE), channels
        rule = EventRule.of(settings.events, settings.sensing.pfa, channels[0].profile.epoch_s)
        self._groupers = [new_grouper(rule, channel.profile) for channel in channels]
        self._keys: set[int] = set()

    def add(self, decisions: Sequence[Decision], views: Mapping[str, View]) -> tuple[int, int]:
        """How many more emissions and events there are. A standing line is no chance event."""
        news = self._joiner.add(decisions[0].start_s, decisions[0].duration_s, views)
        heard = [as_message(each, each.key) for each in news if not (each.standing or each.part_of)]
        emissions = sum(each.id not in self._keys for each in heard)
        emissions -= sum(each.key in self._keys for each in news if each.part_of)
        heard = [each for each in heard if each.id not in self._keys or not each.ended]
        self._keys |= {each.id for each in heard}
        events = 0
        for channel, grouper, decision in zip(
            self._channels, self._groupers, decisions, strict=True
        ):
            inside = any(each.lies_in(channel.profile, channel.offset_hz) for each in heard)
            before = grouper.open
            grouper.add(decision, {}, decision.epoch if inside else None)
            events += grouper.open is not None and grouper.open is not before
        return emissions, events

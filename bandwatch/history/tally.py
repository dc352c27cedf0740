"""A channel's use over some time, as sums that add up, and the occupancy that follows from them."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from bandwatch.confidence import binomial_interval, independent_trials

MAX_LEVEL_DB = 60
NO_LEVEL = -1
"""Stands for the level of an epoch whose reports are gone, or never were in the log."""


class Share(NamedTuple):
    """A share of the time observed, with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass
class Tally:
    """Counts are of epochs with evidence. An epoch that is partly in use counts in part."""

    observed_s: float = 0.0
    unknown_s: float = 0.0
    epochs: int = 0
    used: int = 0
    """The epochs that were occupied, or held an emission."""
    changes: int = 0
    """How often one of those followed an epoch that was neither, or the other way round."""
    run_squares: int = 0
    """The sum of the squared lengths of their runs."""
    false_alarms: float = 0.0
    """How many of them noise alone should give."""
    levels: dict[int, tuple[float, float]] = field(default_factory=dict)
    """By whole dB over the noise: the least and the most epochs' worth of time in use."""

    def add(self, other: Self) -> None:
        for name in vars(self).keys() - {"levels"}:
            setattr(self, name, getattr(self, name) + getattr(other, name))
        for level_db, (least, most) in other.levels.items():
            own = self.levels.get(level_db, (0.0, 0.0))
            self.levels[level_db] = own[0] + least, own[1] + most

    def over(self, level_db: int) -> "Tally":
        """Only what stood so far over the noise. Where levels are missing, nothing is known."""
        if NO_LEVEL in self.levels:
            return Tally(unknown_s=self.unknown_s + self.observed_s)
        levels = {each: sums for each, sums in self.levels.items() if each >= level_db}
        share = _most(levels) / _most(self.levels) if levels else 0.0
        used, changes = (math.ceil(count * share) for count in (self.used, self.changes))
        return replace(self, used=used, changes=changes, false_alarms=0.0, levels=levels)

    @property
    def value(self) -> float:
        """The best estimate. It needs an epoch with evidence."""
        return max(_most(self.levels) - self.false_alarms, self._least) / self.epochs

    def occupancy(self) -> Share | None:
        if not self.epochs:
            return None
        # False alarms add changes to a few long runs. This many would give runs as long as those.
        squares = min(self.run_squares, self.used**2)
        alike = math.ceil(4 * self.used**2 / max(squares + self.used, 1))
        worth = independent_trials(self.used, self.epochs, min(self.changes, alike))
        low = binomial_interval(self._least / self.epochs * worth, worth)[0]
        high = binomial_interval(min(_most(self.levels) / self.epochs, 1) * worth, worth)[1]
        return Share(self.value, low, high)

    @property
    def _least(self) -> float:
        return min(sum(least for least, _ in self.levels.values()), self.epochs)


def _most(levels: dict[int, tuple[float, float]]) -> float:
    return sum(most for _, most in levels.values())

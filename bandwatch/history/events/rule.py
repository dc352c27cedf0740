"""How many decisions confirm and release an event, given a budget of false events."""

import math
from dataclasses import dataclass
from typing import Self

from bandwatch.settings.events import Events

_DAY_S = 86_400
# Until tracking has refined a calibration, false alarms may come twice as often as asked.
_MARGIN = 2
_RELEASE_EPOCHS = 4


@dataclass(frozen=True)
class EventRule:
    """The counts of decisions that start and end an event."""

    confirm_epochs: int
    """This many `occupied` decisions in a row start an event."""
    release_epochs: int
    """This many `idle` decisions in a row end it."""
    gap_s: float
    """So does a longer time than this without evidence."""
    epoch_s: float
    false_per_day: float
    """The most false events a day that this rule gives on one channel, margin included."""

    @classmethod
    def of(cls, events: Events, pfa: float, epoch_s: float) -> Self:
        # The margin is on the odds, so that the result stays a probability.
        feared = _MARGIN * pfa / (1 + (_MARGIN - 1) * pfa)
        # Each false event needs an idle epoch and then `confirm` false alarms.
        chances = _DAY_S / epoch_s * (1 - feared)
        needed = math.ceil(math.log(events.false_per_day / chances, feared))
        confirm = events.confirm_epochs or max(needed, 1)
        # At a high Pfa, false alarms would keep a long release from ever being met.
        likely = int(math.log(0.5, 1 - pfa))
        release = events.release_epochs or min(max(likely, 1), _RELEASE_EPOCHS)
        gap_s = max(events.gap_s, 2 * epoch_s)
        return cls(confirm, release, gap_s, epoch_s, chances * feared**confirm)

    @property
    def gap_epochs(self) -> int:
        return int(self.gap_s / self.epoch_s)

    def __str__(self) -> str:
        return (
            f"an event starts after {self.confirm_epochs} occupied epochs in a row and ends after "
            f"{self.release_epochs} idle ones: it takes a transmission of "
            f"{self.confirm_epochs * self.epoch_s:.3g} s, and noise gives at most "
            f"{self.false_per_day:.2g} a day on a channel"
        )

"""How much evidence starts and ends an event, given a budget of false events."""

import math
from dataclasses import dataclass
from typing import Self

from scipy.special import ndtri

from bandwatch.settings.events import Events
from bandwatch.units import DAY_S

EMISSION_SHARE = 0.5
"""The share of the budget that goes to emissions, each of which may start an event."""
# By the number of epochs that are added up, the share of the rest. Most goes to four, which is the
# 2 s in which a steady transmitter should be confirmed.
_SHARES = {1: 0.05, 2: 0.1, 4: 0.6, 8: 0.15, 16: 0.1}
LONGEST_SUM = max(_SHARES)
# A calibration's error shifts all epochs alike. With 20 epochs that correlates their scores by
# 1/21, and the noise's own drift adds to it.
_CORRELATION = 0.08
# Impulses give single epochs a heavier tail than the normal one, so one alone has to be this much
# further out.
_LONE_MARGIN = 1.25
# Until tracking has refined a calibration, false alarms may come twice as often as asked.
_MARGIN = 2
_RELEASE_EPOCHS = 4


@dataclass(frozen=True)
class EventRule:
    """What starts and ends an event: the weight of the evidence, or a count of decisions."""

    confirm_epochs: int | None
    """If set, this many `occupied` decisions in a row start an event, and nothing else does."""
    release_epochs: int
    """This many `idle` decisions in a row end it."""
    gap_s: float
    """So does a longer time than this without evidence."""
    epoch_s: float
    false_per_day: float
    """The most false events a day that this rule gives on one channel, margin included."""
    levels: tuple[tuple[int, float], ...] = ()
    """For a number of epochs in a row, the sum of their normal scores that starts an event."""
    weighs_release: bool = False
    """Whether idle epochs that still lean towards a weak transmitter keep its event open."""
    pfa: float = 0.01

    @classmethod
    def of(cls, events: Events, pfa: float, epoch_s: float) -> Self:
        # At a high Pfa, false alarms would keep a long release from ever being met.
        likely = int(math.log(0.5, 1 - pfa))
        release = events.release_epochs or min(max(likely, 1), _RELEASE_EPOCHS)
        gap_s, epochs_a_day = max(events.gap_s, 2 * epoch_s), DAY_S / epoch_s
        if confirm := events.confirm_epochs:
            # The margin is on the odds, so that the result stays a probability.
            feared = _MARGIN * pfa / (1 + (_MARGIN - 1) * pfa)
            # Each false event needs an idle epoch and then `confirm` false alarms.
            return cls(
                confirm, release, gap_s, epoch_s, epochs_a_day * (1 - feared) * feared**confirm
            )
        chance = min((1 - EMISSION_SHARE) * events.false_per_day / epochs_a_day, 0.5)
        levels = tuple((count, _level(count, chance * share)) for count, share in _SHARES.items())
        weighs = events.release_epochs is None
        return cls(None, release, gap_s, epoch_s, events.false_per_day, levels, weighs, pfa)

    @property
    def gap_epochs(self) -> int:
        return int(self.gap_s / self.epoch_s)

    def __str__(self) -> str:
        start = "on an emission, on one strong epoch or as weaker ones add up,"
        if self.confirm_epochs:
            seconds = self.confirm_epochs * self.epoch_s
            start = f"after {self.confirm_epochs} occupied epochs in a row ({seconds:.3g} s)"
        return (
            f"an event starts {start} and ends after {self.release_epochs} idle ones; noise gives "
            f"at most {float(f'{self.false_per_day:.2g}'):g} a day on a channel"
        )


def _level(count: int, chance: float) -> float:
    """The level that a sum of so many scores passes with this chance, under noise alone."""
    deviation = math.sqrt(count * (1 + (count - 1) * _CORRELATION))
    return -float(ndtri(chance)) * deviation * (_LONE_MARGIN if count == 1 else 1)

"""The one rule for "the same transmission": within an epoch, and across epochs, nodes and hops."""

from typing import NamedTuple

from bandwatch.units import from_db

HOLD_S = 0.025
"""A shorter silence is keying within one transmission."""
CLEAR_SCORE, CLEAR_SNR = 15.0, 2.0
"""Under either, a box may be any part of its signal, which drops out of sight now and then."""
BRIEF_WINDOWS = 3
"""A box of so few windows has the width and the power that its place in them gave it."""
SEAM_WINDOWS = 2
"""The edges of two boxes that meet are this far apart at most."""
REACH_BACK_S = 0.125
"""A node may tell a transmission anew from its start, until it is this old."""
# Within these factors, two boxes are alike.
_SAME_WIDTH, _ROUGH_WIDTH = 2.5, 6.0
_SAME_POWER, _ROUGH_POWER, _FAINT_POWER, _DEEPEST_FADE = 4.0, 10.0, 30.0, 1000.0


class Shape(NamedTuple):
    """What a box looks like, whenever it was. Its edges are in hertz or in bins."""

    low: float
    high: float
    power: float
    rough: bool = False
    """It is too faint or too brief for its width and its power to say much."""

    @classmethod
    def of(cls, middle: float, width: float, snr_db: float, *, rough: bool = False) -> "Shape":
        """From a box as it is told, whose SNR is that within its own width."""
        return cls(middle - width / 2, middle + width / 2, from_db(snr_db) * width, rough)


def same_transmission(one: Shape, other: Shape, gap: int, error: float = 0.0) -> bool:
    """Whether two boxes, which have been measured to within `error`, are of one transmission.

    `gap` is 1 if a pause of at most `HOLD_S` lies between them, 0 if one follows the other at once,
    and −1 if they are on together.
    """
    shared = min(one.high, other.high) - max(one.low, other.low) + error
    narrower, wider = (one, other) if one.high - one.low <= other.high - other.low else (other, one)
    narrow, wide = narrower.high - narrower.low, wider.high - wider.low
    ratio = max(one.power / other.power, other.power / one.power)
    if one.rough and other.rough:
        alike = (
            ratio <= _FAINT_POWER and narrower.power / narrow < _FAINT_POWER * wider.power / wide
        )
        return shared >= 0 and (alike if gap >= 0 else wide <= _ROUGH_WIDTH * narrow)
    if shared < narrow / 2:
        return False
    rough = one.rough or other.rough
    same_width = wide <= (_ROUGH_WIDTH if rough else _SAME_WIDTH) * narrow
    if gap < 0:
        return same_width and (rough or ratio <= _FAINT_POWER)
    if gap > 0:
        return same_width and ratio <= _ROUGH_POWER
    # A fade keeps the width, and a swing of the modulation keeps the power.
    if rough:
        faint = min(narrower.power / narrow, wider.power / wide) < _FAINT_POWER
        return ratio <= (_ROUGH_POWER if faint else _DEEPEST_FADE) and (
            same_width or narrower.rough
        )
    return ratio <= (_DEEPEST_FADE if same_width else _SAME_POWER)


def unlikeness(one: Shape, other: Shape, error: float = 0.0) -> float:
    """From 0 to about 1: how far two boxes' edges are apart. It chooses among those that pass."""
    span = max(one.high, other.high) - min(one.low, other.low)
    return (abs(one.low - other.low) + abs(one.high - other.high)) / (span + 2 * error)


def longest_pause(hold: float, longer: float) -> float:
    """The pause that may lie between two boxes, the `longer` of which has this length."""
    return min(hold, max(longer, 0.4 * hold))


def gap_between(silence_s: float, error_s: float) -> int:
    """The `gap` of `same_transmission`, from a silence that is negative if the boxes overlap."""
    return (silence_s > error_s) - (silence_s < -error_s)

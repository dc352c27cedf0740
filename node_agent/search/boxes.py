"""From a tile that stands out to the box that its signal fills."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from bandwatch.arrays import Floats, Singles
from node_agent.core import boxes as compiled
from node_agent.core import library
from node_agent.search.sums import Sums

# A box stops growing once what lies beyond is this much likelier to be noise, in nats.
_GIVE_UP = 10.0
# A box holds nothing under this share of its own level. That is its skirts.
_LEAST_LEVEL = 0.01
# It grows across this many empty bins, or this part of its width.
_GAP_BINS, _GAP_ONE_IN = 3, 6
# The share of a signal's power that its stated width holds, as in an occupied bandwidth.
_OCCUPIED = 0.95
# Skirts end where they sink to this level, or rise by this factor into another signal.
_SKIRT_LEVEL, _SKIRT_RISE = 1.25, 10.0
# From this many windows on, each quarter of a box shows its skirts.
_SKIRT_WINDOWS = 16
# Two boxes are one signal if their powers are within this factor, and a box that is so many times
# as wide fills the time between them, to within so many windows.
_ALIKE, _COVER_WIDER, _CUT_WINDOWS = 2.0, 4.0, 2


@dataclass(eq=False)
class Box:
    """Windows and bins that hold a signal. Powers are over the noise of one cell."""

    rows: slice
    bins: slice
    over_time: Floats
    """The power beyond the noise in these bins, for every window and not only its own."""
    over_bins: Floats
    """The mean power beyond the noise in each of its bins."""
    score: float = 0.0
    skirts: slice = field(default_factory=lambda: slice(0, 0))
    """The bins that it raises at all."""

    def __post_init__(self) -> None:
        self.power = max(float(self.over_bins.sum()), 1e-3)

    @cached_property
    def _occupied(self) -> tuple[float, float]:
        """Its occupied band, in bins from the lower edge of the first."""
        shares = _running(np.maximum(self.over_bins, 1e-9))
        wanted = shares[-1] * np.array([1 - _OCCUPIED, 1 + _OCCUPIED]) / 2
        low, high = np.interp(wanted, shares, np.arange(len(shares))).tolist()
        return self.bins.start + low, self.bins.start + high

    @property
    def low(self) -> float:
        return self._occupied[0]

    @property
    def high(self) -> float:
        return self._occupied[1]

    @property
    def windows(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def width(self) -> float:
        return max((self.high - self.low) / _OCCUPIED, 1.0)

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def ratio(self) -> float:
        """Its mean cell."""
        return 1 + self.power / len(self.over_bins)

    @property
    def peak(self) -> int:
        return self.bins.start + int(self.over_bins.argmax())


def measure(sums: Sums, rows: slice, bins: slice, scales: Singles | None = None) -> Box:
    """`scales` multiplies each window's power beyond the noise."""
    over_time = sums.band_totals(bins) - _size(bins)
    over_bins = sums.profile(rows)[bins] - 1
    if scales is not None:
        over_time *= scales
        if (more := scales[rows] - 1).any():
            over_bins += (more @ sums.cells[rows, bins] - more.sum(dtype=float)) / _size(rows)
    return Box(rows, bins, over_time, over_bins)


def grow(sums: Sums, rows: slice, bins: slice, gap_windows: int) -> Box:
    """Move each edge in turn to where the likelihood of one level within the box is highest."""
    for _ in range(4):
        before = rows, bins
        rows = _stretch(sums.band_totals(bins) / _size(bins), rows, _size(bins), gap_windows)
        gap_bins = max(_GAP_BINS, _size(bins) // _GAP_ONE_IN)
        bins = _stretch(sums.profile(rows), bins, _size(rows), gap_bins)
        if (rows, bins) == before:
            break
    return measure(sums, rows, bins)


def rejoined(boxes: list[Box]) -> list[Box]:
    """Taking a wide box out cuts a narrow signal under it in two. This makes those one again."""
    whole: list[Box] = []
    for box in sorted(boxes, key=lambda each: each.rows.start):
        if first := next((each for each in whole if _cut_apart(each, box, boxes)), None):
            whole[whole.index(first)] = _joined(first, box)
        else:
            whole.append(box)
    return whole


def _cut_apart(first: Box, second: Box, covers: list[Box]) -> bool:
    low, high = max(first.bins.start, second.bins.start), min(first.bins.stop, second.bins.stop)
    if low >= high or first.rows.stop >= second.rows.start:
        return False
    return 1 / _ALIKE < first.power / second.power < _ALIKE and any(
        abs(cover.rows.start - first.rows.stop) <= _CUT_WINDOWS
        and abs(second.rows.start - cover.rows.stop) <= _CUT_WINDOWS
        and cover.skirts.start <= low < high <= cover.skirts.stop
        and cover.width > _COVER_WIDER * max(first.width, second.width)
        for cover in covers
    )


def _joined(first: Box, second: Box) -> Box:
    over_time = np.maximum(first.over_time, second.over_time)
    around = spanning([first.skirts, second.skirts])
    return merged([first, second], first.windows + second.windows, over_time, around)


def merged(parts: list[Box], windows: int, over_time: Floats, around: slice) -> Box:
    """One box about all the parts, whose power is a mean over so many windows."""
    rows, bins = spanning([box.rows for box in parts]), spanning([box.bins for box in parts])
    over_bins = np.zeros(_size(bins))
    for box in parts:
        own = slice(box.bins.start - bins.start, box.bins.stop - bins.start)
        over_bins[own] += box.over_bins * box.windows / windows
    return Box(rows, bins, over_time, over_bins, max(box.score for box in parts), around)


def spanning(spans: list[slice]) -> slice:
    return slice(min(each.start for each in spans), max(each.stop for each in spans))


def skirts(sums: Sums, box: Box) -> slice:
    """The bins around a box that are raised for most of its time, unlike those of a neighbour."""
    profile, reaches = _lasting_profile(sums, box.rows), []
    for side in (profile[: box.bins.start][::-1], profile[box.bins.stop :]):
        # Leakage has nulls, so the lowest level so far is taken from the tops of its lobes.
        ring = side.take(np.arange(-2, len(side)), mode="wrap") if len(side) else side
        tops = np.maximum(side, np.maximum(ring[1:-1], ring[:-2]))
        lowest = np.maximum(np.minimum.accumulate(tops), 1 + 3 / math.sqrt(box.windows))
        rises = np.flatnonzero(side > _SKIRT_RISE * lowest)
        side = side[: max(rises[0] - _GAP_BINS, 0)] if len(rises) else side
        gains = np.minimum(side, 2 * _SKIRT_LEVEL) - _SKIRT_LEVEL
        reaches.append(_reach(gains, _GAP_BINS * (_SKIRT_LEVEL - 1) + 2 / math.sqrt(box.windows)))
    return slice(max(box.bins.start - reaches[0] - 1, 0), box.bins.stop + reaches[1] + 1)


def _lasting_profile(sums: Sums, rows: slice) -> Floats:
    """Each bin's mean, lowered where it owes that to less than three quarters of the windows."""
    if _size(rows) < _SKIRT_WINDOWS:
        return sums.profile(rows)
    cuts = (rows.start + quarter * _size(rows) // 4 for quarter in range(5))
    quarters = np.array([sums.profile(slice(*each)) for each in pairwise(cuts)])
    lower, upper = np.minimum(quarters[:2], quarters[2:]), np.maximum(quarters[:2], quarters[2:])
    second_lowest = np.minimum(lower.max(axis=0), upper.min(axis=0))
    return np.minimum(sums.profile(rows), _SKIRT_LEVEL * second_lowest)


def _running(values: Floats) -> Floats:
    """The sums of the first 0, 1, 2 ... values."""
    sums = np.zeros(len(values) + 1)
    np.add.accumulate(values, out=sums[1:])
    return sums


def _size(span: slice) -> int:
    return span.stop - span.start


def _stretch(profile: Floats, span: slice, depth: int, gap: int) -> slice:
    """The run about `span` that is likeliest to be signal. Each value is a mean of `depth`."""
    level = max(float(profile[span].sum()) / _size(span), 1.01)
    even = max(level * math.log(level) / (level - 1), _LEAST_LEVEL * level)
    patience = max(gap * (even - 1), _GIVE_UP / (depth * (1 - 1 / level)))
    # Two strong signals in one span would be one run, however far apart.
    return _best_run(profile, span, even, patience, from_peak=level > 4)


def _best_run(profile: Floats, span: slice, even: float, patience: float, from_peak: bool) -> slice:
    """The run that gains the most over `even`, as grown from within `span`."""
    if core := library.in_use():
        return compiled.best_run(core, profile, span, even, patience, from_peak)
    gains = profile - even
    # Start from the best run within the span, which may have held mostly noise.
    sums = _running(gains[span])
    last = int((sums - np.minimum.accumulate(sums))[1:].argmax()) + 1
    first = int(sums[:last].argmin())
    if from_peak:
        first = first + int(gains[span][first:last].argmax())
        last = first + 1
    first, last = span.start + first, span.start + last
    return slice(
        first - _reach(gains[:first][::-1], patience), last + _reach(gains[last:], patience)
    )


def _reach(gains: Floats, patience: float) -> int:
    """How many gains to take for the highest sum, without passing a loss over `patience`."""
    sums = _running(gains)
    lost = np.maximum.accumulate(sums) - sums > patience
    return int(sums[: int(lost.argmax()) or None].argmax())

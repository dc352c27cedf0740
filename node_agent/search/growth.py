"""From a tile that stands out to the box that its faint signal fills."""

import math

import numpy as np

from bandwatch.arrays import Floats, Singles
from node_agent.core import boxes as compiled
from node_agent.core import library
from node_agent.search.passes import band_totals, profile

# A box stops growing once what lies beyond is this much likelier to be noise, in nats.
_GIVE_UP = 10.0
# It grows across this many empty bins, or this part of its width.
_GAP_BINS, _GAP_ONE_IN = 3, 6


def grow(cells: Singles, rows: slice, bins: slice, gap_windows: int) -> tuple[slice, slice]:
    """Move each edge in turn to where the likelihood of one level within the box is highest."""
    for turn in range(4):
        count, before = bins.stop - bins.start, (rows, bins)
        rows = _stretch(band_totals(cells, bins) / count, rows, count, gap_windows)
        if turn and rows == before[0]:
            break
        gap_bins = max(_GAP_BINS, count // _GAP_ONE_IN)
        bins = _stretch(profile(cells, rows), bins, rows.stop - rows.start, gap_bins)
        if bins == before[1]:
            break
    return rows, bins


def _stretch(means: Floats, span: slice, depth: int, gap: int) -> slice:
    """The run about `span` that is likeliest to be signal. Each value is a mean of `depth`."""
    level = max(float(means[span].sum()) / (span.stop - span.start), 1.01)
    even = level * math.log(level) / (level - 1)
    patience = max(gap * (even - 1), _GIVE_UP / (depth * (1 - 1 / level)))
    # Two strong signals in one span would be one run, however far apart.
    return _best_run(means, span, even, patience, from_peak=level > 4)


def _best_run(means: Floats, span: slice, even: float, patience: float, from_peak: bool) -> slice:
    """The run that gains the most over `even`, as grown from within `span`."""
    if core := library.in_use():
        return compiled.best_run(core, means, span, even, patience, from_peak)
    gains = means - even
    # Start from the best run within the span, which may have held mostly noise.
    sums = np.append(0, gains[span].cumsum())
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
    sums = np.append(0, gains.cumsum())
    lost = np.maximum.accumulate(sums) - sums > patience
    return int(sums[: int(lost.argmax()) or None].argmax())

"""Find every peak of many curves at once, from the sign of their slopes.

A curve is known by its *lean*: a smooth function that has the sign of the curve's slope.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandwatch.arrays import Floats

Rows = NDArray[np.intp]
Lean = Callable[[Rows, Floats], tuple[Floats, Floats]]
"""Takes curves by their row numbers and one point on each; gives the lean and its derivative."""

_GRID_STEP = 0.45
_MAX_HALVINGS = 40
_MAX_STEPS = 100
_LAST_STEP = 2e-3
# Tangents are followed this many cell widths, and a monotone cell needs this share to spare.
_REACH, _MARGIN = 1.5, 0.25


class Brackets(NamedTuple):
    """Intervals that hold one peak each, with a first guess. A row can have several."""

    rows: Rows
    low: Floats
    high: Floats
    start: Floats


def bracket_peaks(
    lean: Lean, rows: Rows, ends: Floats, negligible: float
) -> tuple[list[Brackets], NDArray[np.bool_]]:
    """Bracket the peaks from 0 to each row's end, and tell which rows still rise there.

    A sign change between grid points is not enough, since a cell can hide a peak and a dip.
    So a cell is halved until it is settled, or its lean times its width is `negligible`.
    """
    cells = np.ceil(ends / _GRID_STEP).astype(np.intp)
    sizes = cells + 1
    last = sizes.cumsum() - 1
    rows, index = rows.repeat(sizes), np.arange(last[-1] + 1) - (last - cells).repeat(sizes)
    points = index * (ends / cells).repeat(sizes)
    # A knot is a column of three: the point, the lean and its derivative.
    knots = np.array([points, *lean(rows, points)])
    closing = index.nonzero()[0]
    rows, left, right = rows[closing], knots.take(closing - 1, axis=1), knots.take(closing, axis=1)
    found = []
    for _ in range(_MAX_HALVINGS):
        width = right[0] - left[0]
        settled = _settled(left[1], right[1], left[2] * width, right[2] * width, negligible / width)
        peak = (settled & (left[1] > 0) & (right[1] <= 0)).nonzero()[0]
        if peak.size:
            (low, before, _), (high, after, _) = left[:, peak], right[:, peak]
            start = low + (high - low) * before / (before - after)
            found.append(Brackets(rows[peak], low, high, start))
        unsettled = (~settled).nonzero()[0]
        if not unsettled.size:
            break
        rows, left, right = rows[unsettled], left[:, unsettled], right[:, unsettled]
        points = (left[0] + right[0]) / 2
        middle = np.array([points, *lean(rows, points)])
        rows, left, right = np.tile(rows, 2), np.hstack([left, middle]), np.hstack([middle, right])
    return found, knots[1, last] > 0


def _settled(
    left: Floats, right: Floats, left_change: Floats, right_change: Floats, negligible: Floats
) -> NDArray[np.bool_]:
    """Whether the ends' signs tell the whole story. A change is a tangent's, over the cell."""
    reached = np.array([left, right, left + _REACH * left_change, right - _REACH * right_change])
    lowest, highest = reached.min(axis=0), reached.max(axis=0)
    one_sign = (lowest > 0) | (highest < 0)
    # These three bound the derivative of the cubic that matches both ends.
    change = right - left
    slopes = np.array([left_change, right_change, 3 * change - left_change - right_change])
    monotone = (slopes * change).min(axis=0) > _MARGIN * change * change
    settled: NDArray[np.bool_] = one_sign | monotone | (highest - lowest < negligible)
    return settled


def climb(lean: Lean, brackets: Brackets) -> Floats:
    """The peak in each bracket: Newton's method, with bisection where a step would leave it."""
    rows, low, high, point = brackets
    peaks, unfinished = np.empty(rows.size), np.arange(rows.size)
    for _ in range(_MAX_STEPS):
        value, derivative = lean(rows, point)
        low, high = np.where(value > 0, point, low), np.where(value > 0, high, point)
        step = value / np.maximum(-derivative, 1e-100)
        target = point + step
        inside = (target >= low) & (target <= high)
        peaks[unfinished] = point = np.where(inside, target, (low + high) / 2)
        # A steep lean also bends sharply, so there the step must be smaller.
        arrived = inside & (
            np.abs(step) <= _LAST_STEP * np.minimum(point, 1 / (1 + np.abs(derivative)))
        )
        moving = (~arrived & (high - low > 1e-12)).nonzero()[0]
        if not moving.size:
            break
        if moving.size < rows.size:
            rows, unfinished = rows[moving], unfinished[moving]
            low, high, point = low[moving], high[moving], point[moving]
    return peaks

"""The noise floor under a few sweeps, with no silence to measure it in.

A floor is the receiver's own shape, which is the same at every tuning, times a level for each
visit. That level is the quietest stretch of the capture, unless a transmitter fills all of it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_propagation, find_objects, label, maximum_filter1d, median_filter

from bandwatch.arrays import Mask, Singles
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.visits import Visit

WIDE_RATIO = 10**0.5
"""A wide transmitter stands 5 dB over the floor, which can itself bulge by less."""
SMOOTH_BINS = 33
# A stretch within this factor of the quietest one is floor too.
_FLOOR_RANGE = 1.5
# A dongle's filter is flat to about 2 dB this far from the centre, as a share of the rate.
_FLAT = 0.36
# A shape beyond these is a transmitter that most visits held.
_LEAST_SHAPE, _MOST_SHAPE = 0.25, 2.0
# A line this far over its surroundings, at one offset from both tunings, is the receiver's.
_SPUR_RATIO, _SPUR_DEVIATIONS, _QUIETER_VISITS = 1.25, 3.5, 3
_DC_BINS, _SPUR_SKIRT_BINS, _SPUR_SPAN_BINS = 2, 1, 9
# A transmitter that reaches the end of what a hop sees covers at least this many bins there.
_EDGE_BINS = 8


def smoothed(levels: Singles) -> Singles:
    """The spectrum without its narrow lines."""
    result: Singles = median_filter(levels, SMOOTH_BINS, mode="mirror")
    return result


def bridged(levels: Singles, gaps: Mask) -> Singles:
    """The levels, with straight lines in decibels across the gaps."""
    if gaps.all() or not gaps.any():
        return levels
    places, result = np.arange(len(levels)), levels.copy()
    result[gaps] = np.exp(np.interp(places[gaps], places[~gaps], np.log(levels[~gaps])))
    return result


@dataclass(frozen=True)
class Signature:
    """What the receiver puts into every capture, by offset from its tuning."""

    shape: Singles
    blind: Mask
    """Its DC and its spurs."""

    @classmethod
    def of(cls, visits: Sequence[Visit], grid: Grid) -> "Signature":
        offsets = np.abs(np.arange(grid.window) - grid.window // 2)
        # A few hundred visits say as much as a thousand. An odd stride keeps both shifts.
        some = visits[:: len(visits) // 256 | 1]
        smooth = np.array([smoothed(visit.steady) for visit in some])
        levels = np.array([visit.steady for visit in some])
        floors = smooth[:, offsets <= _FLAT * grid.window].min(axis=1, keepdims=True)
        shape = np.median(smooth / floors, axis=0)
        covered = maximum_filter1d(shape > _MOST_SHAPE, SMOOTH_BINS)
        shape = np.clip(bridged(shape, covered), _LEAST_SHAPE, _MOST_SHAPE)
        blind = offsets <= _DC_BINS
        above = np.array([visit.step.shift > 0 for visit in some])
        if above.any() and not above.all():
            least = max(_SPUR_RATIO, 1 + _SPUR_DEVIATIONS / math.sqrt(grid.windows))
            usual = [_usual_lines(levels[own], smooth[own]) for own in (above, ~above)]
            # A transmitter can be wide enough to lie at one offset from both tunings, so only a
            # narrow peak makes a spur.
            peaks, lines = np.minimum(*usual) > least
            spurs = binary_propagation(peaks, mask=lines)
            blind |= maximum_filter1d(spurs, 2 * _SPUR_SKIRT_BINS + 1)
        return cls(shape, blind)


def _usual_lines(levels: Singles, smooth: Singles) -> Singles:
    """How far each offset usually stands over its near surroundings, and over its wider ones.

    Only the quieter visits count at each offset, since a transmitter hides a spur.
    """
    near = np.array([median_filter(each, _SPUR_SPAN_BINS, mode="mirror") for each in levels])
    quieter = np.argsort(near, axis=0)[: max(len(near) // 2, _QUIETER_VISITS)]
    ratios = [np.take_along_axis(levels / around, quieter, axis=0) for around in (near, smooth)]
    return np.asarray(np.median(ratios, axis=1))


@dataclass(eq=False)
class Levelled:
    """A visit's spectra over the floor, in the bins that its hop sees."""

    visit: Visit
    mean: Singles
    steady: Singles
    smooth: Singles
    blind: Mask
    level: float
    """The floor's own level."""

    @classmethod
    def of(cls, visit: Visit, signature: Signature, grid: Grid) -> "Levelled":
        seen = grid.seen(visit.step.shift)
        shape, blind = signature.shape[seen], signature.blind[seen]
        mean, steady = (bridged(each[seen] / shape, blind) for each in (visit.mean, visit.steady))
        smooth = smoothed(steady)
        level = float(np.median(steady[smooth <= _FLOOR_RANGE * smooth.min()]))
        return cls(visit, mean / level, steady / level, smooth / level, blind, level)

    def lower_floor(self, level: float) -> None:
        for levels in (self.mean, self.steady, self.smooth):
            levels *= self.level / level
        self.level = level

    def fill_from(self, other: "Levelled") -> None:
        """Take a narrow line under this tuning's DC or spurs from a visit with the other tuning."""
        for (bins,) in find_objects(label(self.blind)[0]):
            beside = other.steady[[max(bins.start - 1, 0), min(bins.stop, len(self.blind) - 1)]]
            line = other.steady[bins] > _FLOOR_RANGE * max(beside.max(), 1)
            for own in (self.steady[bins], self.mean[bins]):
                np.maximum(own, other.steady[bins], out=own, where=line)


def levelled(visits: Sequence[Visit], signature: Signature, grid: Grid) -> list[Levelled]:
    """The visits of whole sweeps over their floors, in the same order."""
    rows = [Levelled.of(visit, signature, grid) for visit in visits]
    places = {(row.visit.step.sweep, row.visit.step.hop): row for row in rows}
    for direction in (1, -1):
        for sweep, hop in sorted(places, reverse=direction < 0):
            if following := places.get((sweep, hop + direction)):
                _carry_floor(places[sweep, hop], following, direction)
    for (sweep, hop), row in places.items():
        if other := places.get((sweep - 1, hop)) or places.get((sweep + 1, hop)):
            row.fill_from(other)
    return rows


def _carry_floor(row: Levelled, following: Levelled, direction: int) -> None:
    """Follow a wide transmitter from its edge into a hop that it fills.

    A step of the gain falls between two hops, and a transmitter's edge falls within one. So a hop
    is taken as filled only if its neighbour saw a transmitter run into it.
    """
    ratio = float(row.smooth[::direction][-_EDGE_BINS:].min())
    runs_in = ratio > WIDE_RATIO and row.smooth[::direction][-2 * SMOOTH_BINS :].min() > _MOST_SHAPE
    if runs_in and following.level > row.level * math.sqrt(ratio):
        following.lower_floor(row.level)

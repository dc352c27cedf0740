"""The dongle's own lines: its DC, and the spurs that keep their offset when the tuning shifts."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import label, maximum_filter1d, median_filter

from bandwatch.arrays import Floats, Mask, Singles
from bandwatch.emissions.sameness import Shape, same_transmission
from bandwatch.emissions.sightings import Sighting
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.visits import Visit

# A line is at most so many bins wide. It stands over the median of three times as many by this
# factor, and by so many deviations.
_LINE_BINS, _LINE_RATIO, _LINE_DEVIATIONS = 5, 1.25, 3.5
# Where that median is this many times the floor, a transmitter hides any spur.
_COVERED = 2.0
# With this many times a spur's usual power, a sighting holds more than the spur.
_OVER_SPUR = 2.0
_ENOUGH_VISITS = 128


def dc_bins(grid: Grid) -> Mask:
    return np.abs(np.arange(grid.window) - grid.window // 2) <= 1


def bridged(spectrum: Singles, gaps: Mask) -> Singles:
    """The spectrum, with straight lines in decibels across the gaps."""
    places, result = np.arange(len(spectrum)), spectrum.copy()
    if not gaps.all():
        result[gaps] = np.exp(np.interp(places[gaps], places[~gaps], np.log(spectrum[~gaps])))
    return result


class Spurs:
    """The bins of the capture that usually hold a line at both tunings."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._heights = {by: np.ones((2, grid.window)) for by in (grid.shift, -grid.shift)}
        self._bins, self._powers = dc_bins(grid), np.zeros(grid.window)

    def learn(self, visits: Sequence[Visit]) -> None:
        """A bin that transmitters covered in all of these visits stays as it was last seen."""
        grid = self._grid
        for shift, known in self._heights.items():
            if own := [each for each in visits if each.step.shift == shift]:
                _update_heights(known, own)
        heights, levels = np.minimum(*self._heights.values())
        lines = heights > max(_LINE_RATIO, 1 + _LINE_DEVIATIONS / math.sqrt(grid.windows))
        self._bins = maximum_filter1d(lines | dc_bins(grid), 3)
        # Each bin holds the power of all the lines that it is one run with.
        runs = label(self._bins)[0]
        self._powers = np.bincount(runs, (levels - 1) * grid.bin_hz)[runs]

    def removed(self, visit: Visit, other: Visit | None) -> Visit:
        """A carrier that they hide is taken from the `other` visit, at this hop's other tuning."""
        kept = {each: duty for each, duty in visit.sightings.items() if not self._hides(each)}
        if other:
            apart_hz = round((other.step.shift - visit.step.shift) * self._grid.bin_hz)
            for each in other.sightings:
                here = each._replace(offset_hz=each.offset_hz + apart_hz)
                if each.standing and self._hides(here) and not self._hides(each):
                    heard = (same_transmission(_shape(here), _shape(own), 0) for own in kept)
                    kept |= {} if any(heard) else {here: None}
        return replace(visit, spectrum=bridged(visit.spectrum, self._bins), sightings=kept)

    def _hides(self, sighting: Sighting) -> bool:
        bins = self._grid.bins_of(sighting.offset_hz, sighting.width_hz)
        if self._bins[bins].mean() <= 0.5:
            return False
        if sighting.standing and sighting.width_hz <= _LINE_BINS * self._grid.bin_hz:
            return True
        # Spurs may lie side by side, and one seems to start when a transmitter over it stops.
        return bool(_shape(sighting).power < _OVER_SPUR * self._powers[bins].max())


def _update_heights(heights: Floats, visits: Sequence[Visit]) -> None:
    """How far each bin usually stands over those around it, and over the floor, when uncovered."""
    some = visits[:: len(visits) // _ENOUGH_VISITS + 1]
    levels = np.array([each.spectrum / each.floor for each in some])
    around = np.array([median_filter(each, 3 * _LINE_BINS, mode="mirror") for each in levels])
    ratios = np.where(around > _COVERED, np.nan, [levels / around, levels])
    seen = (around <= _COVERED).any(axis=0)
    heights[:, seen] = np.nanmedian(ratios[..., seen], axis=1)


def _shape(sighting: Sighting) -> Shape:
    return Shape.of(sighting.offset_hz, sighting.width_hz, sighting.snr_db)

"""What was on throughout a visit, which the search takes for part of the floor."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import binary_closing, find_objects, label
from scipy.special import gammainccinv

from bandwatch.arrays import Singles
from bandwatch.emissions.sightings import MAX_SCORE, Sighting
from bandwatch.units import DAY_S, to_db
from bandwatch_tools.survey.floor import SMOOTH_BINS, WIDE_RATIO, Levelled
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.visits import OVER_LOWEST, PARTS
from node_agent.search.boxes import Box

# A narrow line stands at least 3 dB over the spectrum around it.
_LEAST_NARROW_RATIO = 2.0
# Once listed, it needs this share of that excess to stay.
_STAYING = 0.6
# A run of bins goes on while they, or the spectrum without its lines, are this far over the floor.
_RUN_RATIO, _SMOOTH_RUN_RATIO = 1.6, 2.0
# A valley that is 15 dB under the peaks on both sides parts two transmitters.
_VALLEY = 30.0
# A burst that is this near to a run in width and SNR is the same transmission, which was off for
# a part of the visit.
_SAME_WIDTH, _SAME_DB = 0.4, 4.0


def narrow_ratio(grid: Grid, false_per_day: float) -> float:
    """How far over the floor a line must stand, for noise to give this many in a day observed.

    A burst may have raised one part of the visit, so noise has to raise only the others.
    """
    chance = min(false_per_day * grid.dwell_s / DAY_S / grid.window, 1)
    windows = grid.windows // PARTS
    in_each = float(gammainccinv(windows, chance ** (1 / (PARTS - 1)))) / windows
    return max(OVER_LOWEST * in_each, _LEAST_NARROW_RATIO)


class Sightings:
    """Lists one hop's visits in turn: the steady runs and the bursts of each, with none twice."""

    def __init__(self, grid: Grid, ratio: float) -> None:
        self._grid, self._ratio = grid, ratio
        self._last: list[slice] = []

    def of(self, row: Levelled) -> list[Sighting]:
        """Offsets count from the hop's middle."""
        grid, ratios = self._grid, np.full(len(row.steady), self._ratio, np.float32)
        # A line near the limit would otherwise come and go.
        for bins in self._last:
            ratios[bins] = 1 + _STAYING * (self._ratio - 1)
        shift_hz = round(row.visit.step.shift * grid.bin_hz)
        bursts = [each._replace(offset_hz=each.offset_hz + shift_hz) for each in row.visit.bursts]
        found, self._last = [], []
        for bins in _runs(row, ratios):
            run = _measured(row, bins, grid)
            low_hz, high_hz = (
                (e - 0.5 - grid.reach) * grid.bin_hz for e in (bins.start, bins.stop)
            )
            within = [each for each in bursts if low_hz <= each.offset_hz <= high_hz]
            if not any(_is_same(each, run) for each in within):
                # What the search found within it is its modulation.
                bursts = [each for each in bursts if each not in within]
                found.append(run)
                self._last += [bins] if bins.stop - bins.start < SMOOTH_BINS else []
        return found + bursts


def _is_same(burst: Sighting, run: Sighting) -> bool:
    return burst.width_hz >= _SAME_WIDTH * run.width_hz and burst.snr_db >= run.snr_db - _SAME_DB


def _runs(row: Levelled, ratios: Singles) -> Iterator[slice]:
    seeds = (row.steady > ratios * np.maximum(row.smooth, 1)) | (row.smooth > WIDE_RATIO)
    if not seeds.any():
        return
    raised = seeds | (row.steady > _RUN_RATIO) | (row.smooth > _SMOOTH_RUN_RATIO)
    for (bins,) in find_objects(label(raised | binary_closing(raised))[0]):
        yield from (part for part in _parted(row.steady, bins) if seeds[part].any())


def _parted(levels: Singles, bins: slice) -> Iterator[slice]:
    waiting = [bins]
    while waiting:
        bins = waiting.pop()
        run = levels[bins]
        peaks = np.minimum(np.maximum.accumulate(run), np.maximum.accumulate(run[::-1])[::-1])
        depths = peaks / run
        if depths.max() > _VALLEY:
            valley = bins.start + int(depths.argmax())
            waiting += [slice(valley + 1, bins.stop), slice(bins.start, valley)]
        else:
            yield bins


def _measured(row: Levelled, bins: slice, grid: Grid) -> Sighting:
    box, body = (
        Box(slice(0, 1), bins, np.zeros(1), levels[bins].astype(float) - 1)
        for levels in (row.steady, row.smooth)
    )
    # A strong line must not hide the width of what it stands on.
    extent = body if body.width > max(3 * SMOOTH_BINS, box.width) else box
    low, high = extent.middle - extent.width / 2, extent.middle + extent.width / 2
    # One that runs out of sight goes on in the next hop, however its power is spread.
    low = 0 if bins.start == 0 else low
    high = bins.stop if bins.stop == len(row.steady) else high
    offset_hz = ((low + high) / 2 - 0.5 - grid.reach) * grid.bin_hz
    snr_db = round(to_db(box.power / (high - low)), 1)
    width_hz = max(round((high - low) * grid.bin_hz), 1)
    return Sighting(0.0, grid.dwell_s, round(offset_hz), width_hz, snr_db, MAX_SCORE)

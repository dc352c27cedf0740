"""Find transmitters that are always on, which a calibration has taken for noise."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from bandwatch.arrays import Floats, Mask
from bandwatch.span import FLAT_OFFSET
from node_agent.noise.bins import LEAST_REACH_BINS, Bins, running_median, widen
from node_agent.noise.gamma import TINY, noise_ceiling
from node_agent.noise.reference import Ratios

# A channel stands from 4 dB over the floor, so that one of 5 dB does on a floor with ripple.
_STANDING = 2.5
# The floor under a standing transmitter cannot be measured. It is taken to be at most 1.5 dB over
# the floor beside it, where a dongle's ripple is about 1 dB.
FLOOR_ERROR = 1.4
# A side's floor is its lower quartile, which is noise even in a crowded band.
_SIDE_QUANTILE = 0.25
# The nearest bins of a side follow a tilt better, and count up to 2 dB over that quartile.
_NEAR_BINS, _MOST_NEAR = 16, 1.6
_LEAST_SIDE_BINS = 3
# A plateau that covers the centre and this share of the capture is a filter's passband.
_PASSBAND_SHARE = 0.35
# A carrier has over 0.9 of the power of nine bins in the middle three, wherever it lies.
_LINE_SHARE = 0.85
# A line is this many bins wide at most. A wider signal stays within 3 dB of its running median.
_LINE_BINS, _MOST_OVER_MEDIAN = 3, 2
# Leakage is predicted as a mean over a bin. A line's may be twice that, and a band's is near it.
_LINE_LEAK, _BAND_LEAK = 3.0, 1.5
# A marked line is on when it is 1.8 dB over the bins beside it, if chance cannot do that.
_MARKED_LINE = 1.5
# The floor beside a mark is the median of this many bins, which adds half to a ratio's variance.
_BESIDE_BINS, _BESIDE_WORTH = 8, 2 / 3


def without_standing(bins: Bins, levels: Floats) -> tuple[Floats, Mask]:
    """The levels with the floor put in place of standing transmitters, and their channels."""
    repaired, standing = levels.copy(), np.zeros(len(bins.channels), bool)
    for index, inside in enumerate(bins.channels):
        floor = _floor_around(bins, levels, inside)
        if floor is not None and _broad_excess(bins, levels / floor, inside) > _STANDING - 1:
            standing[index] = True
            repaired[inside & ~bins.spurs] = floor
    return repaired, standing


def _floor_around(bins: Bins, levels: Floats, inside: Mask) -> float | None:
    """The higher of the floors on the two sides, so that no slope passes for a transmitter."""
    places = np.flatnonzero(inside)
    outside = np.flatnonzero(bins.usable & ~widen(inside) & ~bins.spurs)
    both = outside[outside < places[0]][::-1], outside[outside > places[-1]]
    sides, floors = [side for side in both if len(side) >= _LEAST_SIDE_BINS], []
    for side in sides:
        near = float(np.median(levels[side[:_NEAR_BINS]]))
        flat = side[np.abs(bins.frequencies[side]) <= FLAT_OFFSET]
        # With one side only, a slope up to the channel cannot be told from a wider signal.
        if len(sides) > 1 and len(flat) >= _LEAST_SIDE_BINS:
            most = _MOST_NEAR * float(np.quantile(levels[flat], _SIDE_QUANTILE))
            if near > most and not _in_passband(bins, levels > most, side[0]):
                near = most / _MOST_NEAR
        floors.append(near)
    return max(floors, default=None)


def _in_passband(bins: Bins, raised: Mask, place: int) -> bool:
    plateaus, _ = ndimage.label(running_median(raised.astype(float), LEAST_REACH_BINS) > 0.5)
    plateau = (plateaus == plateaus[place]) & (plateaus > 0)
    reach = np.abs(bins.frequencies) < _PASSBAND_SHARE / 2
    return bool(plateau[reach].all())


def _broad_excess(bins: Bins, relative: Floats, inside: Mask) -> float:
    """A channel's mean power over a floor of 1, less narrow lines and what leaks in."""
    excess = np.maximum(relative - 1, 0)
    three, nine = (ndimage.convolve1d(excess, np.ones(n), mode="wrap") for n in (_LINE_BINS, 9))
    lines = widen(widen((excess > 1) & (three > _LINE_SHARE * nine))) | bins.spurs
    leaked = bins.leak(excess * np.where(lines, _LINE_LEAK, _BAND_LEAK * ~inside))
    # Lines that lie close together pass the test above, but not a median that is wider than each.
    broad = np.clip(excess - leaked, 0, _MOST_OVER_MEDIAN * running_median(excess, _LINE_BINS))
    counted = inside & ~lines
    return float(broad[counted].mean()) if counted.any() else 0.0


class MarkedLines:
    """Watches the frequencies at which the user says that a standing line is a transmitter.

    It compares each with the bins beside it in the same epoch, so it needs no calibration.
    """

    def __init__(self, bins: Bins, marked: Mask) -> None:
        marked = marked & ~bins.spurs & (bins.frequencies != 0)
        clear = np.flatnonzero(~marked & ~bins.spurs)
        self._lines = []
        for (run,) in ndimage.find_objects(ndimage.label(marked)[0]):
            sides = (
                clear[clear < run.start][-_BESIDE_BINS:],
                clear[clear >= run.stop][:_BESIDE_BINS],
            )
            self._lines.append((run, [side for side in sides if len(side)]))
        self._channels = bins.channels

    def __bool__(self) -> bool:
        return bool(self._lines)

    def heights(self, spectrum: Floats, windows: int) -> Floats:
        """For each channel, its strongest marked line over the floor, or 0 if none is on."""
        heights = np.zeros(len(self._channels))
        limit = max(noise_ceiling(windows * _BESIDE_WORTH), _MARKED_LINE)
        for run, sides in self._lines:
            floor = max((float(np.median(spectrum[side])) for side in sides), default=np.inf)
            peak = run.start + int(spectrum[run].argmax())
            if (height := spectrum[peak] / max(floor, TINY)) > limit:
                heights = np.maximum(heights, height * self._channels[:, peak])
        return heights


def with_lines(ratios: Ratios, heights: Floats) -> Ratios:
    """The ratios, in which a channel with a marked line on is as strong as that line."""
    on = heights > 0
    if not on.any():
        return ratios
    return replace(
        ratios,
        windows=np.maximum(ratios.windows, heights[:, None]),
        usable=ratios.usable | on[:, None],
        # A line that outlasts the floor is inside the receiver, whatever it is marked as.
        status=[
            "ok" if lit and status != "dead" else status
            for lit, status in zip(on, ratios.status, strict=True)
        ],
    )

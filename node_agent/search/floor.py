"""Step 1: the receiver's own level in each bin. That is its noise, and lines that may be spurs."""

import numpy as np
from scipy.ndimage import binary_propagation, find_objects, label, maximum_filter1d

from bandwatch.arrays import Floats, Mask, Singles
from bandwatch.span import FLAT_OFFSET
from node_agent.noise.bins import LEAST_REACH_BINS, running_median, widen
from node_agent.search.regions import PLAIN_LEVEL

WIDEST = 0.78
"""What covers more than this share of the capture cannot be told from the receiver's passband."""
OVER_LINE = 4.0
"""A box on a line must be this many times the line, or it is the line that wavers."""
# The floor is a mean over this long, and over at least this many epochs.
_MEMORY_S, _MEMORY_EPOCHS = 20.0, 16
# A faint transmission drops out of sight now and then, so its bins stay held a little longer.
_LINGER_S = 2.0
# What a level is worth, in windows, if it is a guess or has proved wrong.
_DOUBTED_WINDOWS = 16.0
# The noise is a running median of this reach, and is worked out anew this often.
_REACH_ONE_IN, _REFRESH_S = 32, 2.0
_LINE_RATIO, _LINE_DEVIATIONS = 1.05, 4.5
# A spur does not follow the gain, so a cell counts for less the more of one it holds.
_LINE_DAMPING = 4.0
# A carrier has this share of its power in three bins, wherever it lies.
_CARRIER_SHARE = 0.8
# A line has fallen once that is this much likelier than that it is as it was, in nats.
_FALLEN, _FALLEN_NATS = 0.25, 25.0
# The noise rises by at most 15 dB across a capture, but for the roll-off. A wide signal stands
# 5 dB over that somewhere, and its skirts reach down to 1 dB.
_MOST_RISE, _WIDE_RATIO, _SKIRT_RATIO = 30.0, 3.0, 1.25


class Floor:
    """Each bin's level, which is a smooth noise and the lines that stand on it."""

    def __init__(self, levels: Floats, windows: Floats, epoch_windows: int, epoch_s: float) -> None:
        """`levels` are means over so many `windows`. They may hold signals that never paused."""
        self._epoch_windows, self._epoch_s = epoch_windows, epoch_s
        self._memory = epoch_windows * max(_MEMORY_S / epoch_s, _MEMORY_EPOCHS)
        self.levels, self.windows = levels, np.minimum(windows, self._memory)
        """Each bin's level, and the windows that it is worth."""
        self._held_s, self._linger_s, self._fall_nats = np.zeros((3, len(levels)))
        self.version = 0
        """Changes whenever the lines are worked out anew."""
        self._split()
        self.forget(covered := _wide_signals(self.noise))
        for bins in self.line_runs():
            power = self.lines[bins]
            carrier = np.convolve(power, np.ones(3)).max() > _CARRIER_SHARE * power.sum()
            covered[bins] |= not carrier and (power > PLAIN_LEVEL * self.noise[bins]).any()
        self.forget(covered)
        self.covered = covered
        """The bins in which the first levels held a signal."""

    def line_runs(self) -> list[slice]:
        """The bins of each line, with its skirts."""
        return [bins for (bins,) in find_objects(label(widen(self.lines > 0))[0])]

    def forget(self, bins: Mask) -> None:
        """These bins hold a signal, so the noise under it is taken from beside it."""
        if bins.any() and not bins.all():
            places, beside = np.arange(len(bins)), np.minimum(self.levels, self.noise)[~bins]
            self.levels[bins] = np.interp(places[bins], places[~bins], beside)
            self.windows[bins], self._fall_nats[bins] = _DOUBTED_WINDOWS, 0
            self._split()

    def adopt(self, bins: slice, means: Floats) -> None:
        """Take what these bins hold for a part of the receiver, given each bin's mean cell."""
        self.levels[bins] *= means[bins]
        self.windows[bins] = max(self._epoch_windows, _DOUBTED_WINDOWS)
        self._held_s[bins] = self._linger_s[bins] = 0
        self._split()

    def fallen(self, cells: Singles, steady: Mask) -> Mask:
        """The bins of the lines that have stopped or swung away, given one more epoch.

        Only the windows in which the gain was `steady` count, since a spur does not follow it.
        """
        fallen, peaks = np.zeros(len(self.levels), bool), self._peaks
        if len(peaks):
            # Page's test for a change of an exponential's mean.
            gained = (-np.log(_FALLEN) - (1 / _FALLEN - 1) * cells.T[peaks]) * steady
            sums = gained.cumsum(axis=1) + self._fall_nats[peaks, None]
            sums -= np.minimum(np.minimum.accumulate(sums, axis=1), 0)
            self._fall_nats[peaks], fallen[peaks] = sums[:, -1], sums.max(axis=1) > _FALLEN_NATS
        return binary_propagation(fallen, mask=widen(self.lines > 0)) if fallen.any() else fallen

    def learn(self, sums: Floats, windows: Floats, doubted: Mask, *, splattered: bool) -> None:
        """Take in one epoch: each bin's sum over so many windows that held no signal.

        `doubted` are the bins in which the floor itself was seen to have moved. An epoch that
        may be `splattered` moves a young floor no further than it would an old one.
        """
        busy = windows < windows.max() / 2
        self._linger_s = np.where(busy, _LINGER_S, self._linger_s - self._epoch_s)
        held = busy | ((self._linger_s > 0) & (self._held_s >= _LINGER_S / 2))
        self._held_s = np.where(self._linger_s > 0, self._held_s + busy * self._epoch_s, 0)
        weights, ratios = np.where(held, 0, windows), sums / np.maximum(windows, 1)
        if splattered:
            weights *= self.usual_windows / self._memory
        # The gain takes any common factor, which would pull held bins away from the others.
        plain = weights * (self.lines == 0) * ~doubted
        if (common := plain @ ratios) > 0:
            ratios *= plain.sum() / common
        self.windows[doubted] = np.minimum(self.windows[doubted], _DOUBTED_WINDOWS)
        self.levels = self.levels * (1 + (ratios - 1) * weights / (self.windows + weights))
        self.windows = np.minimum(self.windows + weights, self._memory)
        self._split_s += self._epoch_s
        young = self._split_s * self._epoch_windows > self.usual_windows * self._epoch_s / 4
        if young or self._split_s >= _REFRESH_S:
            self._split()

    def _split(self) -> None:
        reach = max(len(self.levels) // _REACH_ONE_IN, LEAST_REACH_BINS)
        self.noise: Floats = running_median(self.levels, reach)
        clear = self.levels > self.noise * (_LINE_RATIO + _LINE_DEVIATIONS / np.sqrt(self.windows))
        self.lines: Floats = np.where(clear, self.levels - self.noise, 0)
        self.line_bins = np.flatnonzero(clear)
        highest = self.lines == maximum_filter1d(self.lines, 2 * reach + 1)
        self._peaks = np.flatnonzero(highest & (self.lines > self.noise))
        self.damping: Floats = 1 / (1 + _LINE_DAMPING * self.lines / self.levels)
        self.usual_windows = float(np.quantile(self.windows, WIDEST))
        self._split_s = 0.0
        self.version += 1


def _wide_signals(smooth: Floats) -> Mask:
    """Where a spectrum without lines is higher than a receiver's noise could be."""
    logs = np.log(np.maximum(smooth, np.quantile(smooth, 1 - WIDEST)))
    ramp = np.linspace(0, np.log(_MOST_RISE), len(logs))
    from_below = np.minimum.accumulate(logs - ramp) + ramp
    from_above = np.minimum.accumulate((logs + ramp)[::-1])[::-1] - ramp
    over = np.exp(logs - np.minimum(from_below, from_above))
    covered: Mask = binary_propagation(over > _WIDE_RATIO, mask=over > _SKIRT_RATIO)
    # A signal that goes on into the roll-off falls with it, but stays over the noise for a while.
    edge = round((0.5 - FLAT_OFFSET) * len(logs))
    for side, levels in ((covered, logs), (covered[::-1], logs[::-1])):
        side[:edge] |= side[edge] and levels[edge // 2] > logs.min() + np.log(_SKIRT_RATIO)
    return maximum_filter1d(covered, 3)

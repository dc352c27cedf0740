"""From an epoch to its cells: powers over the floor and the gain, with a mean of 1 in noise."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bandwatch.arrays import Floats, Mask, Singles
from node_agent.noise.bins import Bins, widen
from node_agent.noise.capture import Capture
from node_agent.search import passes
from node_agent.sensing.energies import Analyser, Spectra, dc_of
from sdr.source import Iq

# A shorter window has too few bins to tell a signal from the gain, so the search takes its own.
LEAST_BINS, _OWN_BINS = 32, 256
_BLOCKS, _LEAST_BLOCK = 32, 4
# A block holds a signal if it is this many deviations over the window's quiet ones.
_BLOCK_DEVIATIONS = 8.0
# Gaussian noise has a kurtosis of 1 ± 1/√N. A window is impulsive this many deviations above.
_KURTOSIS_DEVIATIONS = 5.0
# A lone impulse is cut at about 7.5 times the noise power, which spares the noise around it. Noise
# that is impulsive throughout is cut at about twice its power.
_LIMITS = (12.0, 3.0)
# A receiver is restless from the first of these mean kurtoses, until it sinks to the second. Then
# all of its windows are limited alike, and each loses up to this share of what is left.
_RESTLESS_KURTOSES, _USUAL_REMOVED = (1.2, 1.1), 0.6
_KURTOSIS_MEMORY_S, _MOST_KURTOSIS = 60.0, 1.6
# A cell counts for less by this many times the power that limiting may have left in it.
_LEFT_DAMPING = 8.0
# With its median block under this share of the mean, a window holds a signal that limiting bends.
_LEAST_NOISE_SHARE = 0.7
# Limiting bends a standing signal too, which no block shows. It matters once the floor's mean is
# this many times its median.
_MOST_STANDING = 4.0
# Power within this few samples is an impulse whatever its spectrum, from this kurtosis up.
_IMPULSE_SAMPLES, _LEAST_IMPULSE = 16, 8.0
# A window with this many times the epoch's median gain holds a surge of noise.
_SURGE = 1.5
# A signal dominates a window whose mean block is this many times its median.
_LOUD = 2.0
# A window this far under both the floor and the epoch's median holds no noise: samples were lost.
_DROPOUT = 1e-3
_DC_SAMPLES = 2**16
# Enough to size the samples.
_SIZING_SAMPLES = 4096
# 120 dB is beyond any converter's range, and keeps sums of cells finite.
_MAX_CELL = 1e12


def ranked(values: Singles, one_in: int) -> float:
    """The value that one in so many lie under. This reorders `values`."""
    values.partition(rank := len(values) // one_in)
    return float(values[rank])


def hann(size: int) -> Floats:
    """The taper whose leakage lets a weak signal be seen beside a strong one."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2


class Windows(NamedTuple):
    """What each window of an epoch showed on its way to the cells."""

    gains: Singles
    """It is 0 where samples were lost."""
    loud: Mask
    """A signal dominates it."""
    disturbed: Mask
    """It was limited or lost, or held a surge of noise."""
    sums: Singles
    """Each bin's sum over all windows."""


class Blocks:
    """Whitens some windows into `cells`, and keeps what their blocks of `size` bins showed."""

    def __init__(
        self, power: Singles, factors: Singles, size: int, free: Mask, cells: Singles
    ) -> None:
        spread = (1 + _BLOCK_DEVIATIONS / (3 * math.sqrt(size))) ** 3
        levels, self.sums = passes.whiten(power, factors, size, spread, free, cells)
        self.median, self.highest, self.mean, gains = levels
        self.gains: Singles = gains
        """The mean over the blocks that hold no signal. The cells are divided by it."""


class Spectrogram:
    """The search's spectrogram: that of the paper's test if it has one, with impulses limited."""

    def __init__(self, capture: Capture) -> None:
        profile = capture.profile
        self.bins, self.windows = capture.bins, profile.windows
        if profile.window < LEAST_BINS:
            samples = profile.window * profile.windows
            size = max(min(_OWN_BINS, samples), LEAST_BINS)
            self.windows = samples // size
            own = profile.model_copy(update={"window": size, "windows": max(self.windows, 1)})
            self.bins = Bins([replace(capture.channels[0], profile=own)])
        self.size = self.bins.size
        self.window_s, self.bin_hz = self.size / profile.rate_hz, profile.rate_hz / self.size
        self.block = max(self.size // _BLOCKS, _LEAST_BLOCK)
        self._free = np.ones(self.size // self.block, bool)
        # Hann's, scaled to pass as much noise as the other.
        taper = hann(self.size)
        self._hann = (taper * np.linalg.norm(self.bins.taper) / np.linalg.norm(taper)).astype("f")
        self._shared = self.bins is capture.bins and not capture.setup.whole_capture
        self._scratch, self._analyse = capture.scratch, capture.analyse
        self._taper = self.bins.taper.astype(np.float32)
        self._peaky = 1 + _KURTOSIS_DEVIATIONS / math.sqrt(self.size)
        self._noise_share = min(_LEAST_NOISE_SHARE, 1 - _KURTOSIS_DEVIATIONS / math.sqrt(self.size))
        self._dc = 0j
        self._kurtosis, self._seen, self._restless = 1.0, 0.0, False

    def cut(self, iq: Iq) -> Iq:
        """The epoch in the search's own windows."""
        return iq.reshape(-1, 2)[: self.windows * self.size].reshape(self.windows, self.size, 2)

    def power(self, iq: Iq, spectra: Spectra | None) -> Singles:
        """[windows, bins] in the FFT's order and the samples' own units.

        Without `spectra`, this overwrites the capture's last ones.
        """
        if self._shared:
            return (spectra or self._analyse(iq))._power
        key = ("search", self.bins.taper.tobytes())
        return self._scratch.get(key, lambda: Analyser(self.windows, self.bins.taper))(iq)._power

    def avoid(self, taken: Mask) -> None:
        """Leave these bins out of the gain from now on, if enough others remain."""
        free = taken[: len(self._free) * self.block].reshape(-1, self.block).sum(axis=1) == 0
        self._free = free | (np.count_nonzero(free) < len(free) // 8)

    def sharpen(
        self, iq: Iq, noise: Floats, gains: Singles, lines: Floats, out: Singles
    ) -> Singles:
        """Fill `out` with cells whose taper keeps a strong signal out of its neighbours' bins.

        They would cost a faint signal 1.4 dB, so they serve only for what is plainly there.
        Returns each window's highest cell.
        """
        gains = np.maximum(gains, np.float32(passes.LEAST_GAIN))
        factors, over = (each.astype(np.float32) for each in (1 / noise, lines / noise))
        with np.errstate(over="ignore", invalid="ignore"):  # Only in windows that were lost.
            return passes.sharpen(iq, self._dc, self._hann, factors, gains, over, out)

    def cells(self, iq: Iq, power: Singles, floor: Floats, out: Singles) -> Windows:
        """Fill `out` with the powers over the floor and the gain."""
        factors = (1 / floor).astype(np.float32)
        blocks = Blocks(power, factors, self.block, self._free, out)
        gains, loud = blocks.gains, blocks.mean > _LOUD * blocks.median
        alive = ~passes.constant(iq)
        limited, removed = self._limit(iq, factors, out, blocks, gains, alive)
        loud &= removed < 1
        alive &= gains > np.maximum(blocks.highest / (1 + removed) / _MAX_CELL, passes.LEAST_GAIN)
        usual = ranked(gains[alive], 2) if np.count_nonzero(alive) else 0.0
        lost = widen(~alive | (gains < _DROPOUT * min(usual, 1)))
        surged = ~loud & (gains > _SURGE * usual)
        if not np.count_nonzero(disturbed := limited | surged | lost):
            return Windows(gains, loud, disturbed, blocks.sums)
        added = np.where(surged, 1 - usual / np.maximum(gains, passes.LEAST_GAIN), 0)
        _damp(out, factors, removed, added)
        out[lost], gains[lost] = 1, 0
        return Windows(gains, loud & ~lost, disturbed, passes.bin_sums(out))

    def _limit(
        self, iq: Iq, factors: Singles, out: Singles, blocks: Blocks, gains: Singles, alive: Mask
    ) -> tuple[Mask, Singles]:
        """Redo the impulsive windows of `out` and `gains` from limited samples.

        Returns which they were, and the power that each window lost beyond the usual, over
        the power that it kept.
        """
        dc, scale = dc_of(iq), 1.0
        # In a short epoch a signal has a mean of its own, which would be a line where it is off.
        self._dc += (dc - self._dc) * min(iq.size / 2 / _DC_SAMPLES, 1) if self._dc else dc
        if iq.dtype.kind == "f":
            some = iq.reshape(-1, 2)[:: max(iq.size // (2 * _SIZING_SAMPLES), 1) | 1]
            scale = 1 / max(float(some.std(dtype=float)), 1e-18)
        kurtosis = passes.kurtosis(iq, dc, scale)
        plain = blocks.median > self._noise_share * blocks.mean
        plain &= float((1 / factors).sum()) / self.size * ranked(factors.copy(), 2) < _MOST_STANDING
        plain = alive & (
            plain | (kurtosis > max(self.size / (2 * _IMPULSE_SAMPLES), _LEAST_IMPULSE))
        )
        if count := int(np.count_nonzero(plain)):
            self._seen = min(self._seen + count, max(_KURTOSIS_MEMORY_S / self.window_s, count))
            usual = float(np.minimum(kurtosis[plain], _MOST_KURTOSIS).sum()) / count
            self._kurtosis += (usual - self._kurtosis) * count / self._seen
            self._restless = self._kurtosis > _RESTLESS_KURTOSES[self._restless]
        peaky = 0.0 if self._restless else self._peaky
        rows = np.flatnonzero(impulsive := plain & (kurtosis > peaky))
        removed = np.zeros(len(gains), np.float32)
        if not len(rows):
            return impulsive, removed
        again = passes.limited_power(iq[rows], dc, scale, self._taper, _LIMITS, peaky)
        limited = np.empty_like(again)
        kept = Blocks(again, factors, self.block, self._free, limited)
        out[rows] = limited
        gains[rows] = kept.gains
        removed[rows] = blocks.mean[rows] / np.maximum(kept.mean, 1e-30) - 1
        return impulsive, np.maximum(removed - _USUAL_REMOVED * self._restless, 0, dtype=np.float32)


def _damp(cells: Singles, factors: Singles, removed: Singles, added: Singles) -> None:
    """Trust cells less where the floor rolls off, in windows whose noise may not follow it.

    What the limiter `removed` is white, though the impulse came through the receiver's filter, so
    the difference stays behind. What a surge `added` may itself be white.
    """
    if len(rows := np.flatnonzero(removed + added)):
        depths = np.maximum(factors / np.sort(factors)[len(factors) // 2], 1)
        left = np.outer(removed[rows], (np.sqrt(depths) - 1) ** 2) + np.outer(
            added[rows], depths - 1
        )
        cells[rows] = 1 + (cells[rows] - 1) / (1 + _LEFT_DAMPING * left)

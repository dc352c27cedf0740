"""From an epoch to its cells: powers over the floor and the gain, with a mean of 1 in noise."""

import math
from dataclasses import replace

import numpy as np

from node_agent.noise.bins import Bins, widen
from node_agent.noise.capture import Capture
from node_agent.search import passes
from node_agent.search.passes import Singles
from node_agent.sensing.energies import Analyser, Floats, Spectra
from sdr.source import Iq

# A shorter window has too few bins to tell a signal from the gain, so the search takes its own.
LEAST_BINS, _OWN_BINS = 32, 256
_BLOCKS, _LEAST_BLOCK = 32, 4
# A block holds a signal if it is this many deviations over the window's lower quartile.
_BLOCK_DEVIATIONS = 7.0
# Gaussian noise has a kurtosis of 1 ± 1/√N. A window is impulsive this many deviations above.
_KURTOSIS_DEVIATIONS = 5.0
# A lone impulse is cut at about 7.5 times the noise power, which spares the noise around it. Noise
# that is impulsive throughout is cut at about twice its power.
_LIMITS = (12.0, 3.0)
# With a gain under this share of its mean power, a window holds a signal that limiting would bend.
_LEAST_NOISE_SHARE = 0.7
# A window this far under the epoch's median holds no noise: samples were lost.
_DROPOUT = 1e-3
# Enough to place the DC, and to size the samples.
_DC_SAMPLES = 4096
# 120 dB is beyond any converter's range, and keeps sums of cells finite.
_MAX_CELL = 1e12


def gains_of(blocks: Singles, size: int) -> Singles:
    """Each row's mean over the blocks that hold no signal. A block is a mean of `size` cells."""
    quartile = np.sort(blocks, axis=1)[:, blocks.shape[1] // 4, None]
    quiet = blocks <= quartile * (1 + _BLOCK_DEVIATIONS / (3 * math.sqrt(size))) ** 3
    return np.vecdot(blocks, quiet) / np.maximum(quiet.sum(axis=1, dtype=np.float32), 1)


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
        self._shared = self.bins is capture.bins and not capture.setup.whole_capture
        self._analyser: Analyser | None = None
        self._taper = self.bins.taper.astype(np.float32)
        self._peaky = 1 + _KURTOSIS_DEVIATIONS / math.sqrt(self.size)

    def cut(self, iq: Iq) -> Iq:
        """The epoch in the search's own windows."""
        return iq.reshape(-1, 2)[: self.windows * self.size].reshape(self.windows, self.size, 2)

    def power(self, iq: Iq, spectra: Spectra | None) -> Singles:
        """[windows, bins] in the FFT's order and the samples' own units."""
        if spectra is None or not self._shared:
            self._analyser = self._analyser or Analyser(self.windows, self.bins.taper)
            spectra = self._analyser(iq)
        return spectra._power

    def cells(self, iq: Iq, power: Singles, floor: Floats, out: Singles) -> tuple[Singles, Singles]:
        """Fill `out`. Returns each bin's sum, and each window's gain, which is 0 in a dropout."""
        factors = (1 / floor).astype(np.float32)
        passes.whiten(power, factors, out)
        blocks = passes.block_means(out, self.block)
        gains = gains_of(blocks, self.block)
        some = iq.reshape(-1, 2)[:: max(iq.size // (2 * _DC_SAMPLES), 1) | 1].astype(float)
        dc = complex(*some.mean(axis=0))
        scale = 1.0 if iq.dtype.kind != "f" else 1 / max(float(some.std()), 1e-18)
        impulsive = np.flatnonzero(passes.kurtosis(iq, dc, scale) > self._peaky)
        if len(impulsive):
            theirs = blocks[impulsive]
            impulsive = impulsive[
                np.median(theirs, axis=1) > _LEAST_NOISE_SHARE * theirs.mean(axis=1)
            ]
        if len(impulsive):
            again = passes.limited_power(
                iq[impulsive], dc, scale, self._taper, _LIMITS, self._peaky
            )
            limited = np.empty_like(again)
            passes.whiten(again, factors, limited)
            out[impulsive] = limited
            gains[impulsive] = gains_of(passes.block_means(limited, self.block), self.block)
        usual = np.sort(gains)[len(gains) // 2]
        alive = gains > np.maximum(blocks.max(axis=1) / _MAX_CELL, 1e-30)
        alive &= gains > _DROPOUT * usual
        lost = widen(~alive)
        out[lost], gains[lost] = 1, 1
        sums = passes.scale_windows(out, np.reciprocal(gains))
        gains[lost] = 0
        return sums, gains

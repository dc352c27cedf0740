"""Which FFT bins are channel and which are guard, and what the taper does to them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from bandwatch.channels import PlacedChannel
from node_agent.sensing.energies import Floats

Mask = NDArray[np.bool_]

MIN_GUARD_BINS = 6
# Beyond this share of the sample rate from the centre, a dongle's filter lets aliases in.
_USABLE = 0.45
# Guard bins further than this from the usual level are in the roll-off or hold something else.
_GUARD_LEVEL_RANGE = 1.6


class Bins:
    """The layout of one capture, lowest frequency first."""

    def __init__(self, channels: Sequence[PlacedChannel]) -> None:
        profile = channels[0].profile
        self.size = profile.window
        self.frequencies = fft.fftshift(fft.fftfreq(self.size))
        self.channels: Mask = np.zeros((len(channels), self.size), bool)
        for row, channel in zip(self.channels, channels, strict=True):
            distances = np.abs(self.frequencies - channel.offset_hz / profile.rate_hz)
            row[np.argsort(distances, kind="stable")[: channel.profile.m]] = True
        # Longer epochs resolve smaller errors.
        self._tolerable_spur = 0.5 / math.sqrt(profile.windows)
        self._dc = self.frequencies == 0
        self.free: Mask = ~widen(self.channels.any(axis=0) | self._dc) & (
            np.abs(self.frequencies) <= _USABLE
        )
        # A Tukey taper's leakage falls steeply from 2 / share bins away, and it costs
        # 1.2 dB · share of sensitivity. Narrow channels have near neighbours, so they need more.
        narrowest = min(channel.profile.m for channel in channels)
        self.taper = _tukey(self.size, share=min(max(20 / narrowest, 0.1), 0.3))
        squared = self.taper**2
        self._correlation = np.abs(fft.fft(squared) / squared.sum()) ** 2
        self._correlation_spectrum = fft.rfft(self._correlation).real
        self.redundancy = float(self._correlation.sum())
        """How many neighbouring bins are worth one independent bin."""
        # The leakage of a signal anywhere within a bin, not only at its centre.
        fine = np.abs(fft.fft(self.taper, 4 * self.size)) ** 2
        leakage = np.roll(fine, 2).reshape(self.size, 4).sum(axis=1)
        leakage = (leakage + np.roll(leakage[::-1], 1)) / (2 * leakage.sum())
        self._leakage_spectrum = fft.rfft(leakage)

    @property
    def has_guard(self) -> bool:
        return int(self.free.sum()) >= max(MIN_GUARD_BINS, self.size // 10)

    def effective_count(self, weights: Floats) -> Floats:
        """The Gamma shape of a weighted sum of bins, from its mean and its variance."""
        spread = fft.irfft(fft.rfft(weights) * self._correlation_spectrum, self.size)
        return weights.sum(axis=-1) ** 2 / np.maximum(np.vecdot(weights, spread), 1e-300)

    def leak(self, power: Floats) -> Floats:
        """Where the taper spreads this power to."""
        return fft.irfft(fft.rfft(power) * self._leakage_spectrum, self.size)

    def lines(self, levels: Floats, level_windows: float) -> tuple[Floats, Floats]:
        """Calibrated levels as a smooth floor, and the power of narrow lines above it."""
        floor = running_median(levels, max(self.size // 32, 4))
        clear = levels > floor * (1.05 + 4 / math.sqrt(level_windows))
        return floor, np.where(clear, levels - floor, 0)

    def weights(self, levels: Floats, level_windows: float) -> tuple[Floats, Floats]:
        """How much to trust each bin of each channel, and of the guard, given calibrated levels.

        A spur does not follow the gain as noise does, so a bin counts for less the more of one it
        holds. That includes skirts too faint to measure, which the taper's leakage predicts.
        """
        floor, lines = self.lines(levels, level_windows)
        shares = np.maximum(lines, self.leak(lines)) / floor / self._tolerable_spur
        trust = np.where(self._dc, 0, 1 / (1 + shares**2))
        guard = self.free & (shares < 1)
        if guard.any():
            usual = np.abs(np.log(floor / np.median(floor[guard]))) < np.log(_GUARD_LEVEL_RANGE)
            if (guard & usual).sum() >= MIN_GUARD_BINS:
                guard &= usual
        return trust * self.channels, guard.astype(float)


def widen(mask: Mask) -> Mask:
    wider = mask.copy()
    wider[1:] |= mask[:-1]
    wider[:-1] |= mask[1:]
    return wider


def running_median(values: Floats, reach: int) -> Floats:
    # Wide medians are taken at some points only, so that the cost grows no faster than the size.
    step = max(reach // 16, 1)
    spans = sliding_window_view(np.pad(values, reach, mode="edge"), 2 * reach + 1)[::step]
    places = np.arange(len(values))
    return np.interp(places, places[::step], np.median(spans, axis=1))


def _tukey(size: int, share: float) -> Floats:
    position = (np.arange(size) + 0.5) / size
    from_edge = np.minimum(position, 1 - position)
    return np.sin(np.pi * np.minimum(from_edge / share, 0.5)) ** 2

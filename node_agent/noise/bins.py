"""Which FFT bins are channel and which are guard, and what the taper does to them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bandwatch.arrays import Floats, Mask
from bandwatch.channels import PlacedChannel
from bandwatch.span import USABLE_OFFSET
from node_agent.core import guard as compiled
from node_agent.core import library

# With fewer bins than this, screening has no majority to tell a transmitter from the floor.
MIN_GUARD_BINS = 6
# A guard that is a smaller part of the capture is noisy, and one neighbour can take all of it.
_GUARD_ONE_BIN_IN = 10
# Guard bins over 2 dB from the median level are in the roll-off or hold something else.
_GUARD_LEVEL_RANGE = 1.6

# A Tukey taper's leakage falls steeply from 2 / share bins away. This many bins over the channel's
# width is the share which puts that point a tenth of the width from the channel's edge.
_TAPER_BINS = 20
# Less taper lets strong distant signals leak in. More costs sensitivity, 1.2 dB times the share.
_LEAST_TAPER, _MOST_TAPER = 0.1, 0.3
# Leakage is averaged over this many places within a bin, as a signal is seldom at a bin's centre.
_PLACES_IN_BIN = 4

# The floor is a running median that reaches this part of the capture to each side: far wider than
# a spur, and narrower than the roll-off.
_FLOOR_REACH_ONE_IN = 32
# A spur and its skirts take about three bins, which must be a minority of the median's span.
LEAST_REACH_BINS = 4
# A line stands 0.2 dB over the floor, which ripple does not, and further by this many standard
# errors of a level, which chance does in 3 bins of 100,000.
_LINE_RATIO, _LINE_SIGMAS = 1.05, 4
# A bin's weight halves when its spur is this many standard deviations of its mean over an epoch.
_SPUR_SIGMAS = 0.5
# A running median changes little within this part of its reach, so it is interpolated there.
_MEDIANS_PER_REACH = 16
# The core slides a sorted span along, whose cost grows with the reach. Beyond this, sorting wins.
_MOST_SLIDING_REACH = 1024
# Keeps the effective count of no bins at 0, and not 0 / 0.
_LEAST_VARIANCE = 1e-300


class Bins:
    """Sorts a capture's FFT bins into channels and guard, and weighs them. Lowest bin first."""

    def __init__(self, channels: Sequence[PlacedChannel], spurs: Mask | None = None) -> None:
        profile = channels[0].profile
        self.size = profile.window
        self.frequencies = fft.fftshift(fft.fftfreq(self.size))
        self.channels: Mask = np.zeros((len(channels), self.size), bool)
        for row, channel in zip(self.channels, channels, strict=True):
            distances = np.abs(self.frequencies - channel.offset_hz / profile.rate_hz)
            row[np.argsort(distances, kind="stable")[: channel.profile.m]] = True
        self.spurs: Mask = np.zeros(self.size, bool) if spurs is None else spurs
        """The bins that the user has marked never to count."""
        # Longer epochs resolve smaller errors.
        self._tolerable_spur = _SPUR_SIGMAS / math.sqrt(profile.windows)
        self._dc = self.frequencies == 0
        self.usable: Mask = np.abs(self.frequencies) <= USABLE_OFFSET
        self.free: Mask = ~widen(self.channels.any(axis=0) | self._dc) & self.usable
        # Narrow channels have near neighbours, so they need more taper.
        narrowest = min(channel.profile.m for channel in channels)
        share = min(max(_TAPER_BINS / narrowest, _LEAST_TAPER), _MOST_TAPER)
        self.taper = _tukey(self.size, share)
        squared = self.taper**2
        self._correlation = np.abs(fft.fft(squared) / squared.sum()) ** 2
        self._correlation_spectrum = fft.rfft(self._correlation).real
        self.redundancy = float(self._correlation.sum())
        """How many neighbouring bins are worth one independent bin."""
        fine = np.abs(fft.fft(self.taper, _PLACES_IN_BIN * self.size)) ** 2
        leakage = np.roll(fine, _PLACES_IN_BIN // 2).reshape(self.size, _PLACES_IN_BIN).sum(axis=1)
        leakage = (leakage + np.roll(leakage[::-1], 1)) / (2 * leakage.sum())
        self._leakage_spectrum = fft.rfft(leakage)

    @property
    def has_guard(self) -> bool:
        return int(self.free.sum()) >= max(MIN_GUARD_BINS, self.size // _GUARD_ONE_BIN_IN)

    def effective_count(self, weights: Floats) -> Floats:
        """The Gamma shape of a weighted sum of bins, from its mean and its variance."""
        spread = fft.irfft(fft.rfft(weights) * self._correlation_spectrum, self.size)
        return weights.sum(axis=-1) ** 2 / np.maximum(np.vecdot(weights, spread), _LEAST_VARIANCE)

    def leak(self, power: Floats) -> Floats:
        """Where the taper spreads this power to."""
        return fft.irfft(fft.rfft(power) * self._leakage_spectrum, self.size)

    def lines(self, levels: Floats, level_windows: float) -> tuple[Floats, Floats]:
        """Calibrated levels as a smooth floor, and the power of narrow lines above it."""
        floor = running_median(levels, max(self.size // _FLOOR_REACH_ONE_IN, LEAST_REACH_BINS))
        clear = levels > floor * (_LINE_RATIO + _LINE_SIGMAS / math.sqrt(level_windows))
        return floor, np.where(clear, levels - floor, 0)

    def weights(self, levels: Floats, level_windows: float) -> tuple[Floats, Floats]:
        """The weight of each bin of each channel, and of the guard, given calibrated levels.

        A spur does not follow the gain as noise does, so a bin counts for less the more of one it
        holds. That includes skirts too faint to measure, which the taper's leakage predicts.
        """
        floor, lines = self.lines(levels, level_windows)
        shares = np.maximum(lines, self.leak(lines)) / floor / self._tolerable_spur
        weights = np.where(self._dc | self.spurs, 0, 1 / (1 + shares**2))
        guard = self.free & ~self.spurs & (shares < 1)
        if guard.any():
            usual = np.abs(np.log(floor / np.median(floor[guard]))) < np.log(_GUARD_LEVEL_RANGE)
            if (guard & usual).sum() >= MIN_GUARD_BINS:
                guard &= usual
        return weights * self.channels, guard.astype(float)


def widen(mask: Mask) -> Mask:
    """The mask with one more bin on each side of each run."""
    wider = mask.copy()
    wider[1:] |= mask[:-1]
    wider[:-1] |= mask[1:]
    return wider


def running_median(values: Floats, reach: int) -> Floats:
    # Wide medians are taken at some points only, so that the cost grows no faster than the size.
    step = max(reach // _MEDIANS_PER_REACH, 1)
    padded = values.take(np.arange(-reach, len(values) + reach), mode="clip")
    if 0 < reach <= _MOST_SLIDING_REACH and (core := library.in_use()):
        medians = compiled.running_median(core, padded, reach)[::step]
    else:
        medians = np.sort(sliding_window_view(padded, 2 * reach + 1)[::step], axis=1)[:, reach]
    places = np.arange(len(values))
    return np.interp(places, places[::step], medians)


def _tukey(size: int, share: float) -> Floats:
    position = (np.arange(size) + 0.5) / size
    from_edge = np.minimum(position, 1 - position)
    return np.sin(np.pi * np.minimum(from_edge / share, 0.5)) ** 2

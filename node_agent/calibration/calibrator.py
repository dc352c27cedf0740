"""Measure a receiver's noise during a silence, and warn if a transmitter seems to have been on."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.special import gammaincinv

from bandwatch.arrays import Floats, Mask
from bandwatch.units import format_hz, to_db
from node_agent.calibration.null_fit import fit_null
from node_agent.calibration.stored import Calibration, ChannelNull
from node_agent.noise.bins import LEAST_REACH_BINS, running_median
from node_agent.noise.capture import Capture
from node_agent.noise.gamma import TINY, noise_ceiling
from node_agent.noise.reference import CaptureReference, Ratios, SpectrumReference
from node_agent.noise.scores import window_variance
from node_agent.sensing.energies import Input, Spectra

# Fewer windows than this leave each bin's level uncertain by over 1 dB.
MIN_WINDOWS = 16
# After this many epochs the calibration's error costs under 0.001 dB, so more are of no use.
MAX_EPOCHS = 4096
# Bounds on memory, in values: whole epochs kept for first levels, and all that is kept by epoch.
# They come to 8 and 16 MB, which a Pi can spare.
_HELD_VALUES = 2**21
_KEPT_VALUES = 2**21
# The bound on memory gives way at this many epochs, which bursts and wander need to show.
_LEAST_KEPT_EPOCHS = 8
# Leaving out this part of the epochs raises the variance of a calibration's error by a seventh.
_SPARE_ONE_IN = 8
# Keeps a time that is a whole number of epochs from being rounded down.
_ROUNDING_EPOCHS = 1e-6

# This quantile of a bin's epochs is still noise when a transmitter is on for most of the time.
_NOISE_QUANTILE = 0.25
# A lower quartile's variance is about this many times that of a mean (1.86 for normal values).
_QUANTILE_VARIANCE = 2
# In long epochs, drift moves a bin further than chance does. Under 1.8 dB is no burst.
_LEAST_BURST_RATIO = 1.5
# No level is taken as over 120 dB under the strongest, where single precision holds only rounding.
_LEAST_LEVEL_SHARE = 1e-12

# A channel this far above the spectrum around it looks occupied, as a dongle's ripple is smaller.
# Its median must pass that by so many standard errors, which chance does not.
_RAISED_DB, _RAISED_SIGMAS = 0.5, 6
# The floor beside a channel counts up to 3 dB over the median. Anything higher is a signal.
_MOST_SIDE_RATIO = 2
# Weaker lines are common in a dongle, and a warning of each would teach users to ignore them.
_LINE_DB = 6.0
# A line's place is given to 100 Hz, since a bin is seldom narrower.
_LINE_HZ_DIGITS = -2
# With bursts in more epochs than this leaves, weaker ones are likely to hide in the rest.
_LEAST_QUIET = 0.75
# Filtering and impulses raise a receiver's variance a few times over Gaussian noise's, not so far.
_UNSTEADY = 10.0


class Calibrator:
    """Measures a calibration. Feed it epochs until it returns one.

    The first epochs give rough levels. The epochs then run through the very reference that
    will use the calibration, so that the null distribution is measured and not assumed.
    """

    def __init__(self, capture: Capture, seconds: float) -> None:
        self._capture = capture
        profile = capture.profile
        per_epoch = capture.members.shape[1] + len(capture.channels) * profile.windows
        most = min(MAX_EPOCHS, max(_KEPT_VALUES // per_epoch, _LEAST_KEPT_EPOCHS))
        asked = int(seconds / profile.epoch_s + _ROUNDING_EPOCHS)
        self.epochs = max(min(asked, most), math.ceil(MIN_WINDOWS / profile.windows))
        self.done = 0
        self._level_epochs = min(
            math.ceil(_HELD_VALUES / (profile.windows * capture.members.shape[1])), self.epochs
        )
        self.measured_epochs = self.epochs
        """How many of the epochs the result rests on."""
        # Holding whole epochs sets a node's peak memory, so the first give only levels if they can
        # be spared. All hops calibrate at once, so none of those can hold any.
        self._hopping = profile.visits is not None
        spare = self.epochs // _SPARE_ONE_IN
        self._holds = not self._hopping and self._level_epochs - 1 > spare
        if not self._holds:
            self._level_epochs = min(self._level_epochs, spare + 1)
            self.measured_epochs -= self._level_epochs - 1
        self._means: list[Floats] = []
        self._held: list[tuple[Spectra, Input]] = []
        self._reference: CaptureReference | SpectrumReference | None = None
        self._ratios: list[Ratios] = []
        self._free: list[Mask] = []

    def add(
        self, spectra: Spectra, converter: Input, now_s: float, busy: Mask | None = None
    ) -> Calibration | None:
        """`busy` marks channels that are known to hold a transmitter in this epoch."""
        self.done += 1
        self._free.append(np.ones(len(self._capture.channels), bool) if busy is None else ~busy)
        if self._reference is None:
            self._means.append(spectra.mean)
            if self.done < self._level_epochs:
                if self._holds:
                    self._held.append((spectra.copy(), converter))
                return None
            exact = ~(~np.array(self._free) @ self._capture.members)
            levels, epochs = self._levels(np.array(self._means), exact)
            self._reference = self._capture.reference(levels, epochs * spectra.windows)
            del self._free[: -1 - len(self._held)]
        for held in (*self._held, (spectra, converter)):
            ratios = self._reference(*held)
            self._ratios.append(_compact(ratios) if self._hopping else ratios)
        self._held.clear()
        return self._finish(now_s) if self.done >= self.epochs else None

    def _levels(
        self, means: Floats, exact: Mask, screen: Mask | bool = True
    ) -> tuple[Floats, float]:
        """The mean of each bin over its `exact` epochs, less bursts where `screen` says so."""
        shape = self._capture.level_m * self._capture.profile.windows
        quantile = np.quantile(means, _NOISE_QUANTILE, axis=0)
        usual = quantile * shape / gammaincinv(shape, _NOISE_QUANTILE)
        reach = noise_ceiling(shape / (1 + _QUANTILE_VARIANCE / len(means)))
        keep = exact & ((means <= usual * max(reach, _LEAST_BURST_RATIO)) | ~np.asarray(screen))
        keep[:, ~keep.any(axis=0)] = True
        levels = np.average(means, axis=0, weights=keep)
        least = max(levels.max() * _LEAST_LEVEL_SHARE, TINY)
        return np.maximum(levels, least), float(keep.sum(axis=0).mean())

    def _finish(self, now_s: float) -> Calibration:
        capture = self._capture
        free = np.array(self._free).T
        free[~free.any(axis=1)] = True
        fits = [fit_null(list(compress(self._ratios, row)), i) for i, row in enumerate(free)]
        bursts = ~free
        bursts[free] = ~np.concatenate([quiet for _, quiet in fits])
        spoiled = (bursts.T @ capture.members) | np.array([r.spoiled for r in self._ratios])
        levels, epochs = self._levels(
            np.array([r.spectrum for r in self._ratios]), ~spoiled, capture.members.sum(axis=0) == 0
        )
        level_windows = epochs * capture.profile.windows
        warnings, suspect = [], False
        for index, (null, quiet) in enumerate(fits):
            sign = self._sign_of_transmitter(index, levels, level_windows, null)
            suspect |= sign is not None or bool(quiet.mean() < _LEAST_QUIET)
            if sign is None and not quiet.all():
                sign = f"was disturbed in {(~quiet).sum()} of {len(quiet)} epochs, now left out,"
            name = capture.channels[index].name
            if sign is not None:
                warnings.append(
                    f"channel {name!r} {sign} in calibration, as if a transmitter was on"
                )
            elif line := self._strongest_line(index, levels, level_windows):
                warnings.append(
                    f"channel {name!r} had {line} in calibration, which is taken for a spur and "
                    "ignored; if it is a transmitter, calibrate while it is off "
                    "or give --transmitter"
                )
        return Calibration(
            setup=capture.setup,
            made_s=now_s,
            confirmed_s=now_s,
            level_windows=level_windows,
            warnings=tuple(warnings),
            suspect=suspect,
            nulls=tuple(null for null, _ in fits),
            levels=tuple(levels),
        )

    def _strongest_line(self, index: int, levels: Floats, level_windows: float) -> str | None:
        bins, setup = self._capture.bins, self._capture.setup
        if setup.whole_capture:
            return None
        floor, lines = bins.lines(levels, level_windows)
        heights = (
            lines / floor * (bins.channels[index] & (bins.frequencies != 0) & ~self._capture.marked)
        )
        if (height_db := to_db(float(heights.max()))) < _LINE_DB:
            return None
        offset_hz = round(bins.frequencies[heights.argmax()] * setup.rate_hz, _LINE_HZ_DIGITS)
        return f"a line of {height_db:.0f} dB at {format_hz(offset_hz)}Hz from the centre"

    def _sign_of_transmitter(
        self, index: int, levels: Floats, level_windows: float, null: ChannelNull
    ) -> str | None:
        ratios = self._ratios[0]
        variance = window_variance(ratios.channel_m, ratios.guard_m, 1.0)[index]
        if null.dispersion + null.wander * ratios.windows.shape[1] / variance > _UNSTEADY:
            return "was far less steady than noise"
        bins = self._capture.bins
        if not bins.has_guard:
            return None
        inside, free = np.flatnonzero(bins.channels[index]), np.flatnonzero(bins.free)
        floor = running_median(levels[free], max(len(inside) // 2, LEAST_REACH_BINS))
        # The higher side decides, so that a sloping floor is not taken for a transmitter.
        sides = np.clip(np.searchsorted(free, inside[0]) + np.array([-1, 0]), 0, len(free) - 1)
        beside = np.minimum(floor[sides], _MOST_SIDE_RATIO * np.median(floor))
        around = max(np.median(levels[free]), *beside)
        raised_db = to_db(float(np.median(levels[inside]) / around))
        chance_db = to_db(1 + _RAISED_SIGMAS / math.sqrt(level_windows * len(inside)))
        if raised_db > _RAISED_DB + chance_db:
            return f"stood {raised_db:.1f} dB above the spectrum around it"
        return None


def _compact(ratios: Ratios) -> Ratios:
    """The same in under half the memory."""
    usable = np.broadcast_to(True, ratios.usable.shape) if ratios.usable.all() else ratios.usable
    windows = np.minimum(ratios.windows, np.finfo(np.float32).max).astype(np.float32)
    return replace(ratios, windows=windows, usable=usable)  # type: ignore[arg-type]

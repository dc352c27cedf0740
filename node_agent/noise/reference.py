"""The noise references: each window's channel energy over what noise alone would give."""

import math
from dataclasses import dataclass

import numpy as np

from bandwatch.arrays import Floats, Mask
from node_agent.core import guard as compiled
from node_agent.core import library
from node_agent.noise.bins import MIN_GUARD_BINS, Bins
from node_agent.noise.gamma import TINY, floor_of, noise_ceiling
from node_agent.noise.screening import quiet_guard, without_leakage
from node_agent.noise.shape import ShapeFilter
from node_agent.sensing.energies import Input, Spectra
from node_agent.sensing.weights import Weights

# Gain drifts by a few dB at most, so a floor 10 dB under or over its calibration is a fault.
_DEAD = 0.1
_SWAMPED = 10.0
# A dead input lowers the whole capture. A transmitter that stops lowers less than this share.
_DEAD_SHARE = 0.75
# Automatic gain holds the total power within 3 dB, while a strong signal pushes the floor down.
HELD = 0.5
# A floor that is found as a quantile of the bins is as noisy as a mean of this share of them.
_FLOOR_WORTH = 0.1
# A window 3 dB stronger than the rest holds an impulse or a burst.
_DISTURBED = 2.0
# A channel 6 dB over the noise holds a transmitter, whatever else is wrong: drift is smaller.
_STRONG = 4.0
# With more of its windows clipped, the rest of an epoch is no fair sample of it.
_MOST_CLIPPED = 0.5
# Spill from a signal elsewhere leaves a channel under this share of the capture's mean level.
_SPILL_SHARE = 0.5
# A burst in the channel lifts it to the capture's mean level or above. The rest is room for chance.
_DOMINANT_SHARE = 0.9
# A neighbour seen in calibration may take this share of a channel for good. If it would take more,
# the channel stays whole and each epoch is screened by itself.
_MOST_LASTING_LOSS = 0.5
# A channel with less than this share of its effective bins, or about one bin, is not measured:
# a quarter costs 3 dB, and most of the band goes unwatched.
_LEAST_KEPT_SHARE, _LEAST_KEPT_M = 0.25, 0.9
# The reciprocal of one window's power has no finite mean, so its bias is taken as that of two.
_LEAST_LEVEL_WINDOWS = 2


@dataclass(frozen=True)
class Ratios:
    """One epoch of all channels. Under noise alone a ratio is F(2·channel_m, 2·guard_m)."""

    windows: Floats
    """[channels, L]"""
    usable: Mask
    """[channels, L]: false where a disturbance leaves nothing to say."""
    mean: Floats
    """The epoch's channel energy over its noise."""
    channel_m: Floats
    guard_m: float
    variance: Floats
    """What the reference's own error adds to the variance of an epoch's log ratio."""
    spectrum: Floats
    """The mean spectrum of the windows that did not clip, less the drift in gain."""
    noise: Floats
    """The noise power in each channel."""
    status: list[str]
    spoiled: Mask
    """The channels' bins that a neighbour's leakage put out of use."""


class _Weighing:
    """The weighted sums to take of each window, which seldom change from one epoch to the next."""

    def __init__(self, weights: Weights, guard: Floats, shape: ShapeFilter) -> None:
        self.weights, self.guard, self.has_guard = weights, guard, bool(guard.any())
        self.rows = weights.with_row(guard) if self.has_guard else weights
        self.exposure = shape.exposure(weights, guard)


class CaptureReference:
    """Compares the whole capture's power with a known level, which needs no FFT."""

    def __init__(self, window: int, level: float) -> None:
        self.channel_m, self._level = np.array([window - 1.0]), level
        self.channel_noise = np.array([level])
        self._weight = Weights.of(np.array([[1 / level]]))

    def __call__(self, powers: Spectra, _: Input) -> Ratios:
        ratios = powers.weigh(self._weight)
        mean = powers.mean / self._level
        return Ratios(
            windows=ratios,
            usable=np.ones(ratios.shape, bool),
            mean=mean,
            channel_m=self.channel_m,
            guard_m=math.inf,
            variance=np.zeros(1),
            spectrum=powers.mean,
            noise=self.channel_noise,
            status=["dead" if mean[0] < _DEAD else "ok"],
            spoiled=np.zeros(1, bool),
        )


class SpectrumReference:
    """Compares channels within the capture with the guard bins, or with known levels."""

    def __init__(
        self, bins: Bins, levels: Floats, level_windows: float, windows: int, *, guarded: bool
    ) -> None:
        self._bins, self._guarded = bins, guarded
        # Dividing by a mean of n windows gives too much on average, by n / (n - 1).
        self._levels = levels / (1 - 1 / max(level_windows, _LEAST_LEVEL_WINDOWS))
        self._level_windows = level_windows
        self._typical = float(np.median(levels))
        floor, self._lines = bins.lines(levels, level_windows)
        self._floor_power = float(floor.sum())
        weights, guard = bins.weights(levels, level_windows)
        self._weights = self._without_lasting_leakage(weights, windows)
        self._shares = _shares(self._weights)
        self.channel_m = bins.effective_count(self._weights)
        self.channel_noise = bins.channels @ levels / bins.size
        self._guard, self._guard_m = (guard > 0) & guarded, float(bins.effective_count(guard))
        self._guard_shares = self._guard / max(int(self._guard.sum()), 1)
        self._shape = ShapeFilter(bins.frequencies, 1 / max(self._guard_m * windows, 1))
        self._weighing = _Weighing(self._shares, self._guard_shares, self._shape)
        self.guard_in_use: Mask = self._guard

    def _without_lasting_leakage(self, weights: Floats, windows: int) -> Floats:
        """A neighbour that was on throughout the calibration may still fade or stop."""
        floor = np.full_like(self._levels, self._typical)
        lasting = np.where(self._levels > _STRONG * floor, self._levels / floor, 1)
        kept = without_leakage(self._bins, weights, lasting, floor, self._screen_windows(windows))
        too_few = kept.sum(axis=1) < weights.sum(axis=1) * (1 - _MOST_LASTING_LOSS)
        return np.where(too_few[:, None], weights, kept)

    def __call__(self, spectra: Spectra, converter: Input) -> Ratios:
        clipped, averaged, overloaded = self._clipped(spectra, converter)
        spectrum, count = spectra.mean_of(averaged), int(np.count_nonzero(averaged))
        levels, guard, guard_m, gain = self._measure_floor(spectrum, count)
        weights, channel_m, spoiled, swamped = self._weigh_channels(spectrum, levels * gain, count)
        if weights is not self._weighing.weights or guard is not self._weighing.guard:
            self._weighing = _Weighing(weights, guard, self._shape)
        variance = self._shape.variance(self._weighing.exposure)
        dead = np.count_nonzero(spectra.mean < _DEAD * levels) > _DEAD_SHARE * len(levels)

        sums, has_guard = spectra.weigh(self._weighing.rows.over(levels)), self._weighing.has_guard
        energies, floor = (sums[:-1], sums[-1]) if has_guard else (sums, np.ones(spectra.windows))
        ratios, mean, (lowest, usual, highest) = _over_floor(energies, floor)
        # An impulse has a spectrum of its own, which the guard cannot cancel.
        limit = max(_DISTURBED, noise_ceiling(guard_m))
        least, most = _DEAD / limit * usual, limit * usual
        if least <= lowest and highest <= most and not np.count_nonzero(clipped):
            usable = np.ones(ratios.shape, bool)
        else:
            disturbed = clipped | (floor > most) | (floor < least)
            usable, mean = self._usable(spectra, energies, ratios, disturbed, averaged)

        blind = usual > _SWAMPED or (self._guarded and not has_guard)
        status = [
            "clipping" if overloaded else "swamped" if lost or blind else "ok"
            for lost in swamped.tolist()
        ]
        # With the reference lost, the calibrated level still shows a strong transmitter,
        # provided that it is not just the spill of a stronger one outside the channel.
        over_noise = mean / gain
        for channel in [index for index, each in enumerate(status) if each != "ok"]:
            capture = float(spectra.mean.sum()) / (len(levels) * self._typical)
            if mean[channel] > max(_STRONG, capture * _SPILL_SHARE):
                ratios[channel], usable[channel], status[channel] = energies[channel], True, "ok"
                over_noise[channel] = mean[channel]
        if pushed := self._pushed_floor(spectrum, count, gain if has_guard else None):
            # The converter's own noise does not follow the gain, so only a strong channel counts.
            strong = mean > max(pushed / HELD, self._power(spectrum) * _SPILL_SHARE)
            status = ["ok" if each else "swamped" for each in strong]
            ratios[strong], usable[strong] = energies[strong] / pushed, True
            over_noise = mean / pushed
        elif dead:
            status = ["dead"] * len(status)
        return Ratios(
            windows=ratios,
            usable=usable,
            mean=over_noise,
            channel_m=channel_m,
            guard_m=guard_m,
            variance=variance,
            spectrum=spectrum / gain,
            noise=self.channel_noise * gain,
            status=status,
            spoiled=spoiled,
        )

    def _clipped(self, spectra: Spectra, converter: Input) -> tuple[Mask, Mask, bool]:
        """The windows that clipped, those to average, and whether too many clipped to leave out.

        Clipping spreads a signal across the band, so such windows say nothing of the floor.
        """
        clipped = converter.clipped_windows
        if not np.count_nonzero(clipped):
            return clipped, ~clipped, False
        clipped = spectra.totals(clipped) > _DISTURBED * self._typical
        overloaded = int(np.count_nonzero(clipped)) > len(clipped) * _MOST_CLIPPED
        return clipped, ~clipped | overloaded, overloaded

    def _power(self, spectrum: Floats) -> float:
        """The capture's power over its calibration, less the spurs, which outlast an antenna."""
        return float(np.maximum(spectrum - self._lines, 0).sum()) / self._floor_power

    def _pushed_floor(self, spectrum: Floats, windows: int, gain: float | None) -> float | None:
        """The floor over its calibration, if a signal has pushed it too far down to measure by.

        `gain` is the guard's, which cancels a smaller push by itself.
        """
        if gain is not None and gain > _DEAD / HELD:
            return None
        floor = floor_of(spectrum / self._levels, self._screen_windows(windows))
        limit = 1 / noise_ceiling(_FLOOR_WORTH * len(spectrum) * windows)
        if floor > min(limit, HELD if gain is None else _DEAD / HELD):
            return None
        power = self._power(spectrum)
        return floor if power > max(HELD, floor / HELD) else None

    def _usable(
        self, spectra: Spectra, energies: Floats, ratios: Floats, disturbed: Mask, averaged: Mask
    ) -> tuple[Mask, Floats]:
        """The windows that count, and each channel's mean energy over those not set aside."""
        # A disturbance that is strongest in the channel is a transmitter there.
        dominant = energies > _DOMINANT_SHARE / self._typical * spectra.totals(disturbed)
        usable = ~disturbed | (dominant & (ratios > _STRONG))
        counted = usable | averaged
        return usable, np.vecdot(energies, counted) / counted.sum(axis=1)

    def _screen_windows(self, windows: int) -> float:
        """How many windows a comparison with the levels is worth, given their own error."""
        return 1 / (1 / windows + 1 / self._level_windows)

    def _measure_floor(self, spectrum: Floats, windows: int) -> tuple[Floats, Floats, float, float]:
        """Present levels up to a gain, the guard's weights and effective count, and that gain."""
        levels = self._levels * self._shape.shape
        relative = spectrum / levels
        quiet = self._guard
        if np.count_nonzero(quiet) >= MIN_GUARD_BINS:
            quiet = quiet_guard(
                relative, quiet, self._screen_windows(windows), self._bins.redundancy
            )
        self.guard_in_use = quiet
        count = int(np.count_nonzero(quiet))
        whole = quiet is self._guard
        guard = self._guard_shares if whole else quiet / max(count, 1)
        if count < MIN_GUARD_BINS or not (gain := float(guard @ relative)):
            return levels, np.zeros_like(levels), math.inf, 1.0
        guard_m = self._guard_m if whole else float(self._bins.effective_count(guard))
        # A burst's splatter is not the floor's shape.
        if _DEAD < gain < _SWAMPED:
            self._shape.update(relative / gain, guard, guard_m * windows)
            levels = self._levels * self._shape.shape
        return levels, guard, guard_m, float(guard @ (spectrum / levels))

    def _weigh_channels(
        self, spectrum: Floats, noise: Floats, windows: int
    ) -> tuple[Weights, Floats, Mask, Mask]:
        """Weights that add up to 1, their effective counts, the bins lost, the channels lost."""
        weights = without_leakage(
            self._bins, self._weights, spectrum / noise, noise, self._screen_windows(windows)
        )
        if weights is self._weights:
            none_lost = np.zeros(len(noise), bool), np.zeros(len(weights), bool)
            return self._shares, self.channel_m, *none_lost
        lost = weights < self._weights
        channel_m, cut = self.channel_m.copy(), lost.any(axis=1)
        channel_m[cut] = self._bins.effective_count(weights[cut])
        swamped = channel_m < np.maximum(self.channel_m * _LEAST_KEPT_SHARE, _LEAST_KEPT_M)
        weights[swamped], channel_m[swamped] = self._weights[swamped], self.channel_m[swamped]
        return _shares(weights), channel_m, np.asarray(lost.any(axis=0)), swamped


def _over_floor(energies: Floats, floor: Floats) -> tuple[Floats, Floats, list[float]]:
    """Each window's ratios, each channel's mean energy, and the floor's least, median and most."""
    if core := library.in_use():
        return compiled.over_floor(core, energies, floor, TINY)
    levels = np.sort(floor)[[0, len(floor) // 2, -1]].tolist()
    return energies * (1 / np.maximum(floor, TINY)), energies.mean(axis=1), levels


def _shares(weights: Floats) -> Weights:
    return Weights.of(weights / weights.sum(axis=1, keepdims=True))

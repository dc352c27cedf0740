"""The noise references: each window's channel energy over what noise alone would give."""

import math
from dataclasses import dataclass

import numpy as np

from node_agent.noise.bins import MIN_GUARD_BINS, Bins, Mask
from node_agent.noise.screening import quiet_guard, without_leakage
from node_agent.noise.shape import ShapeFilter
from node_agent.sensing.energies import Floats, Input, Spectra

# A floor this far under or over its calibration is no gain drift.
_DEAD = 0.1
_SWAMPED = 10.0
# A window this much stronger than the rest holds an impulse or a burst.
_DISTURBED = 2.0
# A channel this far over the noise holds a source, whatever else is wrong.
_STRONG = 4.0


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


class CaptureReference:
    """`known` for a channel that is the whole capture, which needs no FFT."""

    def __init__(self, window: int, level: float) -> None:
        self.channel_m, self._level = np.array([window - 1.0]), level
        self.channel_noise = np.array([level])

    def __call__(self, powers: Spectra, _: Input) -> Ratios:
        ratios = powers.weigh(np.array([[1 / self._level]]))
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
    """`guard`, or `known` for channels within the capture."""

    def __init__(
        self, bins: Bins, levels: Floats, level_windows: float, windows: int, *, guarded: bool
    ) -> None:
        self._bins, self._guarded = bins, guarded
        # Dividing by a mean of n windows gives too much on average, by n / (n - 1).
        self._levels = levels / (1 - 1 / max(level_windows, 2))
        self._level_windows = level_windows
        self._typical = float(np.median(levels))
        weights, guard = bins.weights(levels, level_windows)
        self._weights = self._without_lasting_leakage(weights, windows)
        self.channel_m = bins.effective_count(self._weights)
        self.channel_noise = bins.channels @ levels / bins.size
        self._guard, self._guard_m = (guard > 0) & guarded, float(bins.effective_count(guard))
        self._shape = ShapeFilter(bins.frequencies, 1 / max(self._guard_m * windows, 1))
        self.guard_in_use: Mask = self._guard

    def _without_lasting_leakage(self, weights: Floats, windows: int) -> Floats:
        """A neighbour that was on throughout the calibration may still fade or stop."""
        floor = np.full_like(self._levels, self._typical)
        lasting = np.where(self._levels > _STRONG * floor, self._levels / floor, 1)
        kept = without_leakage(self._bins, weights, lasting, floor, self._screen_windows(windows))
        return np.where((kept.sum(axis=1) < weights.sum(axis=1) / 2)[:, None], weights, kept)

    def __call__(self, spectra: Spectra, converter: Input) -> Ratios:
        # Clipping spreads a signal across the band, so such windows say nothing of the floor.
        clipped = spectra.totals(converter.clipped_windows) > _DISTURBED * self._typical
        overloaded = np.count_nonzero(clipped) > len(clipped) / 2
        averaged = ~clipped | overloaded
        spectrum, count = spectra.mean_of(averaged), int(averaged.sum())
        levels, guard, guard_m, gain = self._measure_floor(spectrum, count)
        weights, channel_m, spoiled, swamped = self._weigh_channels(spectrum, levels * gain, count)

        if guard.any():
            sums = spectra.weigh(np.vstack([weights, guard]) / levels)
            energies, floor = sums[:-1], sums[-1]
        else:
            energies, floor = spectra.weigh(weights / levels), np.ones(spectra.windows)
        ratios = energies / np.maximum(floor, 1e-30)
        usual = float(np.partition(floor, len(floor) // 2)[len(floor) // 2])
        # An impulse has a spectrum of its own, which the guard cannot cancel.
        limit = max(_DISTURBED, (1 + 2 / math.sqrt(guard_m)) ** 3)
        disturbed = clipped | (floor > limit * usual) | (floor < _DEAD / limit * usual)
        usable, mean = self._usable(spectra, energies, ratios, disturbed, averaged)

        swamped |= usual > _SWAMPED or (self._guarded and not guard.any())
        status = ["clipping" if overloaded else "swamped" if lost else "ok" for lost in swamped]
        # With the reference lost, the calibrated level still shows a source that is strong,
        # provided that it is not just the spill of a stronger one outside the channel.
        capture = float(spectra.mean.sum()) / (len(levels) * self._typical)
        strong = (swamped | overloaded) & (mean > max(_STRONG, capture / 2))
        for channel in np.flatnonzero(strong):
            ratios[channel], usable[channel], status[channel] = energies[channel], True, "ok"
        if np.count_nonzero(spectra.mean < _DEAD * levels) > 0.75 * len(levels):
            status = ["dead"] * len(status)
        return Ratios(
            windows=ratios,
            usable=usable,
            mean=np.where(strong, mean, mean / gain),
            channel_m=channel_m,
            guard_m=guard_m,
            variance=self._shape.variance(weights, guard),
            spectrum=spectrum / gain,
            noise=self.channel_noise * gain,
            status=status,
            spoiled=spoiled,
        )

    def _usable(
        self, spectra: Spectra, energies: Floats, ratios: Floats, disturbed: Mask, averaged: Mask
    ) -> tuple[Mask, Floats]:
        """The windows that count, and each channel's mean energy over those not set aside."""
        if not disturbed.any():
            return np.ones(ratios.shape, bool), energies.sum(axis=1) / spectra.windows
        # A disturbance that is strongest in the channel is the source.
        dominant = energies > 0.9 / self._typical * spectra.totals(disturbed)
        usable = ~disturbed | (dominant & (ratios > _STRONG))
        counted = usable | averaged
        return usable, np.vecdot(energies, counted) / counted.sum(axis=1)

    def _screen_windows(self, windows: int) -> float:
        """The levels' own error is in every comparison with them."""
        return 1 / (1 / windows + 1 / self._level_windows)

    def _measure_floor(self, spectrum: Floats, windows: int) -> tuple[Floats, Floats, float, float]:
        """Today's levels up to a gain, the guard's weights and effective count, and that gain."""
        levels = self._levels * self._shape.shape
        relative = spectrum / levels
        quiet = self._guard
        if np.count_nonzero(quiet) >= MIN_GUARD_BINS:
            quiet = quiet_guard(
                relative, quiet, self._screen_windows(windows), self._bins.redundancy
            )
        self.guard_in_use = quiet
        count = np.count_nonzero(quiet)
        if count < MIN_GUARD_BINS or not relative[quiet].any():
            return levels, np.zeros_like(levels), math.inf, 1.0
        guard = quiet / count
        guard_m = (
            self._guard_m if quiet is self._guard else float(self._bins.effective_count(guard))
        )
        gain = float(guard @ relative)
        # A burst's splatter is not the floor's shape.
        if _DEAD < gain < _SWAMPED:
            self._shape.update(relative / gain, guard, guard_m * windows)
            levels = self._levels * self._shape.shape
        return levels, guard, guard_m, float(guard @ (spectrum / levels))

    def _weigh_channels(
        self, spectrum: Floats, noise: Floats, windows: int
    ) -> tuple[Floats, Floats, Mask, Mask]:
        """Weights that add up to 1, their effective counts, the bins lost, the channels lost."""
        weights = without_leakage(
            self._bins, self._weights, spectrum / noise, noise, self._screen_windows(windows)
        )
        channel_m, spoiled = self.channel_m, np.zeros(len(noise), bool)
        swamped = np.zeros(len(weights), bool)
        if weights is not self._weights:
            channel_m = self._bins.effective_count(weights)
            spoiled |= (weights < self._weights).any(axis=0)
            swamped = channel_m < np.maximum(self.channel_m / 4, 0.9)
            weights[swamped], channel_m[swamped] = self._weights[swamped], self.channel_m[swamped]
        return weights / weights.sum(axis=1, keepdims=True), channel_m, spoiled, swamped

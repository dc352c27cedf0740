"""Measure a receiver's noise during a silence, and notice when it was no silence."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincinv

from bandwatch.units import format_hz, to_db
from node_agent.calibration.stored import Calibration, ChannelNull
from node_agent.noise.bins import Mask, running_median
from node_agent.noise.capture import Capture
from node_agent.noise.reference import CaptureReference, Ratios, SpectrumReference
from node_agent.noise.scores import normal_scores, window_variance
from node_agent.sensing.energies import Floats, Input, Spectra

MIN_WINDOWS = 16
MAX_EPOCHS = 4096
# Bounds on memory, in values: whole epochs kept for first levels, and all that is kept by epoch.
_HELD_VALUES = 2**21
_KEPT_VALUES = 2**21
_BURST_SIGMAS = 5.0
# A channel this far above the spectrum around it looks occupied.
_HUMP_DB = 0.5
_LINE_DB = 6.0
# With bursts in more epochs than this leaves, weaker ones are likely to hide in the rest.
_LEAST_QUIET = 0.75
# Noise alone is never this much less steady than the textbook says.
_UNSTEADY = 10.0


class Calibrator:
    """Measures a calibration. Feed it epochs until it returns one.

    The first epochs give rough levels. Every epoch then runs through the very reference that
    will use the calibration, so that the null distribution is measured and not assumed.
    """

    def __init__(self, capture: Capture, seconds: float) -> None:
        self._capture = capture
        profile = capture.profile
        per_epoch = capture.members.shape[1] + len(capture.channels) * profile.windows
        most = min(MAX_EPOCHS, max(_KEPT_VALUES // per_epoch, 8))
        asked = int(seconds / profile.epoch_s + 1e-6)
        self.epochs = max(min(asked, most), math.ceil(MIN_WINDOWS / profile.windows))
        self.done = 0
        self._held: list[tuple[Spectra, Input]] = []
        self._reference: CaptureReference | SpectrumReference | None = None
        self._ratios: list[Ratios] = []

    def add(self, spectra: Spectra, converter: Input, now_s: float) -> Calibration | None:
        self.done += 1
        self._held.append((spectra.copy(), converter))
        if self._reference is None:
            held_values = self.done * spectra.windows * len(spectra.mean)
            if held_values < _HELD_VALUES and self.done < self.epochs:
                return None
            means = np.array([held.mean for held, _ in self._held])
            levels, epochs = self._levels(means, np.ones(means.shape, bool))
            self._reference = self._capture.reference(levels, epochs * spectra.windows)
        self._ratios += [self._reference(*held) for held in self._held]
        self._held.clear()
        return self._finish(now_s) if self.done >= self.epochs else None

    def _levels(
        self, means: Floats, exact: Mask, screen: Mask | bool = True
    ) -> tuple[Floats, float]:
        """The mean of each bin over its `exact` epochs, less bursts where `screen` says so."""
        shape = self._capture.level_m * self._capture.profile.windows
        # The lower quartile is still noise when a source is on for most of the time.
        usual = np.quantile(means, 0.25, axis=0) * shape / gammaincinv(shape, 0.25)
        reach = (1 + 2 * math.sqrt((1 + 2 / len(means)) / shape)) ** 3
        keep = exact & ((means <= usual * max(reach, 1.5)) | ~np.asarray(screen))
        keep[:, ~keep.any(axis=0)] = True
        levels = np.average(means, axis=0, weights=keep)
        return np.maximum(levels, max(levels.max() * 1e-12, 1e-30)), float(keep.sum(axis=0).mean())

    def _finish(self, now_s: float) -> Calibration:
        capture = self._capture
        fits = [_fit_null(self._ratios, index) for index in range(len(capture.channels))]
        bursts = ~np.array([quiet for _, quiet in fits])
        spoiled = (bursts.T @ capture.members) | np.array([r.spoiled for r in self._ratios])
        levels, epochs = self._levels(
            np.array([r.spectrum for r in self._ratios]), ~spoiled, capture.members.sum(axis=0) == 0
        )
        level_windows = epochs * capture.profile.windows
        warnings, suspect = [], False
        for index, (null, quiet) in enumerate(fits):
            sign = self._sign_of_source(index, levels, level_windows, null)
            suspect |= sign is not None or bool(quiet.mean() < _LEAST_QUIET)
            if sign is None and not quiet.all():
                sign = f"was disturbed in {(~quiet).sum()} of {len(quiet)} epochs, now left out,"
            name = capture.channels[index].name
            if sign is not None:
                warnings.append(f"channel {name!r} {sign} in calibration, as if a source was on")
            elif line := self._strongest_line(index, levels, level_windows):
                warnings.append(
                    f"channel {name!r} had {line} in calibration, which is taken for a spur and "
                    "ignored; if it is a source, calibrate while it is off"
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
        heights = lines / floor * (bins.channels[index] & (bins.frequencies != 0))
        if (height_db := to_db(float(heights.max()))) < _LINE_DB:
            return None
        offset_hz = round(bins.frequencies[heights.argmax()] * setup.rate_hz, -2)
        return f"a line of {height_db:.0f} dB at {format_hz(offset_hz)}Hz from the centre"

    def _sign_of_source(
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
        floor = running_median(levels[free], max(len(inside) // 2, 4))
        # The higher side decides, so that a sloping floor is not taken for a source.
        sides = np.clip(np.searchsorted(free, inside[0]) + np.array([-1, 0]), 0, len(free) - 1)
        around = max(np.median(levels[free]), *np.minimum(floor[sides], 2 * np.median(floor)))
        hump_db = to_db(float(np.median(levels[inside]) / around))
        if hump_db > _HUMP_DB + to_db(1 + 6 / math.sqrt(level_windows * len(inside))):
            return f"stood {hump_db:.1f} dB above the spectrum around it"
        return None


def _fit_null(epochs: Sequence[Ratios], index: int) -> tuple[ChannelNull, Mask]:
    """One channel's null distribution, and the epochs that were quiet enough to measure it."""
    ratios = np.array([epoch.windows[index] for epoch in epochs])
    usable = np.array([epoch.usable[index] for epoch in epochs])
    channel_m = np.array([[epoch.channel_m[index]] for epoch in epochs])
    guard_m = np.array([[epoch.guard_m] for epoch in epochs])
    means = np.maximum([epoch.mean[index] for epoch in epochs], 1e-30)
    variance = float(np.median(window_variance(channel_m, guard_m, 1.0)))
    windows = ratios.shape[1]

    quiet = _without_bursts(np.log(means), math.sqrt(variance / windows))
    measured = np.array([epoch.status[index] == "ok" for epoch in epochs])
    if (quiet & measured).any():
        quiet &= measured
    ratios, usable, channel_m, guard_m = (a[quiet] for a in (ratios, usable, channel_m, guard_m))
    if usable.sum() < 2:
        usable[:] = True

    level = math.log(means[quiet].mean())
    offset, dispersion = level, 1.0
    for _ in range(5):
        scores = normal_scores(
            ratios * math.exp(-offset), channel_m / dispersion, guard_m / dispersion
        )
        offset += float(np.clip(scores[usable].mean() * math.sqrt(variance * dispersion), -1, 1))
        # Below half a degree of freedom the scores mean nothing.
        dispersion = float(np.clip(dispersion * scores[usable].var(), 0.25, 2 * channel_m.min()))

    count = len(ratios)
    epoch_variance = variance * dispersion / windows
    wander, freedom = 0.0, max(float(usable.sum()) - 1, 1)
    if count > 1:
        excess = float((scores * usable).mean(axis=1).var(ddof=1)) * windows - 1
        # Few epochs give a rough variance, so only an excess beyond its own error counts.
        if excess > 1.5 * math.sqrt(2 / (count - 1)):
            wander, freedom = excess * epoch_variance, count - 1
    # Noise is seldom steadier than the textbook, so a low estimate is taken at its upper bound.
    dispersion = max(dispersion, min(dispersion * (1 + 2 * math.sqrt(2 / usable.sum())), 1))
    null = ChannelNull(
        # The final levels hold the mean, which leaves only the scores' own bias.
        offset=offset - level,
        offset_variance=(epoch_variance + wander) / count,
        dispersion=dispersion,
        wander=wander,
        freedom=freedom,
    )
    return null, quiet


def _without_bursts(values: Floats, least_spread: float) -> Mask:
    """Grow the quiet set upwards from the lower half, for a source only adds power."""
    # The exception is a first epoch in which the receiver had not yet settled.
    if len(values) > 3:
        rest = _grow_upwards(values[1:], least_spread)
        calm = values[1:][rest]
        if values[0] < calm.mean() - _BURST_SIGMAS * _spread(calm, least_spread):
            return np.append(False, rest)
    return _grow_upwards(values, least_spread)


def _spread(values: Floats, least: float) -> float:
    return max(float(values.std()), least) * math.sqrt(1 + 1 / len(values))


def _grow_upwards(values: Floats, least_spread: float) -> Mask:
    ordered = np.sort(values)
    count = (len(values) + 1) // 2
    while count < len(values):
        limit = ordered[:count].mean() + _BURST_SIGMAS * _spread(ordered[:count], least_spread)
        if ordered[count] > limit:
            break
        count = int(np.searchsorted(ordered, limit, side="right"))
    return values <= ordered[count - 1]

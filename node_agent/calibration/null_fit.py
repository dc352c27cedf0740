"""Fit a channel's null distribution to the epochs of a calibration, less those with bursts."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bandwatch.arrays import Floats, Mask
from node_agent.calibration.stored import ChannelNull
from node_agent.noise.gamma import TINY
from node_agent.noise.reference import Ratios
from node_agent.noise.scores import Null, normal_scores, window_variance

# An epoch this many standard deviations above the quieter ones is a burst. Noise does that about
# once in a thousand calibrations of the greatest length, so its own tail stays in.
_BURST_SIGMAS = 5.0
# A first epoch is called unsettled only against at least this many others.
_LEAST_OTHER_EPOCHS = 3
# The offset and the dispersion depend on each other only weakly, so a few passes settle both.
_FIT_PASSES = 5
# Scores are linear in the log ratio only near the null, so a pass moves the offset 4.3 dB at most.
_MAX_OFFSET_STEP = 1.0
# Anything much steadier than Gaussian noise is a carrier, and would make the scores too large.
_LEAST_DISPERSION = 0.25
# Below this Gamma shape, which is one degree of freedom, the scores mean nothing.
_LEAST_M = 0.5
# Variance between epochs counts as wander when it is this many standard errors too high. Missed
# wander costs false alarms, so the bar is low: about one steady calibration in twelve passes it.
_WANDER_SIGMAS = 1.5
# Noise is seldom steadier than Gaussian, so a dispersion under 1 is raised towards 1 by this many
# standard errors.
_DISPERSION_SIGMAS = 2


def cautious_null(
    dispersion: Floats, excess: Floats, epoch_variance: float, epochs: float, windows: float
) -> Null:
    """The nulls, with no offset, for what calibrations measured. Doubt goes to the higher variance.

    `excess` is the variance between the `epochs` over `epoch_variance`, less 1. `windows` counts
    those of all the epochs.
    """
    wanders = (excess > _WANDER_SIGMAS * math.sqrt(2 / max(epochs - 1, 1))) & (epochs > 1)
    wander = np.where(wanders, excess * epoch_variance, 0.0)
    upper_bound = dispersion * (1 + _DISPERSION_SIGMAS * math.sqrt(2 / windows))
    return Null(
        offset=np.zeros_like(wander),
        offset_variance=(epoch_variance + wander) / epochs,
        dispersion=np.maximum(dispersion, np.minimum(upper_bound, 1)),
        wander=wander,
        freedom=np.where(wanders, epochs - 1, max(windows - 1, 1)),
    )


def fit_null(epochs: Sequence[Ratios], index: int) -> tuple[ChannelNull, Mask]:
    """One channel's null distribution, and the epochs that were quiet enough to measure it."""
    ratios = np.array([epoch.windows[index] for epoch in epochs], float)
    usable = np.array([epoch.usable[index] for epoch in epochs])
    channel_m = np.array([[epoch.channel_m[index]] for epoch in epochs])
    guard_m = np.array([[epoch.guard_m] for epoch in epochs])
    means = np.maximum([epoch.mean[index] for epoch in epochs], TINY)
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
    for _ in range(_FIT_PASSES):
        scores = normal_scores(
            ratios * math.exp(-offset), channel_m / dispersion, guard_m / dispersion
        )
        step = scores[usable].mean() * math.sqrt(variance * dispersion)
        offset += float(np.clip(step, -_MAX_OFFSET_STEP, _MAX_OFFSET_STEP))
        most = channel_m.min() / _LEAST_M
        dispersion = float(np.clip(dispersion * scores[usable].var(), _LEAST_DISPERSION, most))

    count = len(ratios)
    excess = (scores * usable).mean(axis=1).var(ddof=1) * windows - 1 if count > 1 else 0.0
    epoch_variance = variance * dispersion / windows
    null = cautious_null(
        np.array([dispersion]), np.array([excess]), epoch_variance, count, float(usable.sum())
    )
    # The final levels hold the mean, which leaves only the scores' own bias.
    return ChannelNull.of(replace(null, offset=np.array([offset - level])), 0), quiet


def _without_bursts(values: Floats, least_spread: float) -> Mask:
    """Grow the quiet set upwards from the lower half, for a transmitter only adds power."""
    # The exception is a first epoch in which the receiver had not yet settled.
    if len(values) > _LEAST_OTHER_EPOCHS:
        rest = _grow_upwards(values[1:], least_spread)
        others = values[1:][rest]
        if values[0] < others.mean() - _BURST_SIGMAS * _spread(others, least_spread):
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

"""Map ratios through their null distribution to normal scores, and those to Gamma(M, 1).

Both maps rest on the cube root of a Gamma variable, which is normal to a very good
approximation. They are closed forms that stay finite for any signal, and their small errors
have the same sign, so they largely cancel.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bandwatch.arrays import Floats
from node_agent.core import library
from node_agent.core import scores as compiled
from node_agent.noise.gamma import EXACT_M, root_moments
from node_agent.noise.reference import Ratios

# Paulson's formula has a pole where the guard's energy would be 0. Its inverse goes only this
# share of the way there.
_POLE_SHARE = 0.9


@dataclass(frozen=True)
class Null:
    """How each channel's ratios behave under noise alone, as measured."""

    offset: Floats
    """The log ratio's shift from the textbook distribution."""
    offset_variance: Floats
    """The error of `offset`."""
    dispersion: Floats
    """A window's variance over the textbook one: M divided by the effective M."""
    wander: Floats
    """The variance of the log ratio between epochs, beyond what the windows explain."""
    freedom: Floats
    """The degrees of freedom behind these variances."""


def window_variance(channel_m: Floats, guard_m: ArrayLike, dispersion: ArrayLike) -> Floats:
    """The variance of one window's log ratio."""
    return (1 / channel_m + 1 / np.asarray(guard_m)) * np.asarray(dispersion)


def _moments(channel_m: ArrayLike, guard_m: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
    """The mean and the variance of the channel's cube root, and then those of the guard's."""
    return *root_moments(channel_m), *root_moments(np.minimum(guard_m, EXACT_M))


def normal_scores(
    ratios: Floats, channel_m: ArrayLike, guard_m: ArrayLike, factor: Floats | float = 1.0
) -> Floats:
    """Standard normal where factor·ratios is F(2·channel_m, 2·guard_m): Paulson's formula."""
    moments = _moments(channel_m, guard_m)
    channel_mean, channel_variance, guard_mean, guard_variance = moments
    shapes = {channel_mean.shape, guard_mean.shape, np.shape(factor)}
    by_row = np.ndim(ratios) == 2 and shapes <= {(), (len(ratios), 1)}
    if by_row and (core := library.in_use()):
        return compiled.normal_scores(core, ratios, moments, factor)
    roots = np.cbrt(ratios * factor)
    return (guard_mean * roots - channel_mean) / np.sqrt(
        guard_variance * roots**2 + channel_variance
    )


def ratios_of_scores(scores: Floats, channel_m: ArrayLike, guard_m: ArrayLike) -> Floats:
    """The inverse of `normal_scores`."""
    channel_mean, channel_variance, guard_mean, guard_variance = _moments(channel_m, guard_m)
    reach = _POLE_SHARE * guard_mean / np.sqrt(guard_variance)
    scores = np.clip(scores, -reach, reach)
    lead = guard_mean**2 - scores**2 * guard_variance
    spread = np.sqrt(lead * channel_variance + channel_mean**2 * guard_variance)
    roots = np.maximum((guard_mean * channel_mean + scores * spread) / lead, 0)
    return roots * roots * roots


@dataclass(frozen=True)
class Scored:
    """One epoch measured against the null: scores for the fit, and a shift for the tracker."""

    scores: Floats
    """[channels, L], independent and standard normal under noise alone."""
    shift: Floats
    """The epoch's log ratio less the null's offset."""
    shift_variance: Floats
    """The variance of `shift` under noise alone, given the offset."""


class Scorer:
    """Scores epochs against a null whose log ratio may be too low by up to `margin`."""

    def __init__(self, margin: Floats | float) -> None:
        self._margin = margin
        self._last: tuple[Null, Floats, float] | None = None
        self._table: Floats = np.empty(0)

    def __call__(self, ratios: Ratios, null: Null) -> Scored:
        if core := library.in_use():
            given = ratios.windows, ratios.usable, ratios.variance, self._table_for(ratios, null)
            return Scored(*compiled.score(core, *given))
        scores = normal_scores(ratios.windows, *self._distribution(ratios, null)) * ratios.usable
        variance = window_variance(ratios.channel_m, ratios.guard_m, null.dispersion)
        scored = shrink_mean(scores, variance, null, ratios.variance)
        return Scored(scored.scores, scored.shift + self._margin, scored.shift_variance)

    def _distribution(self, ratios: Ratios, null: Null) -> tuple[Floats, Floats, Floats]:
        """The arguments of `normal_scores`, as columns."""
        dispersion, factor = null.dispersion[:, None], np.exp(-null.offset - self._margin)
        return ratios.channel_m[:, None] / dispersion, ratios.guard_m / dispersion, factor[:, None]

    def _table_for(self, ratios: Ratios, null: Null) -> Floats:
        """What the core needs of each channel. That seldom changes from one epoch to the next."""
        last, self._last = self._last, (null, ratios.channel_m, ratios.guard_m)
        if last and last[0] is null and last[1] is ratios.channel_m and last[2] == ratios.guard_m:
            return self._table
        channel_m, guard_m, factor = self._distribution(ratios, null)
        variance = window_variance(ratios.channel_m, ratios.guard_m, null.dispersion)
        rest = variance, null.wander, null.offset_variance, null.freedom, self._margin
        columns = *_moments(channel_m, guard_m), factor, *np.broadcast_arrays(*rest)
        self._table = np.column_stack(columns)
        return self._table


def shrink_mean(
    scores: Floats, variance: Floats, null: Null, reference_variance: Floats | float = 0.0
) -> Scored:
    """Allow for the errors that shift all windows of an epoch alike, by shrinking their mean.

    That leaves independent standard scores, for which the paper's threshold is exact. `scores` is
    [rows, L], and `variance` is that of one window's log ratio in each row.
    """
    windows = scores.shape[1]
    shift_variance = variance / windows + null.wander + reference_variance
    mean = scores.sum(axis=1) / windows
    shift = mean * np.sqrt(variance)
    t = shift / np.sqrt(shift_variance + null.offset_variance)
    change = _t_to_normal(t, null.freedom) / math.sqrt(windows) - mean
    return Scored(scores + change[:, None], shift, shift_variance)


def _t_to_normal(t: Floats, freedom: Floats) -> Floats:
    """Allow for variances that are only estimates: Wallace's approximation to Student's t."""
    return np.sign(t) * np.sqrt((freedom - 0.5) * np.log1p(t**2 / freedom))


class NoiseUnits:
    """Turns standard normal scores into Gamma(M, 1), with one M for each channel."""

    def __init__(self, m: ArrayLike, most_over_noise: float = math.inf) -> None:
        m = np.asarray(m, float)
        mean, variance = root_moments(m)
        self._table = np.column_stack([m, mean, np.sqrt(variance), m * most_over_noise])

    def __call__(self, scores: Floats) -> Floats:
        if scores.shape[:-1] == (len(self._table),) and (core := library.in_use()):
            return compiled.noise_units(core, scores, self._table)
        m, mean, deviation, most = self._table.T[:, :, None]
        roots = np.maximum(deviation * scores + mean, 0)
        return np.minimum(m * roots * roots * roots, most)

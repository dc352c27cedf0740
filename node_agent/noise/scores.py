"""Map ratios through their null distribution to normal scores, and those to Gamma(M, 1).

Both maps rest on the cube root of a Gamma variable, which is normal to a very good
approximation. They are closed forms that stay finite for any source, and their small errors
have the same sign, so they largely cancel.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import poch

from node_agent.noise.reference import Ratios
from node_agent.sensing.energies import Floats

# Stands for an exact reference: large enough to add nothing, small enough to compute with.
_EXACT_M = 1e12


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


def _root_moments(m: ArrayLike) -> tuple[Floats, Floats]:
    """The mean and the variance of (Gamma(m, 1) / m)^(1/3)."""
    m = np.asarray(m, float)
    root = np.cbrt(m)
    mean = poch(m, 1 / 3) / root
    # The exact variance is a small difference of numbers near 1, so large m takes the limit.
    return mean, np.where(m > 1e4, 1 / (9 * m), poch(m, 2 / 3) / root**2 - mean**2)


def window_variance(channel_m: Floats, guard_m: ArrayLike, dispersion: ArrayLike) -> Floats:
    """The variance of one window's log ratio."""
    return (1 / channel_m + 1 / np.asarray(guard_m)) * np.asarray(dispersion)


def normal_scores(ratios: Floats, channel_m: ArrayLike, guard_m: ArrayLike) -> Floats:
    """Standard normal where the ratios are F(2·channel_m, 2·guard_m): Paulson's formula."""
    channel_mean, channel_variance = _root_moments(channel_m)
    guard_mean, guard_variance = _root_moments(np.minimum(guard_m, _EXACT_M))
    roots = np.cbrt(ratios)
    return (guard_mean * roots - channel_mean) / np.sqrt(
        guard_variance * roots**2 + channel_variance
    )


@dataclass(frozen=True)
class Scored:
    scores: Floats
    """[channels, L], independent and standard normal under noise alone."""
    shift: Floats
    """The epoch's log ratio less the null's offset."""
    shift_variance: Floats
    """The variance of `shift` under noise alone, given the offset."""


def score(ratios: Ratios, null: Null, margin: float) -> Scored:
    """Score one epoch against a null whose log ratio may be too low by up to `margin`."""
    dispersion = null.dispersion[:, None]
    scores = normal_scores(
        ratios.windows * np.exp(-null.offset - margin)[:, None],
        ratios.channel_m[:, None] / dispersion,
        ratios.guard_m / dispersion,
    )
    scores *= ratios.usable
    windows = scores.shape[1]
    variance = window_variance(ratios.channel_m, ratios.guard_m, null.dispersion)
    shift_variance = variance / windows + null.wander + ratios.variance
    mean = scores.sum(axis=1) / windows
    shift = mean * np.sqrt(variance)
    # The calibration's error is common to all windows, so it widens only their mean. Narrowing
    # that again leaves independent standard scores, for which the paper's threshold is exact.
    t = shift / np.sqrt(shift_variance + null.offset_variance)
    scores += (_t_to_normal(t, null.freedom) / math.sqrt(windows) - mean)[:, None]
    return Scored(scores, shift + margin, shift_variance)


def _t_to_normal(t: Floats, freedom: Floats) -> Floats:
    """Allow for variances that are only estimates: Wallace's approximation to Student's t."""
    return np.sign(t) * np.sqrt((freedom - 0.5) * np.log1p(t**2 / freedom))


class NoiseUnits:
    """Turns standard normal scores into Gamma(M, 1), with one M for each channel."""

    def __init__(self, m: ArrayLike) -> None:
        self._m = np.asarray(m, float)[:, None]
        self._mean, variance = _root_moments(self._m)
        self._deviation = np.sqrt(variance)

    def __call__(self, scores: Floats) -> Floats:
        roots = np.maximum(self._mean + self._deviation * scores, 0)
        return self._m * roots * roots * roots

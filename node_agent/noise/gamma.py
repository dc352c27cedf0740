"""The cube root of a Gamma variable is close to normal (Wilson and Hilferty).

Noise power is a Gamma variable, so most limits in this package are set on its cube root.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, poch

from bandwatch.arrays import Floats

# The Gamma shape of an exact quantity: large enough to add nothing, small enough to compute with.
EXACT_M = 1e12
# Stands in for a power of 0 in a divisor or a logarithm. It is 300 dB under full scale.
TINY = 1e-30
# The exact variance is a small difference of numbers near 1, which rounding spoils as m grows.
# From here on its limit, 1 / 9m, is as good.
_LARGE_M = 1e4
# Noise passes this many standard deviations once in 10⁹ tries, so seldom even with every bin tried.
_CEILING_SIGMAS = 6.0
# The quietest fifth of a spectrum is floor even beside a wide signal, and outlasts the roll-off.
_FLOOR_QUANTILE = 0.2


def root_moments(m: ArrayLike) -> tuple[Floats, Floats]:
    """The mean and the variance of (Gamma(m, 1) / m)^(1/3)."""
    m = np.asarray(m, float)
    root = np.cbrt(m)
    mean = poch(m, 1 / 3) / root
    return mean, np.where(m > _LARGE_M, 1 / (9 * m), poch(m, 2 / 3) / root**2 - mean**2)


def noise_ceiling(m: float) -> float:
    """The most that a mean of m independent noise powers reaches, over its expected value."""
    return (1 + _CEILING_SIGMAS / 3 / math.sqrt(m)) ** 3


def floor_of(spectrum: Floats, windows: float) -> float:
    """The level of the noise under any signals, in a spectrum that is a mean of so many windows."""
    rank = int(len(spectrum) * _FLOOR_QUANTILE)
    quantile = float(np.partition(spectrum, rank)[rank])
    return max(quantile * windows / float(gammaincinv(windows, _FLOOR_QUANTILE)), TINY)

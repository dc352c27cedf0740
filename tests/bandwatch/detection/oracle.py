"""Reference values that share no code or method with the product."""

from itertools import pairwise

import mpmath
import numpy as np
from scipy import special

mpmath.mp.dps = 30
_GAUSS = list(zip(*np.polynomial.legendre.leggauss(40), strict=True))


def _log_0f1(m, t):
    if t == 0:
        return mpmath.mpf(0)
    if t < 100 * m or m < 200:
        return mpmath.log(mpmath.hyp0f1(m, t, maxterms=10**6))
    # mpmath's series takes seconds here. Poisson's integral has one narrow peak.
    z, power = 2 * mpmath.sqrt(t), m - 1.5
    top = z / (power + mpmath.hypot(power, z))
    width = (1 - top**2) / mpmath.sqrt(2 * power * (1 + top**2))

    def exponent(u):
        return z * u + power * mpmath.log(1 - u * u)

    limits = [max(top - 25 * width, -1), top, min(top + 12 * width, 1)]
    peak = exponent(top)
    area = mpmath.fsum(
        (high - low) / 2 * weight * mpmath.exp(exponent(low + (high - low) * (1 + u) / 2) - peak)
        for low, high in pairwise(limits)
        for u, weight in _GAUSS
    )
    return peak + mpmath.log(area / mpmath.beta(0.5, m - 0.5))


def _log_1f1(m, y):
    # Up there the incomplete gamma function is complete to over 30 digits.
    if y > m + 15 * mpmath.sqrt(m) + 120:
        return y - (m - 1) * mpmath.log(y) + mpmath.loggamma(m)
    return mpmath.log(mpmath.hyp1f1(1, m, y, maxterms=10**6))


def exact_log_ratio(x, strength, m, fading):
    m, s = mpmath.mpf(m), mpmath.mpf(float(strength))
    total = 0
    for value, count in zip(*np.unique(x, return_counts=True), strict=True):
        energy = mpmath.mpf(float(value))
        if fading == "slow":
            total += int(count) * (_log_0f1(m, s * energy) - s)
        else:
            total += int(count) * (_log_1f1(m, energy * s / (1 + s)) - mpmath.log1p(s))
    return total


def fast_curve(x, strength, m):
    """The fast sum at many strengths, from SciPy in double precision."""
    values, counts = np.unique(x, return_counts=True)
    y = np.multiply.outer(strength / (1 + strength), values)
    terms = np.empty(y.shape)
    low = y < m
    terms[low] = np.log(special.hyp1f1(1, m, y[low]))
    high = y[~low]
    terms[~low] = (
        high - special.xlogy(m - 1, high / m) - m * np.log(m) + np.log(m) + special.gammaln(m)
    ) + np.log(special.gammainc(m - 1, high))
    return terms @ counts - len(x) * np.log1p(strength)


def fast_peaks(x, m, points=1500):
    """Every local maximum at a strength above 0, as (height, strength), by a dense grid."""
    grid = np.geomspace(1e-6, 2 * np.max(x) + 2, points)
    curve = fast_curve(x, grid, m)
    peaks = []
    for index in np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:])):
        low, high = grid[index], grid[index + 2]
        for _ in range(4):
            near = np.linspace(low, high, 21)
            heights = fast_curve(x, near, m)
            best = heights.argmax()
            low, high = near[max(best - 1, 0)], near[min(best + 1, 20)]
        peaks.append((heights[best], near[best]))
    return peaks


def fast_maximum(x, m):
    """The global maximum: found by the dense grid, valued by mpmath."""
    _, strength = max([(0.0, 0.0), *fast_peaks(x, m)])
    return max(float(exact_log_ratio(x, strength, m, "fast")), 0.0)


def slow_maximum(x, m):
    """The maximum of the concave slow sum, found and valued by mpmath."""
    if np.mean(x) <= m:
        return 0.0
    m, energies = mpmath.mpf(m), [mpmath.mpf(float(value)) for value in x]

    def slope(log_a):
        a = mpmath.exp(log_a)
        terms = [e / m * mpmath.exp(_log_0f1(m + 1, a * e) - _log_0f1(m, a * e)) for e in energies]
        return mpmath.log(mpmath.fsum(terms) / len(x))

    # The secant method. An error of 1e-5 in the place is 1e-10 of the height.
    best = mpmath.log(np.mean(x) - float(m))
    step, before = 0.01, slope(best - 0.01)
    while abs(step) > 1e-5:
        now = slope(best)
        step, before = step * now / (before - now), now
        best += step
    return float(exact_log_ratio(x, mpmath.exp(best), m, "slow"))


def exact_maximum(x, m, fading):
    return slow_maximum(x, m) if fading == "slow" else fast_maximum(x, m)

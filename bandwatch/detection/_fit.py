"""A node's fit: the source strength that best explains one epoch's energies."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bandwatch.detection._checks import (
    Fading,
    Floats,
    check_energies,
    check_fading,
    check_m,
    check_windows,
)


@dataclass(frozen=True)
class Fit:
    """The largest log-likelihood ratio, and the strength that gives it."""

    llr: Floats
    strength: Floats


def _sum(x: Floats, strength: Floats, m: float, fading: Fading) -> Floats:
    s = strength[..., None]
    if fading == "slow":
        w = np.sqrt(1 + 4 * s * x / (m * (m + 1)))
        terms = (m + 1) * (w - 1 - np.log((1 + w) / 2)) - s
    else:
        y = x * s / (1 + s)
        z = np.maximum(y, m)
        high = z - (m - 1) * np.log(z) + special.gammaln(m) + np.log(special.gammainc(m - 1, z))
        terms = np.where(y < m, np.log(special.hyp1f1(1, m, np.minimum(y, m))), high) - np.log1p(s)
    return np.asarray(terms.sum(-1))


def log_ratio(x: ArrayLike, strength: ArrayLike, m: float = 10, fading: Fading = "slow") -> Floats:
    """The log-likelihood ratio at a given strength, summed over the windows."""
    given = check_energies("strength", strength)
    return _sum(check_windows(x), given, check_m(m), check_fading(fading))


def fit(x: ArrayLike, m: float = 10, fading: Fading = "slow") -> Fit:
    """Maximise the log-likelihood ratio of x, shaped [..., L], over the strength."""
    rows, m, fading = check_windows(x), check_m(m), check_fading(fading)
    low, high = np.zeros(rows.shape[:-1]), np.log1p(rows.mean(-1))
    for _ in range(24):
        left, right = 0.55 * low + 0.45 * high, 0.45 * low + 0.55 * high
        rises = _sum(rows, np.expm1(left), m, fading) < _sum(rows, np.expm1(right), m, fading)
        low, high = np.where(rises, left, low), np.where(rises, high, right)
    return Fit(np.maximum(_sum(rows, np.expm1(low), m, fading), 0), np.expm1(low))

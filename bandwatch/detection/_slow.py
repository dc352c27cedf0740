"""Slow fading: a window's log ratio is F(a·x) − a, where F(t) = log ₀F₁(; M; t).

The Bessel function behind F underflows for large M and overflows for strong sources. Its uniform
asymptotic form does neither. With ν = M − 1 and w = √(1 + 4t/ν²), what that form leaves out is
small and smooth in 1/w, which lies in (0, 1], so one table covers every t.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from bandwatch.arrays import Floats
from bandwatch.detection._table import CHUNK, Table, row_dot, row_sums

_PIECES = 512
# From this order up, this many terms of Debye's series are exact in double precision.
_DEBYE_ORDER, _DEBYE_TERMS = 48, 10
# Newton's method squares the error, so a relative step this small leaves about 1e-6.
_LAST_STEP = 2e-3
_MAX_STEPS = 60


class SlowFading:
    """The log ratio and its maximum for one M. `x` is always [rows, L]."""

    block_values = 2 * CHUNK

    def __init__(self, m: float) -> None:
        self._m, self._order = m, m - 1
        self._remainder = Table(self._exact_remainder, 1, _PIECES)
        self._derivative = Table(self._exact_derivative, 1, _PIECES)

    def log_ratio(self, x: Floats, strength: Floats) -> Floats:
        gain = strength * (4 / self._order**2)
        return row_sums(self._terms, x, gain) - x.shape[1] * strength

    def fit(self, x: Floats) -> tuple[Floats, Floats]:
        """The sum is concave in a, and rises at a = 0 exactly when mean(x) > M."""
        strength = np.maximum(x.sum(axis=1) / x.shape[1] - self._m, 0)
        llr = np.zeros(len(x))
        rising = strength.nonzero()[0]
        if rising.size:
            x = x[rising]
            strength[rising] = best = self._climb(x, strength[rising])
            llr[rising] = self.log_ratio(x, best)
        return llr, strength

    def gain(self, strength: Floats) -> Floats:
        return strength

    def cost(self, strength: Floats) -> Floats:
        return strength

    def gains_at(self, cost: Floats, savings: Floats) -> Iterator[Floats]:
        return (cost - saving for saving in savings)

    def count_growth(self, count: Floats, windows: int) -> Floats:
        """Each k is Poisson, and so is their sum."""
        return windows / (count + 1)

    def share_counts(self, rng: np.random.Generator, counts: Floats, windows: int) -> Floats:
        return rng.multinomial(counts.astype(int), np.full(windows, 1 / windows)).astype(float)

    def _terms(self, square: Floats) -> Floats:
        """F(t), given w² − 1. Plain logs cost half as much as log1p, and lose only 1e-16·M."""
        w = np.sqrt(square + 1)
        terms = (w - 1 - np.log((w + 1) * 0.5)) * self._order - 0.5 * np.log(w)
        return terms + self._remainder.value(self._remainder.scale / w)

    def _climb(self, x: Floats, strength: Floats) -> Floats:
        """Solve 1/h = 1, where h = mean(x·F′(a·x)).

        1/h is concave, rising and nearly straight in a, so Newton's method needs no bracket.
        """
        scale, order = self._derivative.scale, self._order
        # So that position = 1 / √(a·x·stretch + 1/scale²).
        stretch = 4 / (order * scale) ** 2
        best, rows = np.empty(len(x)), np.arange(len(x))
        for _ in range(_MAX_STEPS):
            position = 1 / np.sqrt(x * (strength * stretch)[:, None] + scale**-2)
            value, slope = self._derivative.value_and_slope(position)
            weight = x * position
            total = row_dot(weight, value)
            fall = row_dot(weight * weight, (slope * position + value) * position)
            step = (total / (x.shape[1] * scale) - 1) * total / (fall * (stretch / 2))
            best[rows] = strength = np.maximum(strength + step, 0)
            moving = (np.abs(step) > _LAST_STEP * strength + 1e-11 * order).nonzero()[0]
            if not moving.size:
                break
            if moving.size < rows.size:
                x, strength, rows = x[moving], strength[moving], rows[moving]
        return best

    def _exact_remainder(self, inverse_w: Floats) -> Floats:
        t = self._order**2 * (inverse_w**-2 - 1) / 4
        return _log_0f1(t, self._m)[0] - _leading_term(t, self._order)[0]

    def _exact_derivative(self, inverse_w: Floats) -> Floats:
        """w·F′(t), which stays bounded."""
        t = self._order**2 * (inverse_w**-2 - 1) / 4
        return _log_0f1(t, self._m)[1] / inverse_w


def _leading_term(t: Floats, order: float) -> tuple[Floats, Floats]:
    """The uniform asymptotic form of F(t), and w."""
    square = t * (4 / order**2)
    w = np.sqrt(square + 1)
    excess = square / (w + 1)  # w − 1 without cancellation
    return order * (excess - np.log1p(excess / 2)) - np.log1p(excess) / 2, w


def _log_0f1(t: Floats, m: float) -> tuple[Floats, Floats]:
    """F(t) and F′(t): Debye's series at a high order, then the stable recurrence down to M."""
    steps = max(math.ceil(_DEBYE_ORDER - m), 0)
    order = m + steps - 1
    series = sum((u * order**-k for k, u in enumerate(_debye_polynomials())), Polynomial([0]))
    leading, w = _leading_term(t, order)
    value = leading + np.log(series(1 / w) / series(1))
    correction = 1 / 2 + series.deriv()(1 / w) / (series(1 / w) * w)
    derivative = 2 / (order * (1 + w)) - 2 * correction / (order * w) ** 2
    for lower in m + np.arange(steps)[::-1]:
        value += np.log1p(t * derivative / lower)
        derivative = 1 / (lower + t * derivative)
    return value, derivative


@cache
def _debye_polynomials() -> list[Polynomial]:
    p = Polynomial([0, 1])
    terms = [Polynomial([1])]
    for _ in range(_DEBYE_TERMS - 1):
        last = terms[-1]
        terms.append(p**2 * (1 - p**2) * last.deriv() / 2 + ((1 - 5 * p**2) * last).integ() / 8)
    return terms

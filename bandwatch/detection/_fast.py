"""Fast fading: a window's log ratio is G(θ·x) − log(1 + b), where G(y) = log ₁F₁(1; M; y).

Here θ = b/(1 + b). The sum over windows rises exactly where its lean, log(mean(x·G′(θ·x))/(1 + b)),
is positive. It can have several peaks, but two facts, derived in docs/method.md, confine them:

- it rises for all b < (mean(x) − M)/2, and falls for all b > mean(x) − 1;
- above b = √(M − 1) it has at most one stationary point, a peak.

So only b ≤ √(M − 1) is searched, and only in rows whose mean is below M + 2√(M − 1).
The search runs in v = log(1 + b/unit), with a unit that suits the row.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from bandwatch.arrays import Floats
from bandwatch.detection._peaks import Brackets, Lean, Rows, bracket_peaks, climb
from bandwatch.detection._table import CHUNK, Table, row_dot, row_sums

# A part of the search that cannot change the log ratio by this much is left alone.
_NEGLIGIBLE_LLR = 1e-9


class FastFading:
    """The log ratio and its global maximum for one M. `x` is always [rows, L]."""

    # The search has many small steps, whose fixed cost a large block spreads.
    block_values = 8 * CHUNK

    def __init__(self, m: float) -> None:
        self._m = m
        # Past the tables, G(y) is y − (M − 1)·log y plus a constant, to double precision.
        self._top = top = m + 9 * math.sqrt(m) + 40
        widths = math.ceil(top / math.sqrt(m))
        self._value = Table(lambda y: _log_1f1(y, m)[0], top, 64 * widths)
        self._derivative = Table(lambda y: _log_1f1(y, m)[1], top, 32 * widths)

    def log_ratio(self, x: Floats, strength: Floats) -> Floats:
        return row_sums(self._terms, x, self.gain(strength)) - x.shape[1] * np.log1p(strength)

    def fit(self, x: Floats) -> tuple[Floats, Floats]:
        llr, strength = np.zeros(len(x)), np.zeros(len(x))
        # G bends where θ·x nears M. Until the largest window gets there, the sum is smooth in b.
        excess = np.maximum(x.max(axis=1) - self._m, 0) + math.sqrt(self._m)
        unit = np.maximum(self._m / excess, 1)
        lean = partial(self._lean, x, unit)
        brackets = self._bracket(lean, x.sum(axis=1) / x.shape[1], unit, x.shape[1])
        if brackets.rows.size:
            peaks = unit[brackets.rows] * np.expm1(climb(lean, brackets))
            heights = self.log_ratio(x[brackets.rows], peaks)
            np.maximum.at(llr, brackets.rows, heights)
            highest = heights == llr[brackets.rows]
            strength[brackets.rows[highest]] = peaks[highest]
        return llr, strength

    def gain(self, strength: Floats) -> Floats:
        return strength / (1 + strength)

    def cost(self, strength: Floats) -> Floats:
        return np.log1p(strength)

    def gains_at(self, cost: Floats, savings: Floats) -> Iterator[Floats]:
        rest = np.exp(-cost)
        return (1 - rest * factor for factor in np.exp(savings))

    def count_growth(self, count: Floats, windows: int) -> Floats:
        """Each k is geometric, so their sum is negative binomial."""
        return (count + windows) / (count + 1)

    def share_counts(self, rng: np.random.Generator, counts: Floats, windows: int) -> Floats:
        shares = rng.dirichlet(np.ones(windows), len(counts))
        return rng.multinomial(counts.astype(int), shares).astype(float)

    def _terms(self, y: Floats) -> Floats:
        if y.max() <= self._top:
            return self._value.value(y * self._value.scale)
        inside, past = np.minimum(y, self._top), np.maximum(y, self._top)
        beyond = past - self._top - (self._m - 1) * np.log(past / self._top)
        return self._value.value(inside * self._value.scale) + beyond

    def _bracket(self, lean: Lean, mean: Floats, unit: Floats, windows: int) -> Brackets:
        """One bracket in v around each peak of each row."""
        concave_from = math.sqrt(self._m - 1)
        end = np.log1p(concave_from / unit)
        rises_to_end = mean >= self._m + 2 * concave_from
        searched = ((mean > 1) & ~rises_to_end).nonzero()[0]
        found: list[Brackets] = []
        if searched.size:
            found, rises_to_end[searched] = bracket_peaks(
                lean, searched, end[searched], _NEGLIGIBLE_LLR / (windows * concave_from)
            )
        rows = rises_to_end.nonzero()[0]
        if rows.size or not found:
            mean, unit = mean[rows], unit[rows]
            start = np.log1p(np.maximum(mean - self._m, concave_from) / unit)
            found.append(Brackets(rows, end[rows], np.log1p(mean / unit), start))
        if len(found) == 1:
            return found[0]
        return Brackets(*map(np.concatenate, zip(*found, strict=True)))

    def _lean(self, x: Floats, unit: Floats, rows: Rows, v: Floats) -> tuple[Floats, Floats]:
        """The lean of each given row at its v, and its derivative in v."""
        scale, unit = self._derivative.scale, unit[rows]
        end = self._top * scale
        b = unit * np.expm1(v)
        rest = 1 / (1 + b)
        stretch = (b * rest * scale)[:, None]
        total, rise = np.empty(len(v)), np.empty(len(v))
        count = max(CHUNK // x.shape[1], 1)
        for first in range(0, len(v), count):
            part = slice(first, first + count)
            energies = x.take(rows[part], axis=0)
            position = energies * stretch[part]
            if position.max() <= end:
                value, slope = self._derivative.value_and_slope(position)
            else:
                value, slope = self._derivative.value_and_slope(np.minimum(position, end))
                past = np.maximum(position, end)
                deficit = (self._m - 1) * scale / past
                value += (self._m - 1) * scale / end - deficit
                slope = np.where(position > end, deficit / past, slope)
            slope *= energies
            total[part], rise[part] = row_dot(energies, value), row_dot(energies, slope)
        lean = np.log(total * rest / x.shape[1])
        return lean, (rise / total * rest * scale - 1) * rest * (b + unit)


def _log_1f1(y: Floats, m: float) -> tuple[Floats, Floats]:
    """G(y) and G′(y) for rising y > 0, from the series Σ yᵏ/(M)ₖ, whose terms are all positive."""
    value, derivative = np.empty(len(y)), np.empty(len(y))
    k = np.arange(1, 25 * math.sqrt(m) + 150)
    for first in range(0, len(y), 128):
        part = slice(first, first + 128)
        log_terms = np.log(y[part][-1] / (m + k - 1)).cumsum()
        used = k[: np.count_nonzero(log_terms > log_terms[0] - 42)]
        terms = (y[part, None] / (m + used - 1)).cumprod(axis=1)
        total = terms.sum(axis=1)
        value[part] = np.log1p(total)
        derivative[part] = row_dot(terms, used) / (y[part] * (1 + total))
    return value, derivative

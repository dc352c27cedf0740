"""The distribution of one node's statistic under noise, by conditional Monte Carlo.

An epoch's energies are their mean times their shape. Under noise the two are independent, and the
statistic rises with the mean. So for a drawn shape, the chance of passing a level is an exact
gamma tail, taken at the least mean that reaches the level. Only the shapes are simulated.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bandwatch.arrays import Floats
from bandwatch.detection._checks import Fading
from bandwatch.detection._model import model_for
from bandwatch.detection._shapes import ShapeSampler
from bandwatch.detection._table import CHUNK

# A level is given by its root, √(2·statistic), in which the tail's normal score is nearly straight.
MAX_ROOT = 9.0
ROOTS = MAX_ROOT * (1 + chebyshev.chebpts2(29)) / 2

_SEED = 20_240_229
# The run ends at these standard errors, or when its work, counted in windows, is spent.
_MEAN_ERROR, _TAIL_ERROR = 4e-6, 0.004
_WORK, _WORK_PER_SHAPE = 2_000_000, 70
_FEWEST_SHAPES, _FIRST_SHAPES = 48, 240
_CHECKED_ROOT = 6.5


class NodeTail(NamedTuple):
    """P(statistic > root²/2) at each of ROOTS, and the standard error of the statistic's mean."""

    tails: Floats
    mean_error: float


def simulate(m: float, windows: int, fading: Fading, seed: int = _SEED) -> NodeTail:
    rays, rng = _Rays(m, windows, fading), np.random.default_rng(seed)
    most = max(_WORK // (windows + _WORK_PER_SHAPE), _FEWEST_SHAPES)
    rows = rays.draw(rng, min(_FIRST_SHAPES, most))
    while True:
        tails, errors, mean_error = _estimate(rows)
        tail_error = (errors / tails)[ROOTS < _CHECKED_ROOT].max()
        shortfall = max(mean_error / _MEAN_ERROR, tail_error / _TAIL_ERROR) ** 2
        if shortfall <= 1 or len(rows) >= most:
            return NodeTail(tails, mean_error)
        wanted = min(math.ceil(1.5 * shortfall * len(rows)), most)
        rows = np.vstack([rows, rays.draw(rng, wanted - len(rows))])


def _estimate(rows: Floats) -> tuple[Floats, Floats, float]:
    """The tails and standard errors: the intercept of a regression on the control variates."""
    samples, controls = rows[:, : ROOTS.size], rows[:, ROOTS.size :]
    design = np.column_stack([np.ones(len(rows)), controls])
    # Neighbouring tilts can be alike to within rounding, which must not be fitted.
    coefficients = np.linalg.pinv(design, rcond=1e-7) @ samples
    residuals = design @ coefficients
    residuals -= samples
    divisor = len(rows) * (len(rows) - design.shape[1])
    # The mean is the integral of tail·root over the root.
    mean_residuals = residuals @ (ROOTS * np.gradient(ROOTS))
    errors = np.sqrt(np.einsum("ij,ij->j", residuals, residuals) / divisor)
    return coefficients[0], errors, math.sqrt(mean_residuals @ mean_residuals / divisor)


class _Rays:
    """Follows shapes as their mean grows.

    The log ratio depends on the mean only through gain·mean. So one curve, the log ratio of
    shape·(M + s) at strength s, holds it for every mean and every strength.
    """

    def __init__(self, m: float, windows: int, fading: Fading) -> None:
        self._m, self._windows, self._model = m, windows, model_for(m, fading)
        strongest = special.gammainccinv(m * windows, 1e-26) / windows - m
        unit = math.sqrt(m)
        span = math.log1p(strongest / unit)
        # The more windows, the weaker the strengths that matter, and the smoother the curve.
        knots = (1 + chebyshev.chebpts1(20 if windows < 500 else 10)) / 2
        fine = np.linspace(0, 1, max(128, 1024 // windows) + 1)[1:] ** 2
        self._knots, self._fine = unit * np.expm1(span * knots), unit * np.expm1(span * fine)
        # The curve starts as a square. Dividing that out keeps its small values accurate.
        known, wanted = (chebyshev.chebvander(2 * at - 1, knots.size - 1) for at in (knots, fine))
        self._refine = np.linalg.solve(known.T, wanted.T) * (fine / knots[:, None]) ** 2
        self._tilts = np.flatnonzero((knots > 0.05) & (knots < 0.8))[:: knots.size // 10]
        self._sampler = ShapeSampler(self._model, m, windows, self._knots[self._tilts])

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """For at least `count` shapes: the weighted chance of each level, then the controls."""
        count += -count % self._sampler.round
        rows = np.empty((count, ROOTS.size + self._tilts.size))
        step = max(min(4 * CHUNK // self._windows, 256), 1)
        for first in range(0, count, step):
            part = rows[first : first + step]
            curves = self._curves(self._sampler.draw(rng, first, len(part)))
            weights, part[:, ROOTS.size :] = self._sampler.weigh(curves[:, self._tilts])
            least_sums = self._windows * self._least_means(curves @ self._refine)
            chances = special.gammaincc(self._m * self._windows, least_sums)
            part[:, : ROOTS.size] = weights[:, None] * chances
        return rows

    def _curves(self, shapes: Floats) -> Floats:
        curves = np.empty((len(shapes), self._knots.size))
        for knot, strength in enumerate(self._knots):
            x = shapes * (self._m + strength)
            curves[:, knot] = self._model.log_ratio(x, np.full(len(x), strength))
        return curves

    def _least_means(self, curves: Floats) -> Floats:
        """For each shape and level, the least mean at which some strength reaches the level.

        Keeping gain·mean fixed, a point of the curve can spend its surplus over the level on a
        higher cost. That buys a higher gain, and so needs a lower mean.
        """
        model, rows = self._model, np.arange(len(curves))
        costs = model.cost(self._fine) + curves / self._windows
        products = model.gain(self._fine) * (self._m + self._fine)
        best = np.empty((len(curves), ROOTS.size))
        for level, gains in enumerate(model.gains_at(costs, ROOTS**2 / (2 * self._windows))):
            inverse = gains / products
            top = inverse.argmax(axis=1)
            inner = top.clip(1, self._fine.size - 2)
            left, middle, right = (inverse[rows, inner + side] for side in (-1, 0, 1))
            # The vertex of the parabola through the three highest points.
            bend = np.maximum(2 * middle - left - right, 1e-300)
            lift = np.where(top == inner, right - left, 0) ** 2 / (8 * bend)
            best[:, level] = inverse[rows, top] + lift
        # Any mean above M gives a statistic above 0.
        best[:, 0] = np.maximum(best[:, 0], 1 / self._m)
        return 1 / np.maximum(best, 1e-100)

"""Draw the shapes of noise-only epochs: their energies, divided by their mean.

False alarms favour shapes that look like a source, and those are rare. So half of the shapes come
from noise, and the rest from tilted distributions whose density against noise is known exactly.
"""

import math

import numpy as np
from scipy import special

from bandwatch.arrays import Floats
from bandwatch.detection._model import Model


class ShapeSampler:
    """Tilt j has the density of noise times exp(log_ratio(shape·(M + sⱼ), sⱼ)), normalised.

    Expanding that in powers of the energies makes it a mixture of Dirichlet(M + k) distributions.
    The k are the model's counts, and only the distribution of their sum differs from the model's.
    """

    def __init__(self, model: Model, m: float, windows: int, strengths: Floats) -> None:
        self._model, self._m, self._windows = model, m, windows
        self.round = 2 * len(strengths)
        self._sums: list[tuple[Floats, Floats]] = []
        self._log_norms = -windows * model.cost(strengths)
        for tilt, strength in enumerate(strengths):
            spread = math.sqrt(windows * strength * (1 + min(strength, math.sqrt(m))))
            counts = np.arange(windows * strength + 12 * spread + 60)
            growth = model.count_growth(counts, windows) / (m * windows + counts)
            growth *= model.gain(strength) * (m + strength) * windows
            # Summed outwards from the mode, where rounding matters.
            steps = np.log(growth)
            mode = np.count_nonzero(steps > 0)
            log_terms = np.r_[-steps[:mode][::-1].cumsum()[::-1], 0, steps[mode:-1].cumsum()]
            log_total = special.logsumexp(log_terms)
            self._log_norms[tilt] += steps[:mode].sum() + log_total
            kept = log_terms > -45
            self._sums.append((counts[kept], np.exp(log_terms[kept] - log_total).cumsum()))

    def draw(self, rng: np.random.Generator, first: int, count: int) -> Floats:
        """Shapes from number `first` on. A whole `round` of them has the mixture's shares."""
        tilts, sums = np.arange(first, first + count) % self.round, np.zeros(count)
        for tilt, (counts, cumulative) in enumerate(self._sums):
            chosen = tilts == tilt
            sums[chosen] = counts[cumulative[:-1].searchsorted(rng.random(chosen.sum()))]
        x = rng.standard_gamma(self._m + self._model.share_counts(rng, sums, self._windows))
        return x / x.mean(axis=1, keepdims=True)

    def weigh(self, log_ratios: Floats) -> tuple[Floats, Floats]:
        """Each shape's weight, and control variates of mean 0, from its log ratio at each tilt."""
        densities = np.exp(log_ratios - self._log_norms)
        weights = 2 / (1 + densities.mean(axis=1))
        return weights, densities * weights[:, None] - 1

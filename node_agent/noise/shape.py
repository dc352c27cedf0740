"""Follow the tilt and the bow of the noise floor, from the guard bins alone."""

import itertools

import numpy as np

from bandwatch.arrays import Floats
from node_agent.core import guard as compiled
from node_agent.core import library
from node_agent.sensing.weights import Weights

# Drift per epoch, as a variance over that of one epoch's own estimate. A filter averages about
# 1 / √drift epochs: 3,000, 100, 18, 3 and 1, and the last follows a jump at once.
_DRIFTS = (1e-7, 1e-4, 3e-3, 0.1, 3.0, 1e4)
# Filters are ranked over about this many epochs: enough to tell the slow ones apart.
_MEMORY_EPOCHS = 200
# A filter whose log-likelihood is this far behind restarts from the best one's estimate. Chance
# seldom makes up that much (e⁻¹²), but a real change does so within a few epochs.
_MAX_DEFICIT = 12.0
# With frequency in this share of the sample rate, both terms have about unit variance.
_FREQUENCY_UNIT = 0.25
# A filter starts this far behind for each factor of e in its drift, since a floor has had no time
# to move just after its calibration.
_START_PENALTY = 0.25
# The update takes exp(x) as 1 + x, which holds only for small steps. This one is 0.9 dB.
_MAX_STEP = 0.2
_IDENTITY = np.eye(2)
_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


class ShapeFilter:
    """Estimates how the floor's tilt and bow have changed since calibration.

    It runs a bank of Kalman filters, and uses the one that has lately predicted best.

    A still floor is averaged over many epochs and costs no sensitivity. A moving one is taken
    from the present epoch. Either way the estimate's error is known, and joins the null
    distribution. No channel bin is used, so a transmitter in a channel is never learned here.
    """

    def __init__(self, frequencies: Floats, epoch_variance: float) -> None:
        """`epoch_variance` is that of the guard's mean over one epoch."""
        scaled = frequencies / _FREQUENCY_UNIT
        self.basis: Floats = np.stack([scaled, scaled**2])
        drifts = np.array(list(itertools.product(_DRIFTS, repeat=2))) * epoch_variance
        self._drifts = drifts[:, :, None] * _IDENTITY
        self._estimates = np.zeros((len(drifts), 2))
        self._errors = np.zeros_like(self._drifts)
        self._likelihoods = -np.log(drifts / drifts.min()).sum(axis=1) * _START_PENALTY
        self._best = 0
        self.shape: Floats = np.ones(len(frequencies))
        """The floor over its calibrated level, up to a common gain."""

    def exposure(self, weights: Weights | Floats, guard: Floats) -> Floats:
        """[channels, 4]: how much each term of the estimate's covariance matters to a channel."""
        gradients = weights @ self.basis.T - self.basis @ guard
        return (gradients[:, :, None] * gradients[:, None]).reshape(-1, 4)

    def variance(self, exposure: Floats) -> Floats:
        """The variance that the estimate's error adds to the log ratio of each channel."""
        return exposure @ self._errors[self._best].ravel()

    def update(self, relative: Floats, guard: Floats, count: float) -> None:
        """Learn from a mean spectrum that is divided by `shape` and by its own guard mean.

        `guard` weights add up to 1, and `count` is the number of independent values behind them.
        """
        kept = 1 - 1 / _MEMORY_EPOCHS
        if core := library.in_use():
            given = self.basis, relative, guard
            bank = self._drifts, self._estimates, self._errors, self._likelihoods
            rule = count, _MAX_STEP, kept, _MAX_DEFICIT
            self._best, self.shape = compiled.update_filters(core, given, bank, self._best, rule)
            return
        self._likelihoods *= kept
        self._likelihoods += self._step(relative, guard, count)
        self._best = int(self._likelihoods.argmax())
        self._likelihoods -= self._likelihoods[self._best]
        behind = self._likelihoods < -_MAX_DEFICIT
        self._likelihoods[behind] = -_MAX_DEFICIT
        self._estimates[behind] = self._estimates[self._best]
        self._errors[behind] = self._errors[self._best]
        self.shape = np.exp(self._estimates[self._best] @ self.basis)

    def _step(self, relative: Floats, guard: Floats, count: float) -> Floats:
        """Move each filter on, and return the log-likelihood of what it had predicted."""
        centred = self.basis - (self.basis @ guard)[:, None]
        weighted = centred * (guard * count)
        information, evidence = weighted @ centred.T, weighted @ relative
        apart = self._estimates - self._estimates[self._best]
        residuals = evidence - apart @ information
        priors = self._errors + self._drifts
        growth = _IDENTITY + priors @ information
        # Spelled out, as LAPACK's overhead on 2 × 2 matrices is far more than their arithmetic.
        determinants = growth[:, 0, 0] * growth[:, 1, 1] - growth[:, 0, 1] * growth[:, 1, 0]
        adjugates = growth[:, ::-1, ::-1].mT * _SIGNS
        self._errors = adjugates @ priors / determinants[:, None, None]
        steps = (self._errors @ residuals[:, :, None])[:, :, 0]
        self._estimates += steps.clip(-_MAX_STEP, _MAX_STEP)
        fit = np.vecdot(residuals, steps) + np.vecdot(apart, evidence + residuals)
        return (fit - np.log(determinants)) / 2

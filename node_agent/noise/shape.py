"""Follow the tilt and the bow of the noise floor, from the guard bins alone."""

import itertools

import numpy as np

from node_agent.sensing.energies import Floats

# Drift per epoch, as a variance over that of one epoch's own estimate: from still to jumping.
_DRIFTS = (1e-7, 1e-4, 3e-3, 0.1, 3.0, 1e4)
_MEMORY_EPOCHS = 200
# A filter whose log-likelihood is this far behind restarts from the leader's estimate.
_MAX_HANDICAP = 12.0
_IDENTITY = np.eye(2)
_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


class ShapeFilter:
    """A bank of Kalman filters, of which the best predictor of late is believed.

    A still floor is averaged over many epochs and costs no sensitivity. A moving one is taken
    from the present epoch. Either way the estimate's error is known, and joins the null
    distribution. No channel bin is ever used, so no source is ever learned here.
    """

    def __init__(self, frequencies: Floats, epoch_variance: float) -> None:
        """`epoch_variance` is that of the guard's mean over one epoch."""
        # Both terms have about unit variance across the band.
        self.basis: Floats = np.stack([frequencies / 0.25, (frequencies / 0.25) ** 2])
        drifts = np.array(list(itertools.product(_DRIFTS, repeat=2))) * epoch_variance
        self._drifts = drifts[:, :, None] * np.eye(2)
        self._estimates = np.zeros((len(drifts), 2))
        self._errors = np.zeros_like(self._drifts)
        self._scores = -np.log(drifts / drifts.min()).sum(axis=1) / 4
        self._leader = 0

    @property
    def shape(self) -> Floats:
        """The floor over its calibrated level, up to a common gain."""
        return np.exp(self._estimates[self._leader] @ self.basis)

    def variance(self, weights: Floats, guard: Floats) -> Floats:
        """The variance that the estimate's error adds to the log ratio of each channel."""
        levers = weights @ self.basis.T - self.basis @ guard
        return np.vecdot(levers @ self._errors[self._leader], levers)

    def update(self, relative: Floats, guard: Floats, count: float) -> None:
        """Learn from a mean spectrum that is divided by `shape` and by its own guard mean.

        `guard` weights add up to 1, and `count` is the number of independent values behind them.
        """
        centred = self.basis - (self.basis @ guard)[:, None]
        weighted = centred * (guard * count)
        information, pull = weighted @ centred.T, weighted @ relative
        apart = self._estimates - self._estimates[self._leader]
        residuals = pull - apart @ information
        priors = self._errors + self._drifts
        growth = _IDENTITY + priors @ information
        # Spelled out, as LAPACK's overhead on 2 × 2 matrices is far more than their arithmetic.
        determinants = growth[:, 0, 0] * growth[:, 1, 1] - growth[:, 0, 1] * growth[:, 1, 0]
        adjugates = growth[:, ::-1, ::-1].mT * _SIGNS
        self._errors = adjugates @ priors / determinants[:, None, None]
        steps = (self._errors @ residuals[:, :, None])[:, :, 0]
        self._estimates += steps.clip(-0.2, 0.2)
        fit = np.vecdot(residuals, steps) + np.vecdot(apart, pull + residuals)
        self._scores = self._scores * (1 - 1 / _MEMORY_EPOCHS)
        self._scores += (fit - np.log(determinants)) / 2
        self._leader = int(self._scores.argmax())
        self._scores -= self._scores[self._leader]
        lost = self._scores < -_MAX_HANDICAP
        self._scores[lost] = -_MAX_HANDICAP
        self._estimates[lost] = self._estimates[self._leader]
        self._errors[lost] = self._errors[self._leader]

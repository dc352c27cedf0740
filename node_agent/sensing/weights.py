"""Weighted sums of a spectrum's bins, at a cost that follows the bins in use."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bandwatch.arrays import Floats, Indices


@dataclass(frozen=True)
class Weights:
    """A matrix of [sums, bins], held as one run of bins for each row: a channel covers few."""

    values: Floats
    """The runs, end to end."""
    bins: Indices
    """The bin of each value."""
    starts: Indices
    """Where each run starts in `values`. None is empty."""
    size: int

    @classmethod
    def of(cls, dense: Floats) -> Self:
        used, size = dense != 0, dense.shape[1]
        firsts = used.argmax(axis=1)
        counts = size - used[:, ::-1].argmax(axis=1) - firsts
        starts = counts.cumsum() - counts
        bins = np.arange(counts.sum()) + (firsts - starts).repeat(counts)
        return cls(dense[np.arange(len(dense)).repeat(counts), bins], bins, starts, size)

    def dense(self) -> Floats:
        dense = np.zeros((len(self.starts), self.size))
        counts = np.diff(self.starts, append=len(self.values))
        dense[np.arange(len(dense)).repeat(counts), self.bins] = self.values
        return dense

    def __matmul__(self, by_bin: Floats) -> Floats:
        """For a spectrum, or for spectra side by side as [bins, spectra]."""
        return np.add.reduceat(by_bin.T.take(self.bins, -1) * self.values, self.starts, -1).T

    def over(self, levels: Floats) -> "Weights":
        """Each weight divided by its bin's level."""
        return Weights(self.values / levels[self.bins], self.bins, self.starts, self.size)

    def with_row(self, row: Floats) -> "Weights":
        return Weights(
            np.concatenate([self.values, row]),
            np.concatenate([self.bins, np.arange(self.size)]),
            np.concatenate([self.starts, [len(self.values)]]),
            self.size,
        )

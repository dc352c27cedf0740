"""The receiver's gain from epoch to epoch, as distinct from what strong signals do to it."""

import numpy as np

from bandwatch.arrays import Mask, Singles
from node_agent.search.cells import ranked

_MEMORY_S = 20.0
# The gain without signals is a mean over about this many windows.
_QUIET_WINDOWS = 16
_USUAL_RANGE = 1.5


class Gain:
    """Remembers the usual gain, and the latest one that no strong signal has touched."""

    def __init__(self, epoch_s: float) -> None:
        self._pace = min(epoch_s / _MEMORY_S, 1)
        self._usual = self._quiet = 1.0

    def is_usual(self, gains: Singles) -> Mask:
        """For each window."""
        return (gains > self._usual / _USUAL_RANGE) & (gains < self._usual * _USUAL_RANGE)

    def follow(self, gains: Singles, loud: Mask) -> tuple[float, Singles]:
        """Take in each window's gain, which is 0 in a dropout, and whether a signal dominates it.

        Returns how far the gain has dipped under the usual, and how far each window's is raised.
        """
        alive, quiet = gains[gains > 0], gains[(gains > 0) & ~loud]
        least = ranked(alive, 8)
        latest = ranked(quiet, 2) if len(quiet) else least
        pace = max(min(len(quiet) / _QUIET_WINDOWS, 1), self._pace)
        self._quiet *= (latest / self._quiet) ** pace
        self._usual *= (self._quiet / self._usual) ** self._pace
        raised = np.where(
            loud, np.maximum(gains / np.float32(max(self._quiet, self._usual)), 1), np.float32(1)
        )
        return max(self._usual / least, 1), raised

"""Piecewise cubics, which stand in for special functions at a few nanoseconds a value."""

from collections.abc import Callable

import numpy as np

from bandwatch.arrays import Floats

# Work on this many values at a time, so that the temporaries stay in the CPU's cache.
CHUNK = 8192

_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2


class Table:
    """A smooth function on [0, top]. Look it up at `position = argument * table.scale`."""

    def __init__(self, function: Callable[[Floats], Floats], top: float, pieces: int) -> None:
        # A hair less than pieces / top, so that `top` itself falls in the last piece.
        self.scale = pieces / top * (1 - 1e-12)
        arguments = (np.arange(pieces)[:, None] + _NODES) / self.scale
        values = function(arguments.ravel()).reshape(arguments.shape)
        self._cubics = np.ascontiguousarray(np.linalg.solve(np.vander(_NODES), values.T).T)

    def value(self, position: Floats) -> Floats:
        offset, cubics = self._locate(position)
        value = cubics[..., 0] * offset
        for power in 1, 2:
            value += cubics[..., power]
            value *= offset
        value += cubics[..., 3]
        return value

    def value_and_slope(self, position: Floats) -> tuple[Floats, Floats]:
        """The function, and its derivative with respect to the position."""
        offset, cubics = self._locate(position)
        slope = cubics[..., 0] * offset
        value = slope + cubics[..., 1]
        slope += value
        slope *= offset
        value *= offset
        value += cubics[..., 2]
        slope += value
        value *= offset
        value += cubics[..., 3]
        return value, slope

    def _locate(self, position: Floats) -> tuple[Floats, Floats]:
        start = np.floor(position)
        return position - start, self._cubics.take(start.astype(np.intp), axis=0, mode="clip")


def row_dot(left: Floats, right: Floats) -> Floats:
    """Dot products along the last axis, without waking BLAS threads."""
    return np.einsum("...i,...i->...", left, right)


def row_sums(terms: Callable[[Floats], Floats], x: Floats, gain: Floats) -> Floats:
    """The sum of terms(gain·x) along each row of x, a chunk at a time."""
    if x.size <= CHUNK:
        return terms(x * gain[:, None]).sum(axis=1)
    total, step = np.zeros(len(x)), max(CHUNK // x.shape[1], 1)
    for first in range(0, len(x), step):
        part = slice(first, first + step)
        for column in range(0, x.shape[1], CHUNK):
            total[part] += row_sums(terms, x[part, column : column + CHUNK], gain[part])
    return total

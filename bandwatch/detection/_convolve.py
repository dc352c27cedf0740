"""From one node's tail to the tail of a sum of independent nodes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import fft, special

from bandwatch.arrays import Floats
from bandwatch.detection._monte_carlo import MAX_ROOT, ROOTS

_NODE_POINTS, _LATTICE, _KEPT_POINTS = 2**15, 2**14, 1024
# Outside these, rounding in the transform starts to show.
_LOWEST_TAIL, _HIGHEST_TAIL = 1e-14, 1 - 1e-5


class Curve(NamedTuple):
    """A tail: P(statistic > root²/2) = Φ(−score). Both arrays rise, and the first root is 0."""

    roots: Floats
    scores: Floats


def node_curve(tails: Floats, points: int = _KEPT_POINTS) -> Curve:
    roots = np.linspace(0, MAX_ROOT, points)
    return Curve(roots, Chebyshev.fit(ROOTS, -special.ndtri(tails), ROOTS.size - 1)(roots))


def point_masses(tails: Floats) -> tuple[Floats, Floats]:
    """One node's statistic as values and their chances. The first is the atom at 0."""
    roots, scores = node_curve(tails, _NODE_POINTS)
    values = np.r_[0, (roots[1:] + roots[:-1]) ** 2 / 8]
    return values, -np.diff(special.ndtr(-scores), prepend=1)


def sum_curve(values: Floats, masses: Floats, nodes: int) -> Curve:
    """Raise the node's transform to the power `nodes`, on a circular lattice around the sum."""
    mean = (masses * values).sum()
    deviation = math.sqrt(nodes * (masses * (values - mean) ** 2).sum())
    low = max(nodes * mean - 8 * deviation, 0)
    step = (nodes * mean + 10 * deviation + 50 - low) / _LATTICE
    # An exponential tilt lifts the far tail above the transform's rounding.
    tilt = min(2 / deviation, 0.4)
    tilted = masses * np.exp(tilt * values)
    total = tilted.sum()
    transform = fft.rfft(_onto_lattice(values / step, tilted / total))
    cells = np.arange(_LATTICE) + math.floor(low / step)
    chances = fft.irfft(transform**nodes)[cells % _LATTICE]
    chances *= np.exp(nodes * math.log(total) - tilt * step * cells)
    # The last cells hold what the lattice spreads to just below 0.
    tails = chances[:0:-1][64:].cumsum()[::-1]
    edges = (cells[: tails.size] + 0.5) * step

    last = np.argmax(np.r_[tails, 0] < _LOWEST_TAIL) - 1
    first = np.flatnonzero(np.r_[1, tails[:last]] > _HIGHEST_TAIL)[-1]
    # The cells next to the atom are too coarse for the density's pole there.
    first = max(first, 3)
    kept = np.unique((first + (last - first) * np.linspace(0, 1, _KEPT_POINTS) ** 2).astype(int))
    scores = -special.ndtri(tails[kept])
    atom_score = max(special.ndtri(masses[0] ** nodes), -40)
    roots = np.sqrt(2 * edges[kept])
    return Curve(np.r_[0, roots], np.maximum.accumulate(np.r_[atom_score, scores]))


def _onto_lattice(positions: Floats, masses: Floats) -> Floats:
    """Share each mass among three cells so as to keep its mean and variance, at any step."""
    nearest = np.rint(positions)
    offset, cell = positions - nearest, nearest.astype(np.intp)
    shares = {-1: offset * (offset - 1) / 2, 0: 1 - offset**2, 1: offset * (offset + 1) / 2}
    lattice = np.zeros(_LATTICE)
    for side, share in shares.items():
        lattice += np.roll(np.bincount(cell, masses * share, _LATTICE), side)
    return lattice

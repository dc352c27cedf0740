"""The distribution of the nodes' sum when there is no source, and the threshold that it gives."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from bandwatch.arrays import Floats
from bandwatch.detection import _cache
from bandwatch.detection._checks import (
    MAX_NODES,
    MAX_PFA,
    MAX_WINDOWS,
    MIN_PFA,
    Fading,
    check_count,
    check_fading,
    check_m,
    check_number,
)
from bandwatch.detection._convolve import Curve, node_curve, point_masses, sum_curve
from bandwatch.detection._monte_carlo import simulate

# Above the atom at 0, so that a sum of 0 is no alarm whether it is compared by > or by >=.
_LEAST_THRESHOLD = 1e-12


class NullDistribution:
    """The sum of `fit(...).llr` over nodes that hear only noise. Get one from `null_distribution`.

    Its methods never simulate or touch the disk, and any thread may call them.
    """

    def __init__(self, tails: Floats) -> None:
        self._tails = tails

    def threshold(self, pfa: float, nodes: int = 1) -> float:
        """The level that the sum passes with probability `pfa`.

        One node's statistic is 0 about half of the time. Where it is above 0 less often than
        `pfa`, the threshold is just above 0, and the rate is lower than the asked one.
        """
        score = -special.ndtri(check_number("pfa", pfa, MIN_PFA, MAX_PFA))
        roots, scores = _curve(self, check_count("nodes", nodes, MAX_NODES))
        return max(float(np.interp(score, scores, roots)) ** 2 / 2, _LEAST_THRESHOLD)

    def tail(self, statistic: float, nodes: int = 1) -> float:
        """P(sum > statistic), the p-value of a decision. Below 1e-14 it is extrapolated."""
        statistic = check_number("statistic", statistic, -math.inf, math.inf)
        roots, scores = _curve(self, check_count("nodes", nodes, MAX_NODES))
        if statistic < 0:
            return 1.0
        root = math.sqrt(2 * statistic)
        # Far out, the tail falls like exp(−statistic).
        return float(special.ndtr(-np.interp(root, roots, scores) - max(root - roots[-1], 0)))


def null_distribution(m: float, windows: int, fading: Fading = "slow") -> NullDistribution:
    """The distribution for epochs of `windows` windows that are each Gamma(m, 1).

    The first call for these settings runs a seeded simulation, which is then kept on disk.
    """
    return _null(check_m(m), check_count("windows", windows, MAX_WINDOWS), check_fading(fading))


def threshold(pfa: float, nodes: int, m: float, windows: int, fading: Fading = "slow") -> float:
    """The level that the sum of so many nodes' `fit(...).llr` passes with probability `pfa`.

    >>> round(threshold(0.01, nodes=100, m=10, windows=20, fading="slow"), 1)
    38.5
    """
    # Checked first, so that a mistake does not wait for a simulation.
    check_number("pfa", pfa, MIN_PFA, MAX_PFA)
    check_count("nodes", nodes, MAX_NODES)
    return null_distribution(m, windows, fading).threshold(pfa, nodes)


@lru_cache(maxsize=1024)
def _null(m: float, windows: int, fading: Fading) -> NullDistribution:
    name = _cache.entry_name(m, windows, fading)
    tails = _cache.load(name)
    if tails is None:
        tails = simulate(m, windows, fading).tails
        _cache.store(name, tails)
    return NullDistribution(tails)


@lru_cache(maxsize=256)
def _curve(null: NullDistribution, nodes: int) -> Curve:
    return node_curve(null._tails) if nodes == 1 else sum_curve(*_masses(null), nodes)


@lru_cache(maxsize=8)
def _masses(null: NullDistribution) -> tuple[Floats, Floats]:
    return point_masses(null._tails)

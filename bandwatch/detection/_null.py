"""The distribution of the nodes' sum when there is no source."""

from functools import lru_cache

import numpy as np
from scipy import special

from bandwatch.detection._checks import Fading


class NullDistribution:
    """The large-L limit: each node is 0 or half a chi-square, with equal chances."""

    def tail(self, statistic: float, nodes: int) -> float:
        k = np.arange(1, nodes + 1)
        log_p = -special.betaln(k + 1, nodes - k + 1) - np.log(nodes + 1) - nodes * np.log(2)
        return float(np.exp(log_p) @ special.gammaincc(k / 2, statistic))

    def threshold(self, pfa: float, nodes: int) -> float:
        return _solve(self, pfa, nodes)


@lru_cache(maxsize=1024)
def _solve(null: NullDistribution, pfa: float, nodes: int) -> float:
    low, high = 0.0, nodes + 50.0
    for _ in range(40):
        mid = (low + high) / 2
        low, high = (mid, high) if null.tail(mid, nodes) > pfa else (low, mid)
    return low


def null_distribution(
    m: float = 10, windows: int = 20, fading: Fading = "slow"
) -> NullDistribution:
    return NullDistribution()


def threshold(
    pfa: float, nodes: int = 1, m: float = 10, windows: int = 20, fading: Fading = "slow"
) -> float:
    return null_distribution(m, windows, fading).threshold(pfa, nodes)

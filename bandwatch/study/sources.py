"""The paper's two sources. An energy detector sees only each window's energy, whose mean is 1."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from bandwatch.arrays import Floats
from bandwatch.errors import InputError
from bandwatch.study.limits import check_count, check_number

MAX_M = 2048
_QAM_ORDERS = (4, 16, 64, 256, 1024)


@dataclass(frozen=True)
class Gaussian:
    """`m` complex Gaussian samples a window, with covariance ρ^|i−j|."""

    m: int = 10
    correlation: float = 0.5

    def __post_init__(self) -> None:
        check_count("the window (M)", self.m, 2, MAX_M)
        check_number("the correlation", self.correlation, 0, 0.95)

    @property
    def shares(self) -> Floats:
        """The covariance's eigenvalues over its trace, rising."""
        return _shares(self.m, self.correlation)

    def draw_energies(self, rng: np.random.Generator, *shape: int) -> Floats:
        return rng.standard_exponential((*shape, self.m)) @ self.shares


@dataclass(frozen=True)
class Ofdm:
    """One OFDM symbol a window, with its cyclic prefix."""

    subcarriers: int = 12
    prefix: int = 3
    qam: int = 64

    def __post_init__(self) -> None:
        check_count("the subcarriers (the window less the prefix)", self.subcarriers, 2, MAX_M)
        check_count("the prefix", self.prefix, 0, self.subcarriers)
        if self.qam not in _QAM_ORDERS:
            raise InputError(f"the QAM order must be one of {_QAM_ORDERS}, not {self.qam!r}")

    @property
    def m(self) -> int:
        return self.subcarriers + self.prefix

    def draw_energies(self, rng: np.random.Generator, *shape: int) -> Floats:
        side = math.isqrt(self.qam)
        levels = 2.0 * rng.integers(side, size=(*shape, self.subcarriers, 2)) - (side - 1)
        power = np.abs(fft.ifft(levels.view(complex)[..., 0], norm="ortho")) ** 2
        energies = power.sum(axis=-1) + power[..., self.subcarriers - self.prefix :].sum(axis=-1)
        return energies / (self.m * 2 * (self.qam - 1) / 3)


@lru_cache(maxsize=8)
def _shares(m: int, correlation: float) -> Floats:
    lags = np.abs(np.subtract.outer(np.arange(m), np.arange(m)))
    shares = np.asarray(np.linalg.eigvalsh(float(correlation) ** lags) / m, np.float64)
    shares.flags.writeable = False
    return shares

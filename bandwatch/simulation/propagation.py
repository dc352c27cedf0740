"""Path loss and shadowing between the source and the nodes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Geometry:
    """Nodes at log-uniform distances from the source. The defaults are the paper's."""

    near_m: float = 800
    far_m: float = 8000
    exponent: float = 4
    shadowing_db: float = 2

    def draw_distances_m(self, rng: np.random.Generator, *shape: int) -> NDArray[np.float64]:
        return self.near_m * (self.far_m / self.near_m) ** rng.random(shape)

    def draw_gains(
        self, rng: np.random.Generator, distances_m: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """σ_n², scaled to a mean of 1 over all placements: the SNR then sets the source's power."""
        shadowing = self.shadowing_db * math.log(10) / 10
        span = self.exponent * math.log(self.far_m / self.near_m)
        mean = (-math.expm1(-span) / span if span else 1.0) * math.exp(shadowing**2 / 2)
        path = (distances_m / self.near_m) ** -self.exponent
        return np.asarray(path * np.exp(shadowing * rng.standard_normal(path.shape)) / mean)

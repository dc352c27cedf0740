"""What the fit and the threshold need to know about a kind of fading."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Protocol

import numpy as np

from bandwatch.arrays import Floats
from bandwatch.detection._checks import Fading
from bandwatch.detection._fast import FastFading
from bandwatch.detection._slow import SlowFading


class Model(Protocol):
    """One fading at one M. `x` is always [rows, L], with one strength for each row.

    In both models a window is Gamma(M + k), where k is a random count whose mean is the strength.
    Its log ratio is a function of gain·x, less a cost; gain and cost depend only on the strength.
    """

    block_values: int

    def log_ratio(self, x: Floats, strength: Floats) -> Floats: ...

    def fit(self, x: Floats) -> tuple[Floats, Floats]:
        """Each row's largest log ratio, and the strength that gives it."""

    def gain(self, strength: Floats) -> Floats: ...

    def cost(self, strength: Floats) -> Floats: ...

    def gains_at(self, cost: Floats, savings: Floats) -> Iterator[Floats]:
        """For each saving, the gain of the strength that costs `cost` less that saving."""

    def count_growth(self, count: Floats, windows: int) -> Floats:
        """P(count + 1) / P(count) for the sum of k over the windows, per unit of gain."""

    def share_counts(self, rng: np.random.Generator, counts: Floats, windows: int) -> Floats:
        """Draw each window's k, given their sums."""


@lru_cache(maxsize=64)
def model_for(m: float, fading: Fading) -> Model:
    return SlowFading(m) if fading == "slow" else FastFading(m)

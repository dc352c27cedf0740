"""The weakest source that a network finds, given how one node's evidence grows with the SNR."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bandwatch.arrays import Floats
from bandwatch.simulation.streams import stream
from bandwatch.units import from_db

SEARCHED_DB = (-70.0, 40.0)
# Node epochs drawn for one answer. Many nodes average, so they need fewer runs.
_DRAWS, _FEWEST_RUNS = 200_000, 600


@dataclass(frozen=True)
class Response:
    """One node's simulated epochs, each heard at every SNR of a grid."""

    snrs: Floats
    """Rising from 0, as ratios: the source's power in this very epoch over the noise."""
    roots: Floats
    """[snrs, epochs]: √(2·llr), which is nearly straight in the SNR."""
    bias: float
    """The sampling error of these epochs' mean llr, which a large network would add up."""
    source_m: float
    """The source's independent samples in an epoch."""


def weakest_snr_db(
    response: Response,
    nodes: int,
    threshold: float,
    *,
    found: float,
    slow_fading: bool,
    distrust: int = 0,
    seed: int = 0,
) -> float | None:
    """The mean SNR, alike at all nodes, at which the sum passes `threshold` in `found` of epochs.

    None if no SNR in `SEARCHED_DB` does. The `distrust` largest reports are left out of the sum.
    """
    rng = stream(seed, "plan", "network")
    runs, epochs = max(_DRAWS // nodes, _FEWEST_RUNS), response.roots.shape[1]
    # The source's own energy varies, and all nodes share it.
    gains = rng.standard_gamma(response.source_m, (runs, 1)) / response.source_m
    gains = gains * (rng.standard_exponential((runs, nodes)) if slow_fading else np.ones(nodes))
    picks = rng.permutation(runs * nodes).reshape(runs, nodes) % epochs
    grid, roots, summed = np.log1p(response.snrs), response.roots.ravel(), nodes - distrust

    def surplus(snr_db: float) -> float:
        places = np.interp(np.log1p(gains * from_db(snr_db)), grid, np.arange(len(grid)))
        rows = np.minimum(places.astype(np.intp), len(grid) - 2)
        below, above = roots[rows * epochs + picks], roots[(rows + 1) * epochs + picks]
        llrs = (below + (places - rows) * (above - below)) ** 2 / 2
        if distrust:
            llrs = np.partition(llrs, summed - 1, axis=1)[:, :summed]
        level = float(np.quantile(llrs.sum(axis=1), 1 - found))
        return math.sqrt(level) - math.sqrt(max(threshold + summed * response.bias, 0))

    low_db, high_db = SEARCHED_DB
    if surplus(high_db) <= 0:
        return None
    if surplus(low_db) > 0:
        return low_db
    return float(optimize.brentq(surplus, low_db, high_db, xtol=0.01))

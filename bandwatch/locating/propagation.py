"""Path loss, and how shadowing at one place resembles that at another."""

import numpy as np

from bandwatch.arrays import Floats

# Antennas are above the ground and weak straight down, so the level stops rising this near.
NEAR_M = 50.0
# Nodes about this near each other lie in one shadow, and share one say.
_ONE_SITE_M = 50.0
# The part of shadowing that stays with the transmitter's place: deviations, and their ranges.
_LASTING_DB_M = ((5.0, 100.0), (3.5, 400.0))
PASSING_DB = 5.0
"""The part that differs between two transmissions from one place."""


def path_gain_db(distances_m: Floats, exponent: float) -> Floats:
    """Up to a constant, which the unknown transmit power takes up."""
    return -5 * exponent * np.log10(distances_m**2 + NEAR_M**2)


def node_weights(apart_m: Floats) -> Floats:
    """How much of an independent witness each node is, from the distances between them."""
    return 1 / np.exp(-apart_m / _ONE_SITE_M).sum(axis=1)


def shadow_covariance(distances_m: Floats) -> Floats:
    """In dB², of one node's shadowing for transmitters that are so far apart."""
    return np.asarray(sum(db**2 * np.exp(distances_m / -range_m) for db, range_m in _LASTING_DB_M))

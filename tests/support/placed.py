"""Nodes and transmitters on a flat map, with path loss that owes nothing to the product's."""

import math

import numpy as np

from bandwatch.locating import Position, Reading

ORIGIN = Position(48.0, 11.0)
_DEGREE_M = 111_195


def at(east_m, north_m, origin=ORIGIN):
    east_deg = origin[1] + east_m / _DEGREE_M / math.cos(math.radians(origin[0]))
    return Position(origin[0] + north_m / _DEGREE_M, (east_deg + 180) % 360 - 180)


def apart_m(one, other):
    east_deg = (one[1] - other[1] + 180) % 360 - 180
    return _DEGREE_M * math.hypot(one[0] - other[0], east_deg * math.cos(math.radians(one[0])))


def scattered(rng, count, origin=ORIGIN):
    """Over a square of 2 km."""
    return {f"n{n}": at(*rng.uniform(-1000, 1000, 2).tolist(), origin) for n in range(count)}


def levels_db(rng, nodes, place, median_db, shadowing_db):
    loss_db = np.array([35 * math.log10(apart_m(each, place) + 10) for each in nodes.values()])
    snrs_db = median_db + np.median(loss_db) - loss_db + rng.normal(0, shadowing_db, len(nodes))
    return dict(zip(nodes, snrs_db.tolist(), strict=True))


def readings(rng, nodes, place, median_db=15, shadowing_db=9, gains_db=None):
    """The middle node has an SNR of `median_db`, and under −5 dB a node hears nothing."""
    found = {}
    for name, snr_db in levels_db(rng, nodes, place, median_db, shadowing_db).items():
        snr_db += gains_db[name] if gains_db else 0
        found[name] = Reading(snr_db if snr_db > -5 else None)
    return found

"""Real readings of a handheld at known places, and how well they are located."""

import functools
from typing import NamedTuple

import numpy as np
import shapely

from bandwatch.locating import inputs, learn_gains, locate
from bandwatch.locating.earth import distance_m
from tests.support.needs import public_data


class Score(NamedTuple):
    """Over many fixes. One with no position counts as a miss, infinitely far off."""

    median_m: float
    worst_tenth_m: float
    cover: float
    area_km2: float


@functools.cache
def day(name):
    """The nodes, and each transmission's true place and readings."""
    nodes = inputs.read_nodes(public_data("locating/nodes.csv"))
    readings = inputs.read_readings([public_data(f"locating/{name}-readings.csv")], nodes)
    truth = inputs.read_known(public_data(f"locating/{name}-truth.csv"), nodes.values())
    return nodes, [(truth[key], each) for key, each in readings.items()]


def holds(fix, place):
    return bool(fix.region) and shapely.geometry.shape(fix.region).covers(
        shapely.Point(place[::-1])
    )


def score(pairs):
    """Of pairs of a fix and the true place."""
    rows = [
        (distance_m((fix.latitude_deg, fix.longitude_deg), place), holds(fix, place), fix.area_m2)
        if fix.region
        else (np.inf, False, np.inf)
        for fix, place in pairs
    ]
    errors_m, held, areas_m2 = np.array(rows).T
    quantiles_m = np.quantile(errors_m, [0.5, 0.9], method="nearest")
    return Score(*quantiles_m, held.mean(), np.median(areas_m2) / 1e6)


def scattered_gains(seed, count=30):
    nodes, known = day("july-5-6")
    picks = np.random.default_rng(seed).choice(len(known), count, replace=False)
    return learn_gains(nodes, [known[pick] for pick in picks])


def score_day(name, *, every=1, nodes_used=None, gains=(None,)):
    """With random sets of `nodes_used` nodes, and with each of the `gains` in turn."""
    nodes, transmissions = day(name)
    rng, pairs = np.random.default_rng(0), []
    for index, (place, readings) in enumerate(transmissions[::every]):
        some = {str(node): readings[node] for node in rng.permutation(list(readings))[:nodes_used]}
        pairs.append((locate(nodes, some, gains[index % len(gains)]), place))
    return score(pairs)

"""Distances on a spherical Earth, which is within 0.6% of the real one."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bandwatch.arrays import Floats
from bandwatch.errors import InputError
from bandwatch.fixes import Position

Place = tuple[float, float]
"""A latitude and a longitude in degrees, such as a `Position`."""

RADIUS_M = 6_371_008.8
DEGREE_M = math.radians(RADIUS_M)


def checked(place: Place, whose: str) -> Position:
    latitude_deg, longitude_deg = place
    if abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180:
        return Position(latitude_deg, longitude_deg)
    if abs(longitude_deg) <= 90 and abs(latitude_deg) <= 180:
        raise InputError(
            f"{whose} has a latitude of {latitude_deg:g}, so latitude and longitude seem swapped",
            "swap them",
            code="swapped",
        )
    raise InputError(
        f"{whose} is at {latitude_deg:g}, {longitude_deg:g}, which is not on the Earth",
        "give decimal degrees: a latitude within ±90 and a longitude within ±180",
    )


def points_m(latitudes_deg: ArrayLike, longitudes_deg: ArrayLike) -> Floats:
    """Coordinates from the Earth's centre, as [..., 3]. They know no antimeridian."""
    north, east = np.radians(latitudes_deg), np.radians(longitudes_deg)
    parts = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return RADIUS_M * np.stack(np.broadcast_arrays(*parts), axis=-1)


def points_of(places: Iterable[Place]) -> Floats:
    return points_m(*np.array(list(places), dtype=float).reshape(-1, 2).T)


def distances_m(these: Floats, those: Floats) -> Floats:
    """Straight lines between two lists of points, as [these, those]."""
    origin = those[:1].sum(axis=0)
    these, those = these - origin, those - origin
    squares = -2 * these @ those.T
    squares += (these**2).sum(axis=1)[:, None]
    squares += (those**2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def distance_m(one: Place, other: Place) -> float:
    """Along the ground."""
    chord_m = math.dist(*points_of([one, other]))
    return 2 * RADIUS_M * math.asin(min(chord_m / (2 * RADIUS_M), 1))


def spread_m(points: Floats) -> float:
    """The root mean square distance of points from their centre."""
    return math.sqrt(points.var(axis=0).sum())

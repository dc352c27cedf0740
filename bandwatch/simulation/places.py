"""Where a scene's nodes and transmitters stand, and what that makes of each path."""

import math
from typing import Protocol

import numpy as np

from bandwatch.fixes import Position
from bandwatch.settings.sim import Sim
from bandwatch.simulation.propagation import Geometry
from bandwatch.simulation.streams import stream
from bandwatch.simulation.transmitters import Transmitter
from bandwatch.units import from_db

_M_PER_DEG = 6_371_000 * math.pi / 180
# A listed transmitter's SNR is given for this distance.
_REFERENCE_M = 1000.0
# The law of path loss does not hold beside the antenna.
_NEAREST_M = 10.0


def moved(place: Position, east_m: float, north_m: float) -> Position:
    """A scene is small enough to treat as flat."""
    latitude_deg = place.latitude_deg + north_m / _M_PER_DEG
    east_deg = east_m / _m_per_deg_east(place.latitude_deg, latitude_deg)
    return Position(latitude_deg, math.remainder(place.longitude_deg + east_deg, 360))


def _apart_m(one: Position, other: Position) -> float:
    east_deg = math.remainder(other.longitude_deg - one.longitude_deg, 360)
    east_m = east_deg * _m_per_deg_east(one.latitude_deg, other.latitude_deg)
    return max(math.hypot(east_m, (other.latitude_deg - one.latitude_deg) * _M_PER_DEG), _NEAREST_M)


def _m_per_deg_east(from_deg: float, to_deg: float) -> float:
    return _M_PER_DEG * math.cos(math.radians((from_deg + to_deg) / 2))


class _MayBePlaced(Protocol):
    @property
    def latitude_deg(self) -> float | None: ...

    @property
    def longitude_deg(self) -> float | None: ...


def position_of(table: _MayBePlaced) -> Position | None:
    """The position in a table of the settings, if it gives one."""
    if table.latitude_deg is None or table.longitude_deg is None:
        return None
    return Position(table.latitude_deg, table.longitude_deg)


class Site:
    """One node's place in a scene.

    A node that is given no position stands between `near_m` and `far_m` from the first
    transmitter that has one. In a scene with no positions it has only that distance.
    """

    def __init__(self, sim: Sim, node: str, position: Position | None = None) -> None:
        self._sim, self._node = sim, node
        geometry = Geometry(sim.near_m, sim.far_m, sim.exponent, sim.shadowing_db)
        rng = stream(sim.seed, node, "place")
        distances_m = geometry.draw_distances_m(rng, 1)
        position = position or next((position_of(n) for n in sim.nodes if n.id == node), None)
        middle = next(filter(None, map(position_of, (sim, *sim.transmitters))), None)
        if position is None and middle is not None:
            bearing = stream(sim.seed, node, "bearing").uniform(0, 2 * math.pi)
            away_m = float(distances_m[0])
            position = moved(middle, away_m * math.sin(bearing), away_m * math.cos(bearing))
        elif position is not None and (source := position_of(sim)):
            distances_m = np.array([_apart_m(position, source)])
        self.position = position
        self.source_gain = float(geometry.draw_gains(rng, distances_m)[0])
        """The path from the channel's transmitter, over its mean from `near_m` to `far_m`."""

    def snr(self, transmitter: Transmitter) -> float:
        """A listed transmitter's SNR here, as a ratio. One with no position has no path loss."""
        sim, snr_db = self._sim, transmitter.settings.snr_db
        if self.position and (there := position_of(transmitter.settings)):
            distance_m = _apart_m(self.position, there)
            snr_db -= 10 * sim.exponent * math.log10(distance_m / _REFERENCE_M)
            # Shadowing belongs to the path, so transmitters on one mast share it.
            path = stream(sim.seed, self._node, "shadowing", repr(tuple(there)))
            snr_db += sim.shadowing_db * path.standard_normal()
        return from_db(snr_db)

"""The places that are tried: fine near the strongest node, and coarser further out."""

import math

import numpy as np

from bandwatch.arrays import Floats
from bandwatch.fixes import Position
from bandwatch.locating.earth import DEGREE_M, points_m

_LINES = 73


class Grid:
    """Lines of latitude and longitude. Values on it are flat arrays, row after row from the south.

    Longitudes run on past ±180, and then one line lies exactly there.
    """

    def __init__(self, centre: Position, fine_m: float, reach_m: float) -> None:
        """Cells are nearly even within `fine_m` of the centre, and then grow with the distance."""
        steps_deg = np.sinh(np.linspace(-1, 1, _LINES) * math.asinh(reach_m / fine_m))
        steps_deg *= fine_m / DEGREE_M
        self.latitudes_deg = centre.latitude_deg + steps_deg
        self.longitudes_deg = centre.longitude_deg + steps_deg / _narrowing(centre.latitude_deg)
        for edge_deg in (-180, 180):
            if self.longitudes_deg[0] < edge_deg < self.longitudes_deg[-1]:
                self.longitudes_deg[np.abs(self.longitudes_deg - edge_deg).argmin()] = edge_deg
        self.shape = _LINES, _LINES
        self.points = points_m(self.latitudes_deg[:, None], self.longitudes_deg).reshape(-1, 3)
        heights = np.gradient(self.latitudes_deg) * _narrowing(self.latitudes_deg)
        self.areas_m2 = np.outer(heights, np.gradient(self.longitudes_deg)).ravel() * DEGREE_M**2

    def on_edge(self, cells: np.ndarray) -> bool:
        return any(
            index.min() == 0 or index.max() == _LINES - 1
            for index in np.unravel_index(cells, self.shape)
        )


def _narrowing(latitude_deg: Floats | float) -> Floats:
    return np.cos(np.radians(latitude_deg))

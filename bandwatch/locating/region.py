"""Draws the places where a value on the grid is above zero, as a GeoJSON MultiPolygon."""

import itertools
from typing import Any

import numpy as np
from contourpy import FillType, contour_generator

from bandwatch.arrays import Floats
from bandwatch.locating.earth import DEGREE_M
from bandwatch.locating.grid import Grid

# A centimetre. Values are kept within these limits of zero, so that no corner comes nearer to a
# grid point than 1% of a cell, and rounding can neither join two rings nor flatten one.
_DECIMALS = 7
_NEAREST, _FURTHEST = 0.03, 3.0


def outline(grid: Grid, values: Floats) -> tuple[dict[str, Any], float]:
    """The region and its area in m².

    As RFC 7946 asks, outer rings run anticlockwise, holes run clockwise, and the region is cut
    at the antimeridian.
    """
    heights = np.copysign(np.clip(np.abs(values), _NEAREST, _FURTHEST), values).reshape(grid.shape)
    east_deg = grid.longitudes_deg
    polygons, area_m2 = [], 0.0
    for turn_deg in (-360, 0, 360):
        columns = np.abs(east_deg + turn_deg) <= 180
        if columns.sum() < 2:
            continue
        contours: Any = contour_generator(
            east_deg[columns] + turn_deg,
            grid.latitudes_deg,
            heights[:, columns],
            fill_type=FillType.OuterOffset,
        ).filled(0, np.inf)
        for corners, starts in zip(*contours, strict=True):
            rings = [corners[start:stop] for start, stop in itertools.pairwise(starts)]
            polygons.append([ring.round(_DECIMALS).tolist() for ring in rings])
            area_m2 += sum(map(_signed_area_m2, rings))
    return {"type": "MultiPolygon", "coordinates": polygons}, area_m2


def _signed_area_m2(ring: Floats) -> float:
    """By the shoelace formula, on a map that keeps areas."""
    x, y = ring[:, 0] - ring[0, 0], np.degrees(np.sin(np.radians(ring[:, 1])))
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 * DEGREE_M**2

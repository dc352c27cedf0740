"""One fix: the probability of each place on a grid, with the transmit power summed out."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bandwatch.arrays import Floats
from bandwatch.fixes import Fix, Position
from bandwatch.locating import earth
from bandwatch.locating.earth import Place
from bandwatch.locating.gains import Corrections, Gains
from bandwatch.locating.grid import Grid
from bandwatch.locating.propagation import NEAR_M, node_weights, path_gain_db
from bandwatch.locating.readings import Likelihood, Reading
from bandwatch.locating.region import outline
from bandwatch.settings import Settings
from bandwatch.settings.locating import Locating

COVER = 0.9
MIN_NODES = 3
MAX_NODES = 128
"""Of more, those nearest to the strongest count."""
MAX_REACH_M = 300_000.0
_MAX_LATITUDE_DEG = 85.0
_REACH_SPREADS = 12
# A tiny network is no reason to think that the transmitter is within metres of it.
_MIN_SPREAD_M = 200.0
# The level at the strongest node is tried this far from its reading, and further up if it clipped.
_POWER_DB, _CLIPPED_DB = 32, 96
# Other nodes' mean levels are tabulated this far from that level, in these steps.
_PATH_DB, _STEP_DB = 130, 0.5


def locate(
    nodes: Mapping[str, Place],
    readings: Mapping[str, Reading],
    gains: Gains | None = None,
    settings: Settings | None = None,
) -> Fix:
    """Locate one transmission of unknown power. Readings of nodes with no position are left out.

    >>> nodes = {"a": (48.00, 11.00), "b": (48.01, 11.00), "c": (48.00, 11.02), "d": (48.01, 11.02)}
    >>> readings = {"a": Reading(45), "b": Reading(8), "c": Reading(3), "d": Reading(None)}
    >>> fix = locate(nodes, readings)
    >>> print(f"{fix.latitude_deg:.2f} {fix.longitude_deg:.2f}", fix.region["type"])
    48.00 11.00 MultiPolygon
    >>> locate(nodes, {"a": Reading(45), "b": Reading(8)}).reason
    'too_few_nodes'
    """
    locating = settings.locating if settings else Locating()
    places = {
        name: earth.checked(nodes[name], f"node {name!r}") for name in readings if name in nodes
    }
    names = _witnesses(places, readings)
    used, points = [readings[name] for name in names], earth.points_of(places[n] for n in names)
    apart_m = earth.distances_m(points, points)
    heard = sum(each.heard for each in used)
    if reason := _no_fix(used, apart_m, [places[name] for name in names]):
        return Fix(reason=reason, nodes=len(used), heard=heard)

    spread_m = max(earth.spread_m(points), _MIN_SPREAD_M)
    fine_m = max(np.sort(apart_m[0])[:4].max() / 2, 2 * NEAR_M)
    reach_m = locating.reach_m or min(_REACH_SPREADS * spread_m, MAX_REACH_M)
    grid = Grid(places[names[0]], fine_m, reach_m)
    corrections = Corrections(gains, {name: places[name] for name in names}, locating)
    paths_db = path_gain_db(earth.distances_m(points, grid.points), locating.path_loss_exponent)
    paths_db += corrections.offsets_db(grid.points)
    log_density = _log_likelihood(used, paths_db, corrections.deviations_db, node_weights(apart_m))
    # Before any reading: a Cauchy law about the network, which leaves half for beyond 1.7 spreads.
    from_centre_m = earth.distances_m(points.mean(axis=0, keepdims=True), grid.points)[0]
    log_density -= 1.5 * np.log1p((from_centre_m / spread_m) ** 2)

    chances = np.exp(log_density - log_density.max()) * grid.areas_m2
    chances /= chances.sum()
    order = np.argsort(-log_density)
    count = min(int(np.searchsorted(chances[order].cumsum(), COVER)) + 1, len(order) - 1)
    cells = order[:count]
    region, area_m2 = outline(grid, log_density - log_density[order[count - 1 : count + 1]].mean())
    # Likely places weigh extra, or a wide, faint skirt would pull the position off the peak.
    best = _median(grid, cells, chances[cells] * np.sqrt(chances[cells] / grid.areas_m2[cells]))
    return Fix(
        latitude_deg=round(best.latitude_deg, 6),
        longitude_deg=round(best.longitude_deg, 6),
        area_m2=round(area_m2),
        nodes=len(used),
        heard=heard,
        outside=bool(chances @ _is_outside(grid, points) > 2 / 3),
        unbounded=grid.on_edge(cells),
        calibrated=corrections.learned,
        region=region,
    )


def _witnesses(places: Mapping[str, Position], readings: Mapping[str, Reading]) -> list[str]:
    """The strongest node, and then the others that are in reach of it, nearest first."""
    names = sorted(places, key=lambda n: (readings[n].silent, -readings[n].level_db, n))
    points = earth.points_of(places[name] for name in names)
    away_m = np.linalg.norm(points - points[:1], axis=1)
    nearest = np.argsort(away_m, kind="stable")[:MAX_NODES]
    return [names[index] for index in nearest if away_m[index] <= MAX_REACH_M]


def _no_fix(used: Sequence[Reading], apart_m: Floats, places: Sequence[Position]) -> str | None:
    if len(used) < MIN_NODES:
        return "too_few_nodes"
    sites: list[int] = []
    for index in range(len(used)):
        if len(sites) < MIN_NODES and (apart_m[index, sites] > NEAR_M / 2).all():
            sites.append(index)
    if len(sites) < MIN_NODES:
        return "nodes_together"
    if all(each.snr_db is None for each in used):
        return "not_heard"
    if all(each.clipped for each in used):
        return "all_clipped"
    return "near_pole" if abs(places[0].latitude_deg) > _MAX_LATITUDE_DEG else None


def _log_likelihood(
    used: Sequence[Reading], paths_db: Floats, deviations_db: Floats, weights: Floats
) -> Floats:
    """For each place, summed over the power. `paths_db` is [nodes, places].

    The power is counted as the mean level at the first node, so one short list of powers serves
    every place. A node's likelihood is tabulated once, and each place takes a row of the table.
    """
    above_db = _CLIPPED_DB if used[0].clipped else _POWER_DB
    levels_db = used[0].level_db + np.arange(-_POWER_DB - _PATH_DB, above_db + _PATH_DB, _STEP_DB)
    tables = weights * Likelihood(used).log(levels_db[:, None], deviations_db)
    # Powers must be tried about as finely as the nodes together can tell them apart.
    power_error_db = (weights / deviations_db**2).sum() ** -0.5
    stride = int(np.clip(1.5 * power_error_db, 1, 4) / _STEP_DB)
    width = int((_POWER_DB + above_db) / _STEP_DB)
    windows = sliding_window_view(tables.T.astype(np.float32), width, axis=1)[:, :, ::stride]
    relative_db = np.clip(paths_db - paths_db[0], -_PATH_DB, _PATH_DB)
    rows = np.rint((relative_db + _PATH_DB) / _STEP_DB).astype(np.intp)
    total = np.zeros((rows.shape[1], windows.shape[2]), np.float32)
    for window, row in zip(windows, rows, strict=True):
        total += np.ascontiguousarray(window).take(row, axis=0)
    peak = total.max(axis=1)
    return (peak + np.log(np.exp(total - peak[:, None]).sum(axis=1))).astype(float)


def _median(grid: Grid, cells: np.ndarray, weights: Floats) -> Position:
    """The cells' geometric median, by Weiszfeld's steps, or the nearest place among them."""
    points = grid.points[cells]
    best = points[0]
    for _ in range(20):
        pulls = weights / np.sqrt(((points - best) ** 2).sum(axis=1) + (NEAR_M / 2) ** 2)
        best = pulls @ points / pulls.sum()
    away_m = np.linalg.norm(grid.points - best, axis=1)
    if not np.isin(np.argsort(away_m)[:9], cells).all():
        best = points[away_m[cells].argmin()]
    x, y, z = best
    return Position(math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x)))


def _is_outside(grid: Grid, points: Floats) -> np.ndarray:
    """Whether each place lies beyond every node in one of 32 directions."""
    east = np.cross([0, 0, 1], points[0])
    north = np.cross(points[0], east) / earth.RADIUS_M
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    directions = np.outer(np.cos(angles), east) + np.outer(np.sin(angles), north)
    return (directions @ grid.points.T > (directions @ points.T).max(axis=1)[:, None]).any(axis=0)

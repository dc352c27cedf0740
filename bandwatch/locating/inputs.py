"""The files of `bandwatch locate`: nodes, readings and known places."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np

from bandwatch.errors import InputError
from bandwatch.fixes import Position
from bandwatch.locating import earth
from bandwatch.locating.locator import MAX_REACH_M
from bandwatch.locating.readings import Reading
from bandwatch.locating.sheets import Row, read_rows

_ANGLES = ("latitude_deg", "longitude_deg")


def read_nodes(path: Path) -> dict[str, Position | None]:
    """A node whose angles are empty has no position."""
    nodes = _read_places(path, "node")
    _check_together(path, "node", nodes, [place for place in nodes.values() if place])
    return nodes


def read_known(path: Path, nodes: Collection[Position]) -> dict[str, Position]:
    known = {name: place for name, place in _read_places(path, "id").items() if place}
    _check_together(path, "id", known, nodes)
    return known


def read_readings(paths: Iterable[Path], nodes: Collection[str]) -> dict[str, dict[str, Reading]]:
    """By id, in the files' order, and then by node."""
    found: dict[str, dict[str, Reading]] = {}
    for path in paths:
        row = None
        for row in read_rows(path, ("id", "node", "snr_db")):
            name, node, reading = row.text("id"), row.text("node"), _reading(row)
            if node not in nodes:
                close = difflib.get_close_matches(node.lower(), nodes, 1)
                raise InputError(
                    f"{row.where}: unknown node {node[:64]!r}",
                    f"did you mean {close[0]!r}?" if close else "add it to the file of nodes",
                    code="unknown_node",
                )
            if found.setdefault(name, {}).setdefault(node, reading) != reading:
                raise InputError(
                    f"{row.where}: a second reading of id {name[:64]!r} by node {node!r}",
                    "give each transmission its own id, or give the mean of the readings",
                )
        if row is None:
            raise InputError(f"{path} has no readings", "add a row for each node and transmission")
    return found


def _reading(row: Row) -> Reading:
    snr_db, clipped, floor_db = row.number("snr_db"), row.flag("clipped"), row.number("floor_db")
    try:
        return Reading(snr_db, clipped, Reading.floor_db if floor_db is None else floor_db)
    except InputError as error:
        raise InputError(f"{row.where}: {error.fault.cause}", error.fault.fix) from None


def _read_places(path: Path, key: str) -> dict[str, Position | None]:
    places: dict[str, Position | None] = {}
    for row in read_rows(path, (key, *_ANGLES)):
        name, (north, east) = row.text(key), map(row.number, _ANGLES)
        whose, place = f"{row.where}: {key} {name[:64]!r}", None
        if north == east == 0:
            raise InputError(f"{whose} is at 0, 0, as from a GPS with no fix", "leave both empty")
        if north is not None and east is not None:
            place = earth.checked((north, east), whose)
        elif north is not None or east is not None:
            raise InputError(f"{whose} has only one angle", "give both, or leave both empty")
        if places.setdefault(name, place) != place:
            raise InputError(f"{whose} already has another position", "delete one of the rows")
    if not places:
        raise InputError(f"{path} has no rows", f"add a row for each {key}")
    return places


def _check_together(
    path: Path, key: str, places: Mapping[str, Position | None], nodes: Collection[Position]
) -> None:
    """Refuse a place that is far from the network. Swapped angles are the usual cause."""
    if not nodes:
        return
    points = earth.points_of(nodes)
    middle = list(nodes)[np.linalg.norm(points - np.median(points, axis=0), axis=1).argmin()]
    for name, place in places.items():
        if place is None or (away_m := earth.distance_m(place, middle)) <= MAX_REACH_M:
            continue
        cause = f"{path}: {key} {name[:64]!r} is {away_m / 1000:,.0f} km from the network"
        if earth.distance_m((place.longitude_deg, place.latitude_deg), middle) <= MAX_REACH_M:
            raise InputError(
                f"{cause}, so latitude and longitude seem swapped",
                "swap them there, or in the nodes' positions",
                code="swapped",
            )
        raise InputError(cause, "check its angles and their signs: west and south are negative")

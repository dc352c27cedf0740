"""Rebuilds each file. A recipe takes its facts and `read(path)`, which gives an original."""

import ast
import csv
import math

import numpy as np

# POWDER's samples are numbered in order of time, counting from a known one.
_KNOWN = {"july-5-6": ("2022-07-06 08:22:19", 1303), "july-11": ("2022-07-11 11:50:35", 3988)}
# Each span is [first, last]. Samples from indoors or off the campus are left out.
_DAYS = {
    "july-5-6": [(811, 2708)],
    "july-11": [(2726, 2913), (2994, 3217), (3224, 3388), (3392, 3483), (3515, 4013), (4171, 4431)],
}
_NODES = (
    "bookstore-nuc2-b210",
    "cbrssdr1-bes-comp",
    "cbrssdr1-fm-comp",
    "cbrssdr1-honors-comp",
    "cbrssdr1-hospital-comp",
    "cbrssdr1-ustar-comp",
    "cnode-guesthouse-dd-b210",
    "cnode-mario-dd-b210",
    "cnode-moran-dd-b210",
    "cnode-ustar-dd-b210",
    "cnode-wasatch-dd-b210",
    "ebc-nuc1-b210",
    "garage-nuc2-b210",
    "guesthouse-nuc2-b210",
    "humanities-nuc2-b210",
    "law73-nuc2-b210",
    "madsen-nuc2-b210",
    "moran-nuc2-b210",
    "sagepoint-nuc2-b210",
    "web-nuc1-b210",
)
_NO_READING_DB = -101


def copy(file, read):
    return read(file["origin"])


def splice(file, read):
    """Pieces of cu8 recordings, which have two bytes a sample."""
    return b"".join(
        read(f"{file['origin']}/{name}")[2 * start : 2 * stop]
        for name, start, stop in file["pieces"]
    )


def floor(file, read):
    """Spectra with their bins averaged in pairs, over the median of them all."""
    header, *rows = csv.reader(read(file["origin"]).decode().splitlines())
    power = np.array([row[header.index("Data") :] for row in rows], float)
    power = power.reshape(len(rows), -1, 2).mean(axis=2)
    return _lines(",".join(f"{x:.5f}" for x in row) for row in power / np.median(power))


def nodes(file, read):
    # Despite its name, the original is a Python literal.
    places = ast.literal_eval(read(file["origin"]).decode())
    rows = (_position(node, *places[node]) for node in _NODES)
    return _lines(["node,latitude_deg,longitude_deg", *rows])


def truth(file, read):
    samples = _samples(read(file["origin"]), file["days"])
    rows = (_position(id, row["tx_x_coord"], row["tx_y_coord"]) for id, row in samples.items())
    return _lines(["id,latitude_deg,longitude_deg", *rows])


def readings(file, read):
    """Each node's power in excess of its floor, which is its 5th percentile on 5 and 6 July."""
    table = read(file["origin"])
    learnt = [_levels_db(row) for row in _samples(table, "july-5-6").values()]
    floors_db = {n: np.percentile([row[n] for row in learnt if n in row], 5) for n in _NODES}
    lines = ["id,node,snr_db"]
    for id, row in _samples(table, file["days"]).items():
        for node, level_db in _levels_db(row).items():
            excess = 10 ** ((level_db - floors_db[node]) / 10) - 1
            lines.append(f"{id},{node}," + (f"{10 * math.log10(excess):.1f}" if excess > 0 else ""))
    return _lines(lines)


def _samples(table, days):
    rows = sorted(csv.DictReader(table.decode().splitlines()), key=lambda row: row["timestamp"])
    known_time, known_id = _KNOWN[days]
    shift = [row["timestamp"] for row in rows].index(known_time) - known_id
    return {id: rows[id + shift] for first, last in _DAYS[days] for id in range(first, last + 1)}


def _levels_db(row):
    levels = {node: float(row[node]) for node in _NODES}
    return {n: round(x, 2) for n, x in levels.items() if math.isfinite(x) and x != _NO_READING_DB}


def _position(name, latitude_deg, longitude_deg):
    return f"{name},{float(latitude_deg):.6f},{float(longitude_deg):.6f}"


def _lines(lines):
    return "".join(f"{line}\n" for line in lines).encode()


RECIPES = {recipe.__name__: recipe for recipe in (copy, splice, floor, nodes, truth, readings)}

"""The passes over cells that find the connected regions of plain signal, and clear them away.

Each runs in the compiled core if that is in use. The NumPy here is the reference.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bandwatch.arrays import Floats, Indices, Mask, Singles
from node_agent.core import library
from node_agent.core import regions as compiled
from node_agent.core.regions import Runs

LIMIT = 3.6
"""A cell lies in a region if the mean of 4 windows by 3 bins about it is over this."""
OVERLOADED = 2 * LIMIT
"""From this limit on, a window holds too many ghosts to show a faint signal."""
PLAIN = PLAIN_LEVEL, PLAIN_ENERGY = 6.0, 150.0
"""A region is plain from this mean cell, under which it would be patchy, and from this energy,
which noise does not give."""
SMEAR_WINDOWS = 3
"""The smoothing lengthens a strong signal by this much."""
LOBE_BINS = 3
"""The taper spreads a strong signal this far into a neighbour's bins."""
# An outline has up to this many parts in time, of at least so many windows.
_PARTING = 16, 4
# Skirts are followed in strips from this many bins that widen by half, to the first that is not
# raised by this share and by this many deviations.
_SKIRTS = 4, 0.03, 1.5

Bounds = tuple[int, int, int, int]
"""The first window and the one after the last, and then the same for bins."""


class Outline(NamedTuple):
    """The energy beyond the noise in a part of a region, summed in several ways."""

    bounds: Bounds
    by_window: Floats
    by_bin: Floats
    by_part: Floats
    """[parts, bins]: the mean over each of some stretches of time."""


class Region(NamedTuple):
    """Cells that touch, as rows of a window and two bins."""

    bounds: Bounds
    energy: float
    runs: Runs


def regions(cells: Singles, limits: Singles) -> list[Region]:
    """Each plain region, the earliest first. `limits` has one for each window."""
    core = library.in_use()
    runs, firsts, energies = (
        compiled.regions(core, cells, limits, PLAIN) if core else _label(cells, limits)
    )
    if not len(runs):
        return []
    least, most = np.minimum.reduceat(runs, firsts), np.maximum.reduceat(runs, firsts)
    bounds = np.column_stack([least[:, 0], most[:, 0] + 1, least[:, 1], most[:, 2]]).tolist()
    spans = pairwise([*firsts.tolist(), len(runs)])
    return [
        Region(tuple(edges), energy, runs[first:stop])
        for edges, energy, (first, stop) in zip(bounds, energies.tolist(), spans, strict=True)
    ]


def _label(cells: Singles, limits: Singles) -> tuple[Runs, Indices, Floats]:
    """The runs region by region, where each region's begin, and its energy."""
    padded = np.pad(cells, ((2, 1), (1, 1)), "edge")
    sums = (padded[:-3] + padded[1:-2]) + (padded[2:-1] + padded[3:])
    inside = sums[:, :-2] + sums[:, 1:-1] + sums[:, 2:] > 12 * limits[:, None]
    labels, count = ndimage.label(inside)
    areas = np.bincount(labels[inside], minlength=count + 1)
    energies = np.bincount(labels[inside], cells[inside], count + 1).astype(float) - areas
    windows, edges = np.diff(inside, prepend=False, append=False).nonzero()
    runs = np.column_stack([windows[::2], edges[::2], edges[1::2]]).astype(np.int32)
    owners = labels[windows[::2], edges[::2]]
    plain, order = _is_plain(energies, areas), owners.argsort(kind="stable")
    order = order[plain[owners[order]]]
    return runs[order], np.flatnonzero(np.diff(owners[order], prepend=0)), energies[plain]


def outline(cells: Singles, runs: Runs, bounds: Bounds) -> Outline | None:
    """Of what a region has within these bounds, or None if that is not plain."""
    if core := library.in_use():
        (start, stop, low, high), parts, sums = compiled.outline(
            core, cells, runs, bounds, _PARTING, PLAIN
        )
        if not parts:
            return None
        by_bin = sums[stop - start :][: (1 + parts) * (high - low)].reshape(1 + parts, -1)
        return Outline((start, stop, low, high), sums[: stop - start], by_bin[0], by_bin[1:])
    windows, (lows, highs) = runs[:, 0], runs[:, 1:].clip(*bounds[2:]).T
    if not (kept := (windows >= bounds[0]) & (windows < bounds[1]) & (lows < highs)).any():
        return None
    windows, lows, highs = windows[kept], lows[kept], highs[kept]
    start, stop, low, high = map(int, (windows[0], windows[-1] + 1, lows.min(), highs.max()))
    inside = np.zeros((stop - start, high - low + 1), np.int8)
    inside[windows - start, lows - low], inside[windows - start, highs - low] = 1, -1
    inside = inside.cumsum(axis=1, dtype=np.int8)[:, :-1]
    excess = ((cells[start:stop, low:high] - 1) * inside).astype(float)
    if not _is_plain(excess.sum(), inside.sum()):
        return None
    parts = min(max(len(excess) // _PARTING[1], 1), _PARTING[0])
    edges = -(-np.arange(parts + 1) * len(excess) // parts)
    by_part = np.add.reduceat(excess, edges[:-1]) / np.diff(edges)[:, None]
    return Outline((start, stop, low, high), excess.sum(axis=1), excess.sum(axis=0), by_part)


def _is_plain(energy: Floats, area: Indices) -> Mask:
    return energy >= np.maximum(PLAIN_ENERGY, (PLAIN_LEVEL - 1) * area)


def clear(cells: Singles, boxes: Indices) -> None:
    """Set the cells within each row of `Bounds` to 1, and then those of its skirts."""
    if core := library.in_use():
        compiled.clear(core, cells, boxes, _SKIRTS)
        return
    for start, stop, low, high in boxes.tolist():
        cells[start:stop, low:high] = 1
    for start, stop, low, high in boxes.tolist():
        for side in (cells[start:stop, :low][:, ::-1], cells[start:stop, high:]):
            at, (width, skirt, deviations), raised = 0, _SKIRTS, True
            while raised and (strip := side[:, at : at + width]).size:
                raised = strip.mean(dtype=float) > 1 + max(skirt, deviations / strip.size**0.5)
                strip[:] = 1
                at, width = at + width, width + width // 2


def free_sums(cells: Singles) -> tuple[Singles, Singles]:
    """Each bin's sum beyond the noise, and the number of its cells that have not been cleared."""
    if core := library.in_use():
        return compiled.free_sums(core, cells)
    return (cells - 1).sum(axis=0), (cells != 1).sum(axis=0, dtype=np.float32)

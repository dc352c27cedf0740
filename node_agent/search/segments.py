"""Step 2: cuts what is plainly there into boxes, each with one signal or a part of one."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from bandwatch.arrays import Floats, Indices, Mask, Singles
from bandwatch.emissions.sameness import SEAM_WINDOWS
from bandwatch.emissions.sightings import MAX_SCORE
from node_agent.core.regions import Runs
from node_agent.search.boxes import Box
from node_agent.search.regions import (
    LIMIT,
    LOBE_BINS,
    PLAIN_ENERGY,
    SMEAR_WINDOWS,
    Bounds,
    Outline,
    Region,
    outline,
    regions,
)
from node_agent.search.swings import swinging

# A valley this deep parts two signals that were both on before the frame began.
_DEEP_VALLEY = 10.0
# A shallower one may be ripple, so its two sides must also be keyed apart. So must those of a
# shelf, which is where a level stays nearly flat at the foot of a cliff.
_VALLEY, _CLIFF, _SHELF = 1.2, 6.0, 0.7
# Two sides are keyed apart if at some time one has fallen this many times further than the other.
_KEYED_APART = 10.0
# A signal's power does not change by this factor unless it stops or another starts.
_STEP = 6.0
# In so few windows, a narrow signal may be that low by chance.
_DIP_WINDOWS = 4
_MEAN = np.full(_DIP_WINDOWS, 1 / _DIP_WINDOWS)
# The smoothing leaves less than this share of a signal's power before its start and after its end.
_SMEAR = 1e-3
# The pieces of a chirp have the same power, within this factor.
_STEADY = 1.5
# A swing counts for its level and not for how seldom it comes, up to this many times its mean.
_MOST_HELD, _SWING_RANGE = 4.0, 30.0
VOICE_HZ = 6e3
"""What speech takes on a carrier. No one bin counts for more than its share of this."""
# A bare carrier has this share of its power in the taper's lobe.
_BARE_SHARE = 0.998
# Cuts within cuts. Real bands need four or five.
_MOST_DEPTH = 12
# A barely plain region gets this score, so that it counts as clear.
_PLAIN_SCORE = 20.0


class Territories(NamedTuple):
    """What earlier frames have shown of the signals that were on as this one began."""

    walls: Sequence[int]
    """The bins at which two neighbours were last parted."""
    held: Mask
    """The bins that lie within one signal."""


def segment(
    cells: Singles,
    limits: Singles,
    rows: tuple[int, int],
    known: Territories,
    bin_hz: float,
    hold: int,
) -> list[Box]:
    """The boxes in a frame's cells, given each window's least level.

    `rows` are its first real window and its first new one. What ends before that is left out.
    """
    boxes, everything = [], (0, len(cells), 0, cells.shape[1])
    for runs in _chains(regions(cells, limits), hold):
        waiting = [(everything, _MOST_DEPTH)] if runs[-1, 0] >= rows[1] else []
        while waiting:
            bounds, depth = waiting.pop()
            if (found := outline(cells, runs, bounds)) is None:
                continue
            parts = _in_frequency(cells, found, rows[0], known) or _in_time(found)
            if depth and len(parts) > 1:
                waiting += [(part, depth - 1) for part in parts]
            else:
                boxes.append(_box(found, parts[0][0], parts[-1][1], bin_hz))
    return boxes


def _box(found: Outline, start: int, stop: int, bin_hz: float) -> Box:
    energy, means = float(found.by_bin.sum()), found.by_bin / len(found.by_window)
    peaks = found.by_part.max(axis=0)
    # What is far under the top is a skirt or a neighbour. Noise adds a little to any peak.
    held = np.where(
        peaks * _SWING_RANGE > min(peaks.max(), peaks.sum() * bin_hz / VOICE_HZ), _MOST_HELD, 1
    )
    peaks = np.maximum(np.minimum(peaks, held * means) - 0.25, 1e-6)
    top = int(peaks.argmax())
    if peaks[max(top - LOBE_BINS + 1, 0) : top + LOBE_BINS].sum() < _BARE_SHARE * peaks.sum():
        np.minimum(peaks, peaks.sum() * bin_hz / VOICE_HZ, out=peaks)
    score = min(energy / PLAIN_ENERGY * _PLAIN_SCORE, MAX_SCORE)
    box = Box(start, stop, found.bounds[2], peaks * (energy / peaks.sum()), score)
    box.course = found.by_part
    return box


def _chains(found: Sequence[Region], hold: int) -> Iterator[Runs]:
    """Each region's runs. A chirp breaks off at each symbol, and its pieces are taken as one."""
    ending: defaultdict[int, list[tuple[int, int, float, list[Runs]]]] = defaultdict(list)
    chains: list[list[Runs]] = []
    for (start, stop, low, high), energy, runs in found:
        # The smoothing makes a region longer than its signal.
        stop = max(stop - SMEAR_WINDOWS, start + 1)
        power, chain = energy / (stop - start), []
        if stop - start <= hold:
            for below, above, level, earlier in (
                *ending[start - 1],
                *ending[start],
                *ending[start + 1],
            ):
                if below < high and low < above and 1 / _STEADY < power / level < _STEADY:
                    chain, low, high = earlier, min(low, below), max(high, above)
                    break
            ending[stop].append((low, high, power, chain))
        if not chain:
            chains.append(chain)
        chain.append(runs)
    for chain in chains:
        runs = np.concatenate(chain) if len(chain) > 1 else chain[0]
        yield runs[runs[:, 0].argsort(kind="stable")] if len(chain) > 1 else runs


def _in_frequency(cells: Singles, found: Outline, first: int, known: Territories) -> list[Bounds]:
    """The neighbours that lie side by side in it, if there are any."""
    start, stop, low, high = found.bounds
    earlier = start <= first + 1
    cuts = [wall for wall in known.walls if low < wall < high and earlier]
    cuts = cuts or _valleys(cells, found, known.held[low:high] & earlier, began_earlier=earlier)
    return [(start, stop, *bins) for bins in pairwise([low, *cuts, high])] if cuts else []


def _in_time(found: Outline) -> list[Bounds]:
    """The stretches in which the power is high, and those in which it is low."""
    start, stop, low, high = found.bounds
    powers = found.by_window
    top = np.convolve(powers, _MEAN).max()
    rows = np.flatnonzero(powers > top / _STEP)
    edges = [int(rows[0])]
    for at in np.flatnonzero(rows[1:] - rows[:-1] > _DIP_WINDOWS + 1).tolist():
        edges += [int(rows[at]) + 1, int(rows[at + 1])]
    edges.append(int(rows[-1]) + 1)
    # The window beside a high stretch holds its edge, and those beyond may hold only the smoothing.
    parts = [(a + n % 2, b - n % 2) for n, (a, b) in enumerate(pairwise(edges))]
    least = max(top * _SMEAR, PLAIN_ENERGY)
    if edges[0] > _DIP_WINDOWS or (edges[0] > 1 and powers[edges[0] - 2] > least):
        parts.append((0, edges[0] - 1))
    if (left := stop - start - edges[-1]) > _DIP_WINDOWS or (
        left > 1 and powers[edges[-1] + 1] > least
    ):
        parts.append((edges[-1] + 1, stop - start))
    return [(start + a, start + b, low, high) for a, b in sorted(parts)]


def _valleys(cells: Singles, found: Outline, held: Mask, *, began_earlier: bool) -> list[int]:
    """The bin at which to cut between two neighbours, if there is one."""
    levels, powers = 1 + np.maximum(found.by_part.max(axis=0), 0), found.by_window
    filled = powers.sum() ** 2 / (powers @ powers)
    # One pulse has nulls anywhere in its spectrum.
    if len(levels) <= 2 * LOBE_BINS or filled < SEAM_WINDOWS:
        return []
    # The mean of few cells is rough, so they must show more.
    windows = max(min(len(powers) / len(found.by_part), filled / 1.5), 1)
    chance = math.exp((1.5 + 0.5 * math.log(len(levels))) / math.sqrt(windows))
    places, below, above = _low_places(levels, held, chance)
    if not len(places):
        return []
    # The valley's own bin goes to the side whose skirt it is.
    edges = [0, *(places + (levels[places - 1] > levels[places + 1])).tolist()]
    lesser = np.minimum(below, above)
    depths, peers = lesser / levels[places], np.maximum(below, above) < _DEEP_VALLEY * lesser
    cut = (depths > max(_DEEP_VALLEY, 2 * _VALLEY * chance)) & (peers | began_earlier)
    if len(found.by_part) > 1:
        lanes = np.add.reduceat(found.by_part, edges, axis=1)
        cut |= _keyed_apart(lanes, np.maximum.reduceat(levels, edges), len(powers))
    if not cut.any():
        return []
    # What one side loses and the other gains is one signal that swings across the valley.
    start, stop, low, high = found.bounds
    swings = swinging(np.add.reduceat(cells[start:stop, low:high], edges, axis=1))
    furthest = (swings * np.arange(len(swings))).max(axis=1)
    cut &= np.maximum.accumulate(furthest)[:-1] <= np.arange(len(places))
    return [low + edges[1 + int(np.where(cut, depths, -1).argmax())]] if cut.any() else []


def _low_places(levels: Floats, held: Mask, chance: float) -> tuple[Indices, Floats, Floats]:
    """The bins of valleys and shelves, with the highest level below each and above it."""
    below = np.maximum.accumulate(levels)[:-4]
    above = np.maximum.accumulate(levels[::-1])[::-1][4:]
    here, lesser = levels[2:-2], np.minimum(below, above)
    cliffs = np.maximum(levels[:-4], levels[4:]) > _CLIFF * chance * here
    possible = (lesser > _VALLEY * chance * here) | (cliffs & (lesser > _SHELF * here))
    if held.any():
        # A neighbour's skirts may fill the valley, but a settled signal's edges are known.
        used = maximum_filter1d(held, 2 * LOBE_BINS + 1)
        possible = (possible | (used[1:-3] != used[2:-2])) & ~held[2:-2]
    if (possible := possible & (lesser > LIMIT)).any():
        floors = np.where(possible, here, np.inf)
        possible &= floors == minimum_filter1d(floors, 2 * LOBE_BINS + 1)
    (places,) = possible.nonzero()
    return places + 2, below[places], above[places]


def _keyed_apart(lanes: Floats, peaks: Floats, windows: int) -> Mask:
    """For each two neighbouring columns, which are lanes' powers over time."""
    most = np.maximum(lanes.max(axis=0), 1)
    # A narrow lane may be low for a short while by chance.
    cells = np.maximum(most / peaks, 1) * windows / len(lanes)
    shares = np.log(np.maximum(lanes, 0) / most + 0.01 + 4 / cells**2)
    return np.abs(shares[:, 1:] - shares[:, :-1]).max(axis=0) > math.log(_KEYED_APART)

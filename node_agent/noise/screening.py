"""Find the bins that other transmitters spoil in one epoch, by their presence or their leakage."""

import math
from functools import lru_cache

import numpy as np

from bandwatch.arrays import Floats, Mask
from node_agent.core import guard as compiled
from node_agent.core import library
from node_agent.noise.bins import MIN_GUARD_BINS, Bins, widen
from node_agent.noise.gamma import TINY, noise_ceiling

# Noise fails a test at this many standard deviations 7 times in a million. With a few thousand
# tests an epoch, about one clean epoch in a hundred loses some bins.
_OUTLIER_SIGMAS = 4.5
# Each run is four times as wide as the last, and so shows a transmitter of half the density.
_RUN_BINS = (4, 16, 64)
# A run is compared with the median of all bins, which it would move if it were a larger part.
_LEAST_RUNS = 4
# The taper correlates adjacent bins, so the spread is measured between bins this far apart.
_INDEPENDENT_LAG = 2
# The median of |z| for a standard normal z, which turns a median deviation into a standard one.
_MEDIAN_DEVIATION = 0.6745
# Transmitters only add power, so the search for the floor starts at this quantile. It is still
# noise when they fill most of the guard.
_START_QUANTILE = 0.25
# Each pass moves to the median of the bins within this many standard deviations, which is nearly
# all of the noise. The start is within one deviation or so, and a few passes settle it.
_FLOOR_SIGMAS, _FLOOR_PASSES = 3, 3
# Leakage may shift a channel's mean by this many standard deviations of an epoch. At worst that
# turns one node's 1% of false alarms into 1.5%.
_LEAK_SIGMAS = 0.15
# Leakage 10 dB below what the channel holds anyway cannot be the cause of an alarm.
_LEAK_SHARE = 0.1


def quiet_guard(relative: Floats, guard: Mask, windows: float, redundancy: float) -> Mask:
    """The guard bins whose mean power, relative to calibration, agrees with the quiet majority.

    Bins that are too low go too: they held a transmitter during calibration.
    """
    powers, spread = relative[guard], 1 / (3 * math.sqrt(windows))
    # The core knows only the usual case, in which the first test below keeps every bin.
    if core := library.in_use():
        runs = _runs(len(powers), redundancy)
        if compiled.all_agree(core, powers, spread, TINY, _OUTLIER_SIGMAS, runs):
            return guard
    # The cube root of a Gamma variable is close to normal.
    roots = np.cbrt(powers)
    keep = _agreeing(roots, float(roots.sum()) / len(roots), spread, redundancy)
    if keep.all():
        return guard
    ordered = np.sort(roots)
    # Impulses make an epoch noisier than its count of windows suggests.
    upper, lower = roots[_INDEPENDENT_LAG:], roots[:-_INDEPENDENT_LAG]
    steps = np.sort(np.abs(upper - lower) / np.maximum(upper + lower, TINY))
    spread = max(spread, float(steps[len(steps) // 2]) * math.sqrt(2) / _MEDIAN_DEVIATION)
    centre = float(ordered[int(len(ordered) * _START_QUANTILE)])
    for _ in range(_FLOOR_PASSES):
        near = ordered[np.abs(ordered - centre) <= _FLOOR_SIGMAS * spread * centre]
        centre = float(near[len(near) // 2])
    quiet = np.zeros_like(guard)
    quiet[guard] = _agreeing(roots, centre, spread, redundancy)
    return guard & ~widen(guard & ~quiet)


def _agreeing(roots: Floats, centre: float, spread: float, redundancy: float) -> Mask:
    """Test single bins, then ever wider runs of the rest, which show weaker transmitters."""
    scores = (roots - centre) / max(spread * centre, TINY)
    keep = np.abs(scores) < _OUTLIER_SIGMAS
    places, running = np.empty(0, int), None
    for width in _RUN_BINS:
        if running is None:
            places = np.flatnonzero(keep)
        if not _has_runs(width, len(places)):
            break
        if running is None:
            kept = scores[places]
            running = np.zeros(len(kept) + 1)
            np.cumsum(kept - np.partition(kept, len(kept) // 2)[len(kept) // 2], out=running[1:])
        limit = _run_limit(width, len(places), redundancy)
        odd = np.abs(running[width:] - running[:-width]) > limit
        if odd.any():
            keep[places[np.convolve(odd, np.ones(width)) > 0]] = False
            running = None
    return keep


@lru_cache(maxsize=64)
def _runs(count: int, redundancy: float) -> Floats:
    widths = [width for width in _RUN_BINS if _has_runs(width, count)]
    return np.column_stack([widths, [_run_limit(width, count, redundancy) for width in widths]])


def _has_runs(width: int, count: int) -> bool:
    return count >= max(_LEAST_RUNS * width, MIN_GUARD_BINS)


def _run_limit(width: int, count: int, redundancy: float) -> float:
    return _OUTLIER_SIGMAS * math.sqrt(width * redundancy * (1 + width / count))


def without_leakage(
    bins: Bins, weights: Floats, relative: Floats, levels: Floats, windows: float
) -> Floats:
    """Channel weights less the bins into which a strong neighbour leaks too much.

    `relative` is the mean spectrum over the present noise. `weights` itself comes back if
    nothing has to go.
    """
    if not np.count_nonzero(raised := relative > noise_ceiling(windows)):
        return weights
    excess = np.where(raised, relative - 1, 0) * levels
    totals = weights.sum(axis=1)
    harmless = _LEAK_SIGMAS / np.sqrt(totals * windows)
    # A channel's own signal is no leakage. All the channels that hold none share one spectrum.
    holding = np.flatnonzero(bins.channels[:, raised & ~bins.spurs].any(axis=1))
    others = np.vstack([excess, excess * (~bins.channels[holding] | bins.spurs)])
    leaks, owner = bins.leak(others) / levels, np.zeros(len(weights), int)
    owner[holding] = np.arange(1, len(leaks))
    leaked_in = weights @ leaks[0]
    leaked_in[holding] = np.vecdot(weights[holding], leaks[1:])
    kept = weights
    for channel in np.flatnonzero(leaked_in / totals > harmless):
        row, leak = weights[channel], leaks[owner[channel]]
        places = np.flatnonzero(row)
        places = places[np.argsort(leak[places])]
        # The most bins, cleanest first, whose leakage is harmless or small beside what they hold.
        count, leaked, held = np.cumsum(np.array([row, row * leak, row * relative])[:, places], 1)
        fine = leaked <= np.maximum(harmless[channel] * count, _LEAK_SHARE * (held - count))
        if not fine[-1]:
            kept = weights.copy() if kept is weights else kept
            kept[channel, places[np.flatnonzero(fine).max(initial=-1) + 1 :]] = 0
    return kept

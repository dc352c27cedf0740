"""Find the bins that other transmitters spoil in one epoch, by their presence or their leakage."""

import math

import numpy as np

from node_agent.noise.bins import MIN_GUARD_BINS, Bins, Mask, widen
from node_agent.sensing.energies import Floats

_SIGMAS = 4.5
_WIDTHS = (4, 16, 64)
# Leakage may shift a channel's mean by this many standard deviations of an epoch.
_LEAK_SIGMAS = 0.15
# Leakage far below what the channel holds anyway cannot be the cause of an alarm.
_LEAK_SHARE = 0.1


def quiet_guard(relative: Floats, guard: Mask, windows: float, redundancy: float) -> Mask:
    """The guard bins whose mean power, relative to calibration, agrees with the quiet majority.

    Bins that are too low go too: they held a transmitter during calibration.
    """
    # The cube root of a Gamma variable is close to normal.
    roots = np.cbrt(relative[guard])
    spread = 1 / (3 * math.sqrt(windows))
    keep = _agreeing(roots, float(roots.sum()) / len(roots), spread, redundancy)
    if keep.all():
        return guard
    ordered = np.sort(roots)
    # Impulses make an epoch noisier than its count of windows suggests.
    steps = np.sort(np.abs(roots[2:] - roots[:-2]) / np.maximum(roots[2:] + roots[:-2], 1e-30))
    spread = max(spread, float(steps[len(steps) // 2]) * math.sqrt(2) / 0.6745)
    # Transmitters only add power, so the search for the floor starts low.
    centre = float(ordered[len(ordered) // 4])
    for _ in range(3):
        near = ordered[np.abs(ordered - centre) <= 3 * spread * centre]
        centre = float(near[len(near) // 2])
    quiet = np.zeros_like(guard)
    quiet[guard] = _agreeing(roots, centre, spread, redundancy)
    return guard & ~widen(guard & ~quiet)


def _agreeing(roots: Floats, centre: float, spread: float, redundancy: float) -> Mask:
    """Test single bins, then ever wider runs of the rest, which show weaker transmitters."""
    scores = (roots - centre) / max(spread * centre, 1e-30)
    keep = np.abs(scores) < _SIGMAS
    places, running = np.empty(0, int), None
    for width in _WIDTHS:
        if running is None:
            places = np.flatnonzero(keep)
        if len(places) < max(4 * width, MIN_GUARD_BINS):
            break
        if running is None:
            kept = scores[places]
            running = np.zeros(len(kept) + 1)
            np.cumsum(kept - np.partition(kept, len(kept) // 2)[len(kept) // 2], out=running[1:])
        limit = _SIGMAS * math.sqrt(width * redundancy * (1 + width / len(places)))
        odd = np.abs(running[width:] - running[:-width]) > limit
        if odd.any():
            keep[places[np.convolve(odd, np.ones(width)) > 0]] = False
            running = None
    return keep


def without_leakage(
    bins: Bins, weights: Floats, relative: Floats, levels: Floats, windows: float
) -> Floats:
    """Channel weights less the bins into which a strong neighbour leaks too much.

    `relative` is the mean spectrum over the present noise. `weights` itself comes back if
    nothing has to go.
    """
    excess = np.where(relative > (1 + 2 / math.sqrt(windows)) ** 3, relative - 1, 0) * levels
    if not excess.any():
        return weights
    totals = weights.sum(axis=1)
    harmless = _LEAK_SIGMAS / np.sqrt(totals * windows)
    leaks = bins.leak(excess * ~bins.channels) / levels
    kept = weights
    for channel in np.flatnonzero(np.vecdot(weights, leaks) / totals > harmless):
        row, leak = weights[channel], leaks[channel]
        places = np.flatnonzero(row)
        places = places[np.argsort(leak[places])]
        # The most bins, cleanest first, whose leakage is harmless or small beside what they hold.
        count, leaked, held = np.cumsum(np.array([row, row * leak, row * relative])[:, places], 1)
        fine = leaked <= np.maximum(harmless[channel] * count, _LEAK_SHARE * (held - count))
        if not fine[-1]:
            kept = weights.copy() if kept is weights else kept
            kept[channel, places[np.flatnonzero(fine).max(initial=-1) + 1 :]] = 0
    return kept

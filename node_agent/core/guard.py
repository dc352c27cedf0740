"""The core's passes that measure an epoch's floor."""

import numpy as np

from bandwatch.arrays import Floats
from node_agent.core.arrays import source, target
from node_agent.core.library import Core


def all_agree(
    core: Core, powers: Floats, spread: float, tiny: float, sigmas: float, runs: Floats
) -> bool:
    """As in noise/screening.py: no bin is `sigmas` out, and no run is past its limit.

    Each row of `runs` is a width and its limit.
    """
    count = len(powers)
    arrays = source(powers, float, count), source(runs, float, len(runs), 2)
    return bool(core.run("all_agree", count, len(runs), spread, tiny, sigmas, *arrays))


def update_filters(
    core: Core,
    spectrum: tuple[Floats, Floats, Floats],
    bank: tuple[Floats, Floats, Floats, Floats],
    best: int,
    numbers: tuple[float, float, float, float],
) -> tuple[int, Floats]:
    """As `ShapeFilter.update`, in place. Returns the best filter, and its shape."""
    (basis, relative, guard), (drifts, estimates, errors, likelihoods) = spectrum, bank
    size, filters = len(guard), len(drifts)
    if not 0 <= best < filters:
        raise ValueError("expected the number of a filter")
    given = source(basis, float, 2, size), source(relative, float, size), source(guard, float, size)
    state = target(estimates, float, filters, 2), target(errors, float, filters, 2, 2)
    drifts, shape = source(drifts, float, filters, 2, 2), np.empty(size)
    arrays = *given, drifts, *state, target(likelihoods, float, filters), shape
    best = core.run("update_filters", size, filters, best, *numbers, *arrays)
    return best, shape


def over_floor(
    core: Core, energies: Floats, floor: Floats, tiny: float
) -> tuple[Floats, Floats, list[float]]:
    """As `_over_floor` in noise/reference.py."""
    rows, windows = energies.shape
    if not windows:
        raise ValueError("expected at least one window")
    ratios, means, levels = np.empty((rows, windows)), np.empty(rows), np.empty(3)
    given = source(energies, float, rows, windows), source(floor, float, windows)
    core.run("over_floor", rows, windows, tiny, *given, ratios, means, levels)
    return ratios, means, levels.tolist()


def running_median(core: Core, padded: Floats, reach: int) -> Floats:
    """The median of each run of 2·reach + 1 values."""
    if not 0 < 2 * reach < len(padded):
        raise ValueError("expected a reach that fits among the values")
    medians = np.empty(len(padded) - 2 * reach)
    core.run("running_median", len(medians), reach, source(padded, float, len(padded)), medians)
    return medians

"""The core's passes over an epoch's mean spectrum."""

from collections.abc import Sequence

import numpy as np

from node_agent.core.arrays import Floats, source, target
from node_agent.core.library import Core


def all_agree(
    core: Core,
    powers: Floats,
    spread: float,
    tiny: float,
    sigmas: float,
    runs: Sequence[tuple[int, float]],
) -> bool:
    """As in noise/screening.py: no bin is `sigmas` out, and no run of a width is past its limit."""
    count = len(powers)
    if not all(0 < width <= count for width, _ in runs):
        raise ValueError("expected runs that fit among the bins")
    arrays = source(powers, float, count), np.array(runs, float)
    numbers = float(spread), float(tiny), float(sigmas)
    return bool(core.run("all_agree", count, len(runs), *numbers, *arrays))


def step_filters(
    core: Core,
    spectrum: tuple[Floats, Floats, Floats],
    bank: tuple[Floats, Floats, Floats],
    best: int,
    count: float,
    most: float,
) -> Floats:
    """As `ShapeFilter._step`, in place."""
    (basis, relative, guard), (drifts, estimates, errors) = spectrum, bank
    size, filters = len(guard), len(drifts)
    if not 0 <= best < filters:
        raise ValueError("expected the number of a filter")
    given = source(basis, float, 2, size), source(relative, float, size), source(guard, float, size)
    state = target(estimates, float, filters, 2), target(errors, float, filters, 2, 2)
    drifts, fits = source(drifts, float, filters, 2, 2), np.empty(filters)
    numbers = size, filters, int(best), float(count), float(most)
    core.run("step_filters", *numbers, *given, drifts, *state, fits)
    return fits


def running_median(core: Core, padded: Floats, reach: int) -> Floats:
    """The median of each run of 2·reach + 1 values."""
    if not 0 < 2 * reach < len(padded):
        raise ValueError("expected a reach that fits among the values")
    medians = np.empty(len(padded) - 2 * reach)
    core.run(
        "running_median", len(medians), int(reach), source(padded, float, len(padded)), medians
    )
    return medians

"""The core's steps by which a box grows. search/growth.py and passes.py say what they do."""

import numpy as np

from bandwatch.arrays import Floats, Singles
from node_agent.core.arrays import source
from node_agent.core.library import Core


def band_totals(core: Core, cells: Singles, bins: slice) -> Floats:
    windows, size = cells.shape
    (low, high, _), totals = bins.indices(size), np.empty(windows)
    given = source(cells, np.float32, windows, size)
    core.run("band_totals", windows, size, low, high - low, given, totals)
    return totals


def best_run(
    core: Core, profile: Floats, span: slice, even: float, patience: float, from_peak: bool
) -> slice:
    count = len(profile)
    if not 0 <= span.start < span.stop <= count:
        raise ValueError("expected a span that lies within the profile")
    edges = np.array([span.start, span.stop], np.intp)
    numbers = count, from_peak, even, patience
    core.run("best_run", *numbers, source(profile, float, count), edges)
    return slice(*edges.tolist())

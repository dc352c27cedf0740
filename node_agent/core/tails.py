"""The core's steps for the tails of the tiles. search/tails.py says what each one does."""

import numpy as np
from numpy.typing import NDArray

from bandwatch.arrays import Floats, Singles
from node_agent.core.arrays import source
from node_agent.core.library import Core


def fourth_powers(
    core: Core, probes: Singles, counts: NDArray[np.intp], shapes: Floats, most: float
) -> Floats:
    size = len(counts)
    counts, sums = source(counts, np.intp, size), np.empty(size)
    if counts.min() < 0:
        raise ValueError("expected no negative count")
    given = counts, source(shapes, float, size, 3), source(probes, np.float32, counts.sum())
    core.run("fourth_powers", size, counts.max(), most, *given, sums)
    return sums


def log_ratios(core: Core, wanted: Floats, cells: Floats, reference: Floats, steps: int) -> Floats:
    logs = np.empty(wanted.shape)
    given = (source(each, float, *logs.shape) for each in (wanted, cells, reference))
    core.run("log_ratios", logs.size, steps, *given, logs)
    return logs

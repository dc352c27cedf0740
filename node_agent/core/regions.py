"""The core's passes over the regions of plain signal. search/regions.py says what each one does."""

import numpy as np
from numpy.typing import NDArray

from bandwatch.arrays import Floats, Indices, Singles
from node_agent.core.arrays import source, target
from node_agent.core.library import Core

Runs = NDArray[np.int32]


def regions(
    core: Core, cells: Singles, limits: Singles, plain: tuple[float, float]
) -> tuple[Runs, Indices, Floats]:
    windows, size = cells.shape
    most = windows * (size // 2 + 1)
    runs, starts, sums = np.empty((most, 3), np.int32), np.empty(most + 1, np.intp), np.empty(most)
    given = source(cells, np.float32, windows, size), source(limits, np.float32, windows)
    count = core.run("regions", windows, size, *plain, *given, runs, starts, sums)
    return runs[: starts[count]], starts[:count], sums[:count]


def outline(
    core: Core,
    cells: Singles,
    runs: Runs,
    bounds: tuple[int, int, int, int],
    parting: tuple[int, int],
    plain: tuple[float, float],
) -> tuple[list[int], int, Floats]:
    """The tight bounds, the number of parts, and the sums. Runs outside `bounds` are not read."""
    (windows, size), (start, stop, low, high) = cells.shape, bounds
    if not (0 <= start < stop <= windows and 0 <= low < high <= size and min(parting) > 0):
        raise ValueError("expected bounds that lie within the cells")
    edges, out = np.array(bounds), np.empty(stop - start + (1 + parting[0]) * (high - low))
    parts = core.run("outline", size, runs.size // 3, *parting, *plain, cells, runs, edges, out)
    return edges.tolist(), parts, out


def clear(core: Core, cells: Singles, boxes: Indices, skirts: tuple[int, float, float]) -> None:
    windows, size = cells.shape
    boxes = source(np.clip(boxes, 0, (windows, windows, size, size)), np.intp, len(boxes), 4)
    if skirts[0] < 2 or (boxes[:, 2] > boxes[:, 3]).any():
        raise ValueError("expected strips that widen, and bins that rise")
    core.run("clear", size, len(boxes), *skirts, boxes, target(cells, np.float32, windows, size))


def free_sums(core: Core, cells: Singles) -> tuple[Singles, Singles]:
    windows, size = cells.shape
    sums, counts = np.zeros((2, size), np.float32)
    core.run("free_sums", windows, size, source(cells, np.float32, windows, size), sums, counts)
    return sums, counts

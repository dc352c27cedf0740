"""The lines that stand in the floor, and when to tell of each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import find_objects, label, maximum_filter1d

from bandwatch.arrays import Floats
from bandwatch.emissions.sightings import STANDING_REPEAT_S
from node_agent.search.boxes import Box
from node_agent.search.floor import Floor

# A line is listed once its highest bin has the first of these SNRs, and until it sinks under the
# second. A wide one needs 5 dB, since the floor itself can bulge by less.
_NARROW_SNRS, _WIDE_SNRS = (0.6, 0.3), (2.2, 1.5)
# A line under this share of another is its leakage if it is this near, or its image if mirrored.
_GHOST, _LEAKAGE_BINS = 0.02, 48
# Under this share it may be leakage anywhere.
_FAR_GHOST = 1e-5
MAX_LINES = 128


@dataclass(eq=False)
class Line:
    """A standing line, as a box without times."""

    box: Box
    due_s: float = 0.0
    """How much longer to search before it is told again."""
    gone: bool = False
    told: bool = False


class Standing:
    """Keeps the list of standing lines steady, and takes them in turn."""

    def __init__(self, ignored: Callable[[Box], bool], wanted: Callable[[Box], bool]) -> None:
        self._ignored, self._wanted = ignored, wanted
        self._lines: list[Line] = []
        self._version = -1

    def due(self, floor: Floor, epoch_s: float) -> list[Line]:
        """The lines to tell of now, the most overdue first."""
        if floor.version != self._version:
            self._version = floor.version
            self._update(floor)
        for line in self._lines:
            line.due_s -= epoch_s
        return sorted((line for line in self._lines if line.due_s < 0), key=lambda line: line.due_s)

    def told(self, line: Line) -> None:
        line.due_s, line.told = STANDING_REPEAT_S, True
        if line.gone:
            self._lines.remove(line)

    def _update(self, floor: Floor) -> None:
        snrs, size = floor.lines / floor.base, len(floor.lines)
        runs = find_objects(label(maximum_filter1d(snrs > 0, 3))[0])
        boxes = [Box(slice(0, 1), bins, np.zeros(1), snrs[bins]) for (bins,) in runs]
        boxes = sorted(boxes, key=lambda box: -box.power)[: 2 * MAX_LINES]
        powers, peaks = np.array([(box.power, box.peak) for box in boxes]).reshape(-1, 2).T
        old, self._lines = self._lines, []
        owners = np.full(size, -1)
        for index, line in enumerate(old):
            owners[line.box.bins] = -1 if line.gone else index
        kept = set()
        for box in boxes:
            known = next((i for i in owners[box.bins].tolist() if i >= 0 and i not in kept), None)
            least = (_WIDE_SNRS if floor.wide[box.peak] else _NARROW_SNRS)[known is not None]
            clear = box.over_bins.max() >= least and len(self._lines) < MAX_LINES
            clear = clear and not _is_ghost(box, powers, peaks, size)
            if (clear or self._wanted(box)) and not self._ignored(box):
                self._lines.append(Line(box) if known is None else old[known])
                self._lines[-1].box = box
                kept.add(known)
        for index, line in enumerate(old):
            if index not in kept and line.told:
                line.gone, line.due_s = True, min(line.due_s, 0)
                self._lines.append(line)


def _is_ghost(box: Box, powers: Floats, peaks: Floats, size: int) -> bool:
    """Whether a line is the leakage or the image of another. `powers` has the highest first."""
    if box.power >= _GHOST * powers[0]:
        return False
    near = np.abs(peaks - box.peak) <= _LEAKAGE_BINS + box.width
    mirrored = np.abs(peaks + box.peak - size // 2 * 2) <= 1 + box.width / 2
    return bool((box.power < np.where(near | mirrored, _GHOST, _FAR_GHOST) * powers).any())

"""The lines of the floor that stand out enough to be listed."""

from collections.abc import Callable, Sequence

import numpy as np

from bandwatch.emissions.sightings import MAX_SCORE
from node_agent.search.boxes import Box
from node_agent.search.floor import Floor
from node_agent.search.ghosts import Ghosts
from node_agent.search.signals import Signal
from node_agent.search.splatter import Splatter

# A line is listed once its highest bin has the first of these SNRs, and until it sinks under the
# second.
_SNRS = (0.6, 0.3)
MAX_LINES = 128


class Lines:
    """Keeps the floor's lines as standing signals, each of which fills a frame of `windows`."""

    def __init__(self, windows: int, bin_hz: float, hold: int, wanted: Callable[[Box], bool]):
        self._windows, self._bin_hz, self._hold, self._wanted = windows, bin_hz, hold, wanted
        self.all: list[Signal] = []
        self._version = -1
        self._unjudged: Splatter | None = None

    def refresh(self, floor: Floor) -> list[Signal]:
        """Take up a floor that has changed. Returns the lines that are no longer in it."""
        if floor.version == self._version:
            return []
        self._version, windows = floor.version, self._windows
        snrs, old = floor.lines / floor.noise, self.all
        owners = np.full(len(snrs), -1)
        for index, line in enumerate(old):
            owners[line.whole.bins] = index
        boxes = []
        for bins in sorted(floor.line_runs(), key=lambda bins: -snrs[bins].sum())[:MAX_LINES]:
            box = Box(0, windows, bins.start, snrs[bins] * windows, MAX_SCORE)
            if snrs[bins].max() >= _SNRS[int(owners[bins].max() >= 0)] or self._wanted(box):
                boxes.append(box)
        self._unjudged = Splatter(
            lambda _, bins: np.full(windows, snrs[bins].sum()),
            range(windows),
            len(snrs),
            self._bin_hz,
            self._hold,
        )
        self.all, kept = [], set()
        for box in self._unjudged.without(boxes):
            self.all.append(line := Signal(box, line=True))
            if (index := int(owners[box.bins].max())) >= 0 and index not in kept:
                line.due_s, line.told_width = old[index].due_s, old[index].told_width
                kept.add(index)
        return [line for index, line in enumerate(old) if index not in kept]

    def listed(self, standing: Sequence[Signal]) -> list[Signal]:
        """The lines that are no part or image of these signals."""
        if self._unjudged and standing:
            # For the comparison, a line is as old as they are.
            start = min(each.whole.start for each in standing)
            for line in self.all:
                line.settled, line.whole.start = bool(line.told_width), start
            self.all = Ghosts(self._unjudged).independent(self.all, standing)
            for line in self.all:
                line.settled, line.whole.start = True, 0
        self._unjudged = None
        return self.all

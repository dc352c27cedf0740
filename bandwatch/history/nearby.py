"""Finds the stored emissions that overlap a box, without reading the log for each box."""

import math
from bisect import bisect_left, insort
from collections import defaultdict

from bandwatch.history.log.emissions import Box, EmissionTable
from bandwatch.messages import Emission


class Nearby:
    """An index by frequency, which the log lacks. It is read when first needed, for one epoch."""

    def __init__(self, table: EmissionTable, epoch_s: float) -> None:
        self._table, self._epoch_s = table, epoch_s
        self._since_s, self._until_s = math.inf, -math.inf
        # For standing lines and for the rest: the boxes of each octave of width, lowest first.
        self._octaves: dict[bool, dict[int, list[Box]]] = {}
        self._latest: dict[int, Box] = {}

    def add(self, emission: Emission) -> None:
        """Call it with each one that is stored meanwhile."""
        if self._octaves:
            self._insert(Box(*(getattr(emission, name) for name in Box._fields)))

    def overlapping(self, new: Emission, slack_s: float, *, or_unended: bool) -> list[int]:
        """The ids of those that stand if it does, and meet it in frequency and in time.

        They come oldest first, and then any that meet it only by `or_unended`. Some may have been
        replaced since.
        """
        since_s, until_s = new.start_s - slack_s, new.end_s + slack_s
        self._cover(since_s, until_s)
        found = []
        for octave, boxes in self._octaves[new.standing].items():
            reach_hz = (new.width_hz + 2**octave) / 2
            first, stop = (
                bisect_left(boxes, (new.frequency_hz + by,)) for by in (-reach_hz, reach_hz)
            )
            for box in boxes[first:stop]:
                apart = box.start_s >= until_s or box.end_s < since_s
                near = abs(box.frequency_hz - new.frequency_hz) <= (box.width_hz + new.width_hz) / 2
                meets = near and (not apart or (or_unended and not box.ended))
                if meets and box is self._latest[box.id]:
                    found.append((apart, box.start_s, box.id))
        return [each for *_, each in sorted(found)]

    def _cover(self, since_s: float, until_s: float) -> None:
        if self._since_s <= since_s and until_s <= self._until_s:
            return
        # The margin grows, so that a few reads serve any number of boxes.
        margin_s = max(self._epoch_s, self._until_s - self._since_s)
        self._since_s = min(self._since_s, since_s - margin_s)
        self._until_s = max(self._until_s, until_s + margin_s)
        self._octaves = {standing: defaultdict(list) for standing in (False, True)}
        for box in sorted(self._table.boxes(self._since_s, self._until_s, or_unended=True)):
            self._insert(box)

    def _insert(self, box: Box) -> None:
        self._latest[box.id] = box
        insort(self._octaves[box.standing][int(box.width_hz).bit_length()], box)

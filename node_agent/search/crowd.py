"""Pulses that are too short and too many to tell apart, as of ADS-B or LTE, are one busy region."""

from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from bandwatch.emissions.sameness import BRIEF_WINDOWS, REACH_BACK_S
from bandwatch.emissions.sightings import MAX_SCORE
from node_agent.search.boxes import Box
from node_agent.search.cells import Windows
from node_agent.search.regions import PLAIN_LEVEL

# A pulse is brief. It raises the whole capture by this factor, takes this share, or is an impulse.
_PULSE_S, _RAISED, _WIDE_SHARE = 0.003, 1.5, 0.125
# A region begins with so many pulses, at this rate, and lasts while the rate is over the second.
_FEWEST, _PER_S = 8, (80.0, 15.0)
# One sender's pulses share a frequency, or come with a loud signal. Here at most these shares do.
_MOST_ALIKE, _MOST_LOUD = 0.75, 0.15
# So many lines in a floor that comes and goes are a comb of subcarriers.
_COMB_LINES, _COMB_RAISED = 24, 0.1


class BusyRegion(NamedTuple):
    """An epoch's part of one, and the share of its windows that pulses filled."""

    box: Box
    duty: float


class Crowd:
    """Keeps the recent pulses, and says while they make a busy region."""

    def __init__(self, size: int, window_s: float) -> None:
        self._size, self._window_s = size, window_s
        self._memory = round(REACH_BACK_S / window_s)
        self._longest = min(int(_PULSE_S / window_s), 2 * BRIEF_WINDOWS)
        self._pulses: list[tuple[int, float, float]] = []
        self._windows, self._raised = 0, 0.0
        self._loud = np.zeros(0, bool)
        self._busy = False

    def take(
        self, boxes: list[Box], first: int, windows: Windows, lines: int
    ) -> tuple[BusyRegion | None, list[Box]]:
        """The region, if there is one, and the boxes that stand clear of it.

        The epoch's `windows` begin with the frame's `first`.
        """
        gains = windows.gains
        began, count, was_busy = self._windows, len(gains), self._busy
        self._windows += count
        brief = [
            box for box in boxes if box.windows <= self._longest and box.start >= first and box.sure
        ]
        if not (brief or self._pulses or was_busy or lines >= _COMB_LINES):
            return None, boxes
        least = max(float(np.partition(gains, count // 8)[count // 8]), 1e-30)
        on = gains > _RAISED * least
        span = min(max(self._memory, count), self._windows)
        self._raised += (np.count_nonzero(on) - self._raised * count) / span
        comb = lines >= _COMB_LINES and self._raised > _COMB_RAISED
        for start, group in groupby(sorted(brief, key=attrgetter("start")), attrgetter("start")):
            # A weak pulse shows in patches.
            patches = list(group)
            box = max(patches, key=lambda box: box.power)
            rows, width = slice(start - first, box.stop - first), sum(e.width for e in patches)
            wide = box.windows < BRIEF_WINDOWS and width > _WIDE_SHARE * self._size
            if wide or (on[rows] | windows.disturbed[rows]).any():
                if not self._pulses or began + rows.start > self._pulses[-1][0] + self._longest:
                    self._pulses.append((began + rows.start, box.low, box.high))
                on[rows] = True
        self._loud = np.append(self._loud, windows.loud)[-span:]
        self._pulses = [pulse for pulse in self._pulses if pulse[0] >= self._windows - span]
        enough = len(self._pulses) >= _PER_S[was_busy] * span * self._window_s
        self._busy = bool(comb or (enough and (was_busy or self._are_scattered())))
        if not self._busy:
            return None, boxes
        clear = [
            b for b in boxes if b.windows > self._longest and b.power > 3 * PLAIN_LEVEL * b.width
        ]
        energy = self._size * float((gains[on] / least - 1).sum()) + sum(b.energy for b in brief)
        start = first if was_busy or comb else max(first + min(self._pulses)[0] - began, 0)
        energies = np.full(self._size, max(energy, 1.0) / self._size)
        region = Box(start, first + count, 0, energies, MAX_SCORE)
        return BusyRegion(region, float(on.mean())), clear

    def _are_scattered(self) -> bool:
        if len(self._pulses) < _FEWEST:
            return False
        # A strong sender's keying splatters pulses everywhere.
        if self._loud[min(self._pulses)[0] - self._windows :].mean() > _MOST_LOUD:
            return False
        _, lows, highs = np.array(self._pulses).T
        usual = np.median(lows + highs) / 2
        return bool(np.mean((lows <= usual + 1) & (highs >= usual - 1)) <= _MOST_ALIKE)

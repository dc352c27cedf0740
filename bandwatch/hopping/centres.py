"""Shares channels out among captures, and picks the centre of each capture."""

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bandwatch.span import FLAT_OFFSET, USABLE_OFFSET

# These two are shares of the sample rate. The first leaves 0.3 for guard: three times the least
# that works. It is rounded because every release must plan alike, to the last bit.
_MOST_COVERED = round(2 * USABLE_OFFSET - 0.3, 6)
# The DC offset wanders, which spreads it this far, and over at least two FFT bins.
_DC_OFFSET, _DC_BINS = 0.005, 2
# Below this a centre is put above its channels, and otherwise below, away from a tuner's limits.
_MID_REACH_HZ = 500e6
_ROUND_STEPS_HZ = (10_000, 1000, 100, 10, 1)


@dataclass(frozen=True, order=True)
class Span:
    """The spectrum that one channel takes."""

    low_hz: float
    high_hz: float
    index: int
    """Which channel it is."""


class Packer:
    """Packs channels into few captures, off DC and the roll-off, with guard spectrum to spare."""

    def __init__(self, rate_hz: float, window: int) -> None:
        self._bin_hz = rate_hz / window
        self._flat_hz = FLAT_OFFSET * rate_hz
        self._dc_hz = max(_DC_OFFSET * rate_hz, _DC_BINS * self._bin_hz)
        self._most_covered_hz = _MOST_COVERED * rate_hz

    def suits(self, spans: Sequence[Span], centre_hz: float) -> bool:
        """Whether a capture at this centre serves all of these channels well."""
        return any(low <= centre_hz <= high for low, high in self._centres(sorted(spans)))

    def pack(self, spans: Sequence[Span]) -> list[list[Span]]:
        """The channels of each capture, lowest first."""
        rest, captures = sorted(spans), []
        while rest:
            first = self._fitting(rest)
            second = self._fitting(rest[first:])
            pair = self._interleaved(rest)
            taken = pair if sum(map(len, pair)) > first + second else [rest[:first]]
            captures += taken
            rest = rest[sum(map(len, taken)) :]
        return captures

    def centre_hz(self, spans: Sequence[Span]) -> float:
        """A round centre that keeps the channels as far from DC and the roll-off as it can."""
        ranges = self._centres(sorted(spans))
        if not ranges:
            # One channel that is too wide for either half of a capture lies across its centre.
            return float(round((spans[0].low_hz + spans[0].high_hz) / 2))
        side = 1 if spans[0].low_hz < _MID_REACH_HZ else -1
        low, high = max(ranges, key=lambda ends: (ends[1] - ends[0], side * ends[0]))
        rounded = (round((low + high) / 2 / step) * step for step in _ROUND_STEPS_HZ)
        return float(next(hz for hz in rounded if low <= hz <= high))

    def _centres(self, spans: Sequence[Span]) -> list[tuple[int, int]]:
        """The ranges of centres, in whole hertz, that suit channels given lowest first."""
        tops = list(itertools.accumulate((span.high_hz for span in spans), max))
        gaps = list(zip([-math.inf, *tops], [*(s.low_hz for s in spans), math.inf], strict=True))
        # The bin on each side of a channel is no guard either.
        free_hz = sum(max(high - low - 2 * self._bin_hz, 0) for low, high in gaps[1:-1])
        if tops[-1] - spans[0].low_hz - free_hz > self._most_covered_hz:
            return []
        least, most = max(tops[-1] - self._flat_hz, 0), spans[0].low_hz + self._flat_hz
        ranges = (
            (math.ceil(max(low + self._dc_hz, least)), math.floor(min(high - self._dc_hz, most)))
            for low, high in gaps
        )
        return [(low, high) for low, high in ranges if low <= high]

    def _fitting(self, spans: Sequence[Span]) -> int:
        """How many of the lowest channels one capture takes."""
        return _most(spans, lambda some: bool(self._centres(some)))

    def _interleaved(self, spans: Sequence[Span]) -> list[list[Span]]:
        """Two captures that share four runs of channels, if that suits both.

        A covered band has no gap for DC, so a single capture can use only one of its halves.
        If one takes the first and third run and the other the second and fourth, each has its
        DC, and flat guard spectrum, among the other's channels.
        """
        run_hz, runs = 2 * self._flat_hz / 3, []
        for _ in range(4):
            count = _most(spans, lambda some: some[-1].high_hz - some[0].low_hz <= run_hz)
            runs.append(list(spans[:count]))
            spans = spans[count:]
        pair = [runs[0] + runs[2], runs[1] + runs[3]]
        return pair if all(some and self._centres(some) for some in pair) else []


def _most(spans: Sequence[Span], fit: Callable[[Sequence[Span]], bool]) -> int:
    """The length of the longest start of `spans` that fits. One channel always does."""
    counts = range(2, len(spans) + 1)
    return min(1 + bisect.bisect_left(counts, True, key=lambda n: not fit(spans[:n])), len(spans))

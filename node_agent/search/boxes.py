"""A box in time and frequency that holds a signal. Every step of the search passes these on."""

import copy
from collections.abc import Sequence

import numpy as np

from bandwatch.arrays import Floats
from bandwatch.emissions.sameness import BRIEF_WINDOWS, CLEAR_SCORE, CLEAR_SNR, Shape

SURE_SCORE = 3.0
"""From this score a box is taken for a signal, and is kept out of what is learned of the noise."""
DIM_SNR = 0.5
# A box's width holds this share of its power, as an occupied bandwidth does. Its extent holds 99%.
# Its middle is that of the central 70%, which a neighbour's skirt does not move. A tilt would move
# that of a wide one, so its edges count instead.
_OCCUPIED, _WIDE_BINS = 0.95, 64
_SHARES = np.array([0.01, 1 - _OCCUPIED, 0.3, 1.7, 1 + _OCCUPIED, 1.99]) / 2
# The widest that the receiver's DC is, and the brief step in it that lost samples leave.
_DC_BINS, _BRIEF_DC_BINS = 5, 64


class Box:
    """Times are windows of the frame, frequencies are bins, and the noise of one cell is 1."""

    def __init__(self, start: int, stop: int, first: int, energies: Floats, score: float) -> None:
        self.start, self.stop, self.score = start, stop, score
        self.first, self.energies = first, energies
        """Its energy beyond the noise in each bin, from bin `first` on."""
        self.on_windows = stop - start
        self.course: Floats | None = None
        """[stretches of time, bins]: its mean level in each, if that is known."""
        running = np.zeros(len(energies) + 1)
        np.add.accumulate(np.maximum(energies, 1e-9), out=running[1:])
        edges = np.interp(running[-1] * _SHARES, running, np.arange(len(running))).tolist()
        self.width: float = max((edges[4] - edges[1]) / _OCCUPIED, 1.0)
        self.middle: float = first + (edges[2] + edges[3]) / 2
        self.extent: float = edges[5] - edges[0]
        if self.width > _WIDE_BINS:
            margin = self.width * (1 - _OCCUPIED) / 2
            low = max(edges[1] - margin, edges[0] - margin / 5)
            high = min(edges[4] + margin, edges[5] + margin / 5)
            self.middle, self.width = first + (low + high) / 2, high - low
        self.low, self.high = self.middle - self.width / 2, self.middle + self.width / 2
        self.energy = max(float(energies.sum()), 1e-3)

    @classmethod
    def around(cls, parts: Sequence["Box"]) -> "Box":
        """One box that holds all of these."""
        if len(parts) == 1:
            return parts[0]
        first, start = min(part.first for part in parts), min(part.start for part in parts)
        energies = np.zeros(max(part.bins.stop for part in parts) - first)
        on_windows, stop = 0, start
        for part in sorted(parts, key=lambda part: part.start):
            energies[part.first - first : part.bins.stop - first] += part.energies
            on_windows += min(part.on_windows, max(part.stop - stop, 0))
            stop = max(stop, part.stop)
        whole = cls(start, stop, first, energies, max(part.score for part in parts))
        whole.on_windows = max(on_windows, 1)
        return whole

    def after(self, window: int) -> "Box":
        """As much of it as lies from this window on."""
        part = copy.copy(self)
        part.start = min(window, self.stop)
        share = part.windows / self.windows
        energies = self.energies
        if self.course is not None and len(self.course) > 1 and share:
            # A chirp has moved on from where it was before.
            course = np.maximum(self.course, 1e-9)
            energies = energies * course[int((1 - share) * len(course)) :].sum(0) / course.sum(0)
        part.energy = self.energy * share
        part.energies = energies * (part.energy / max(energies.sum(), 1e-30))
        part.on_windows = round(self.on_windows * share)
        return part

    def shifted(self, windows: int) -> "Box":
        """The same, so much later."""
        box = copy.copy(self)
        box.start, box.stop = self.start + windows, self.stop + windows
        return box

    @property
    def rows(self) -> slice:
        """Its windows that lie in the frame."""
        return slice(max(self.start, 0), max(self.stop, 0))

    @property
    def bins(self) -> slice:
        """All that it uses, with its skirts."""
        return slice(self.first, self.first + len(self.energies))

    @property
    def band(self) -> slice:
        """The bins within its width."""
        return slice(max(round(self.low), 0), max(round(self.high), round(self.low) + 1))

    @property
    def windows(self) -> int:
        """From its start to its end."""
        return self.stop - self.start

    @property
    def duty(self) -> float:
        """The share of its windows in which it is on."""
        return self.on_windows / self.windows

    @property
    def power(self) -> float:
        """While it is on."""
        return self.energy / self.on_windows

    @property
    def sure(self) -> bool:
        """Noise would seldom give it."""
        return self.score >= SURE_SCORE

    @property
    def patchy(self) -> bool:
        """It is so near the noise that only parts of it may show."""
        return self.power < 8 * max(self.width, 3)

    @property
    def shape(self) -> Shape:
        """What the rule for "the same transmission" goes by."""
        rough = self.score < CLEAR_SCORE or self.on_windows <= BRIEF_WINDOWS
        return Shape(self.low, self.high, self.power, rough or self.power < CLEAR_SNR * self.width)

    def touches(self, other: "Box") -> bool:
        """Whether their skirts meet."""
        return self.first <= other.bins.stop and other.first <= self.bins.stop

    def edges_apart(self, other: "Box") -> tuple[int, int]:
        """The windows between their starts, and between their ends."""
        return abs(self.start - other.start), abs(self.stop - other.stop)

    def lies_in_time_of(self, other: "Box", slack: float) -> bool:
        """Whether most of it does, give or take so many windows."""
        shared = min(self.stop, other.stop + slack) - max(self.start, other.start - slack)
        return shared >= 0.7 * self.windows

    def is_dc(self, size: int) -> bool:
        """Whether it may be the receiver's DC, in a spectrum of so many bins."""
        off_centre = abs(self.middle - 0.5 - size // 2)
        if self.windows <= BRIEF_WINDOWS:
            return off_centre <= 1 + self.width / 4 and self.width <= _BRIEF_DC_BINS
        return off_centre <= 0.5 and self.width <= _DC_BINS

    def __repr__(self) -> str:
        place = f"windows {self.start}:{self.stop}, bins {self.low:.1f}:{self.high:.1f}"
        return f"Box({place}, power {self.power:.1f}, score {self.score:.1f})"

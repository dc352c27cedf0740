"""Step 5: puts a frame's boxes together into signals, and follows those from frame to frame."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from bandwatch.arrays import Singles
from bandwatch.emissions.sameness import (
    BRIEF_WINDOWS,
    SEAM_WINDOWS,
    gap_between,
    longest_pause,
    same_transmission,
    unlikeness,
)
from node_agent.search.boxes import DIM_SNR, Box
from node_agent.search.regions import LOBE_BINS, OVERLOADED, PLAIN_LEVEL
from node_agent.search.segments import Territories

# A signal uses the bins in which it has this little of its usual level, and may fade as far.
_USED = 30.0
# A faint standing signal may drop out of sight for so many times the usual pause.
_STANDING_PAUSES = 100


class Signal:
    """One transmission, as far as this node has seen it. Its times are windows of the frame."""

    def __init__(self, box: Box, *, line: bool = False) -> None:
        self.whole = box
        """All that it has been seen to use, which is its territory."""
        self.now: Box | None = box
        """Its part of this frame."""
        self.shape = box.shape
        self.line = self.standing = line
        """A line is a part of the floor, and may be a spur. A signal that was always on stands."""
        self.settled = line
        """It began before this frame, so its place and its independence are taken as known."""
        self.seen_to: int | None = None
        """Where it ended in the last frame, if it was there."""
        self.hidden_to = box.stop
        """It may have gone on to here, under a stronger signal."""
        self.last = box
        """Its part of the last frame in which it had one."""
        self.due_s = self.told_width = 0.0
        """For a standing signal, when it is next to be told, and how wide it was last told."""

    @property
    def latest(self) -> Box:
        """Its part of this frame, or else all of it."""
        return self.now or self.whole

    @property
    def dim(self) -> bool:
        """It lies well under the noise, so what stands out in its band may well be another."""
        return self.shape.power < DIM_SNR * self.whole.width

    def absorb(self, other: "Signal") -> None:
        """Take in another part of the same transmission."""
        new = other.whole
        if self.seen_to is not None and other.seen_to is None and new.start < self.seen_to:
            # A frame sees the end of the last one again.
            new = new.after(self.seen_to)
        self.whole = Box.around([self.whole, new])
        self.whole.start = min(self.whole.start, other.whole.start)
        if self.seen_to is None and other.seen_to is None:
            self.now = self.whole
        elif other.now:
            self.now = Box.around([self.now, other.now]) if self.now else other.now
        self.standing |= other.standing
        self.hidden_to = max(self.hidden_to, other.hidden_to)
        power = self.whole.power
        if self.settled and self.now:
            pace = min(self.whole.stop - (self.seen_to or 0), self.now.on_windows) / self._memory
            power = self._power + (self.now.power - self._power) * min(max(pace, 0), 1)
        self.shape = self.whole.shape._replace(power=power)

    def uses(self, box: Box) -> bool:
        """Whether its mean level at a box's frequency comes near that of the box."""
        whole = self.whole
        at = min(max(int(box.middle) - whole.first, 0), len(whole.energies) - 1)
        share = whole.energies[at] / whole.energy
        return bool(_USED * share * self.shape.power > box.power / box.width)

    def move_back(self, windows: int, memory: int) -> None:
        """Begin the next frame, which starts so many windows later."""
        if self.now:
            self.last, self.whole.score = self.now, self.now.score
        self._power, self._memory = self.shape.power, memory
        self.whole = self.whole.shifted(-windows)
        self.settled = self.whole.start < 0
        self.hidden_to -= windows
        self.now, self.seen_to, self.line = None, self.whole.stop, False


def territories(signals: Sequence[Signal], size: int, end: int) -> Territories:
    """Of the signals that were on at window `end`."""
    held = np.zeros(size, bool)
    going = [each for each in signals if each.whole.stop >= end]
    for each in going:
        if each.settled:
            box = each.whole
            least = min(PLAIN_LEVEL / each.shape.power, 1 / box.width / _USED) * box.energy
            held[box.bins] |= (
                minimum_filter1d(box.energies, 2 * LOBE_BINS + 1, mode="constant") > least
            )
    lanes = [each.last.bins for each in going]
    return Territories(sorted({e.start for e in lanes} & {e.stop for e in lanes}), held)


def gather(
    signals: list[Signal], boxes: list[Box], start: int, hold: int, limits: Singles
) -> list[Signal]:
    """The known signals with the boxes that go on from them, and the new ones."""
    for signal in sorted(signals, key=lambda each: each.whole.width):
        boxes = _take_territory(signal, boxes, start, hold)
    for signal in signals:
        for other in signals if signal.standing and not signal.now else ():
            if other.whole.low < signal.whole.middle < other.whole.high:
                _note_cover(signal, other)
    signals = signals + [Signal(box) for box in boxes]
    count = 0
    # A signal that has grown may be like one that none of its parts was like.
    while count != (count := len(signals)):
        signals = _sweep(signals, hold, limits)
    return signals


def _take_territory(signal: Signal, boxes: list[Box], start: int, hold: int) -> list[Box]:
    """Whatever fills a signal's band as it leaves off is judged as a whole. Returns the rest."""
    margin = min(max(signal.whole.width / 8, 1), LOBE_BINS)
    low, high = signal.whole.low - margin, signal.whole.high + margin
    inside = [
        box
        for box in boxes
        if low <= box.middle + box.width / 4 and box.middle - box.width / 4 <= high
    ]
    while later := [box for box in inside if box.stop > signal.whole.stop - SEAM_WINDOWS]:
        first = min(box.start for box in later)
        moment = max(first + SEAM_WINDOWS, start + SEAM_WINDOWS, signal.whole.stop - 1)
        together = [box for box in later if box.start <= moment]
        joint, pause = Box.around(together), first - max(signal.whole.stop, start)
        # It may use any part of its territory, and lose its carrier with the receiver's DC.
        ratio = joint.power / signal.shape.power
        most = _USED if pause <= SEAM_WINDOWS else 2
        within = signal.settled and joint.width < 2 * signal.whole.width and 1 / most < ratio < most
        if signal.dim:
            # Of so faint a signal, only the bare carrier could stand out.
            within &= (
                abs(joint.middle - signal.whole.middle) < (signal.whole.width + joint.width) / 8
            )
        alike = pause <= SEAM_WINDOWS and same_transmission(signal.shape, joint.shape, 0)
        if first - signal.whole.stop > hold or not (within or alike):
            break
        for box in together:
            signal.absorb(Signal(box))
        inside, boxes = ([box for box in each if box not in together] for each in (inside, boxes))
    return boxes


def _sweep(signals: list[Signal], hold: int, limits: Singles) -> list[Signal]:
    """Give each signal in turn to the likeliest of the earlier ones that it goes on from."""
    kept: list[Signal] = []
    near: list[Signal] = []
    for later in sorted(signals, key=lambda each: (not each.settled, each.whole.start)):
        box, best, least = later.whole, None, np.inf
        if not later.settled:
            near = [each for each in near if box.start - each.hidden_to <= _patience(each, hold)]
            for earlier in near:
                if earlier.whole.low <= box.high and box.low <= earlier.whole.high:
                    if not _goes_on(earlier, later, hold):
                        _note_cover(earlier, later)
                    elif (unlike := unlikeness(earlier.shape, later.shape)) < least:
                        best, least = earlier, unlike
        if best:
            best.absorb(later)
        else:
            kept.append(best := later)
            near.append(later)
        _note_overload(best, limits)
    return kept


def _patience(signal: Signal, hold: int) -> int:
    faint = signal.standing and signal.shape.power < PLAIN_LEVEL * signal.whole.width
    return hold * _STANDING_PAUSES if faint else hold


def is_over(signal: Signal, end: int, hold: int) -> bool:
    """Whether no box from window `end` on could be a part of it."""
    return end - signal.hidden_to > _patience(signal, hold) + BRIEF_WINDOWS + 1


def _goes_on(earlier: Signal, later: Signal, hold: int) -> bool:
    longer = max(earlier.whole.windows, later.whole.windows)
    if later.whole.start - earlier.hidden_to > longest_pause(_patience(earlier, hold), longer):
        return False
    start, stop = later.whole.start, min(earlier.whole.stop, later.whole.stop)
    gap = gap_between(start - stop, SEAM_WINDOWS)
    # A frame sees the end of the last one again.
    if later.seen_to is None and earlier.seen_to is not None and start < earlier.seen_to:
        gap = max(gap, 0)
    return same_transmission(earlier.shape, later.shape, gap)


def _note_cover(earlier: Signal, later: Signal) -> None:
    """Where one of two unlike signals takes over from the other, the weaker may lie under it."""
    if (
        not earlier.whole.stop - SEAM_WINDOWS
        <= later.whole.start
        <= earlier.hidden_to + SEAM_WINDOWS
    ):
        return
    if later.shape.power > earlier.shape.power:
        earlier.hidden_to = max(earlier.hidden_to, later.whole.stop)
    elif earlier.standing and later.whole.width < earlier.whole.width:
        later.standing = True


def _note_overload(signal: Signal, limits: Singles) -> None:
    hiding = max(signal.shape.power / signal.whole.width / 2, OVERLOADED)
    if 0 <= signal.hidden_to < len(limits) and limits[signal.hidden_to] > hiding:
        hidden = limits[signal.hidden_to :] > hiding
        signal.hidden_to += int(hidden.argmin()) or len(hidden)

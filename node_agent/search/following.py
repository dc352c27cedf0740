"""Takes each frame's boxes through steps 4 to 7, and keeps the signals that go on."""

from collections.abc import Sequence

import numpy as np

from bandwatch.arrays import Mask
from bandwatch.emissions.sightings import View
from node_agent.search.boxes import Box
from node_agent.search.crowd import Crowd
from node_agent.search.floor import Floor
from node_agent.search.frame import Frame
from node_agent.search.ghosts import Ghosts
from node_agent.search.lines import Lines
from node_agent.search.regions import LOBE_BINS, OVERLOADED, PLAIN_LEVEL
from node_agent.search.signals import Signal, gather, is_over
from node_agent.search.splatter import Splatter
from node_agent.search.views import Viewer
from sdr.source import Iq

MAX_HELD_S = 600.0
"""After this long, what is too faint to be plain joins the floor, and a bare carrier stands."""


class Follower:
    """What is on the air, from one floor's first frame on."""

    def __init__(self, frame: Frame, viewer: Viewer, floor: Floor, always: Mask | None) -> None:
        """`always` are the bins that have held a signal all along."""
        self._frame, self._viewer, self._floor, self._always = frame, viewer, floor, always
        self._gram = gram = frame.gram
        self.signals: list[Signal] = []
        self._lines = Lines(frame.stop, gram.bin_hz, frame.hold, viewer.is_wanted)
        self._crowd = Crowd(gram.size, gram.window_s)
        self._splatter: list[Box] = []

    def release(self, bins: Mask) -> None:
        """Follow the lines in these bins as signals, since they have changed as no spur does."""
        for line in [line for line in self._lines.all if bins[int(line.whole.middle)]]:
            self._lines.all.remove(line)
            line.move_back(self._gram.windows, self._frame.stop)
            self.signals.append(line)

    def view(self, boxes: list[Box], iq: Iq) -> View:
        """The view of the frame's epoch, given the frame's boxes."""
        frame, gram, known = self._frame, self._gram, self.signals
        gone, lines = self._lines.refresh(self._floor), self._lines.all
        busy, boxes = self._crowd.take(boxes, frame.carried, frame.windows, len(lines))
        rows = range(frame.start, frame.stop)
        splatter, signals = Splatter(frame.powers, rows, gram.size, gram.bin_hz, frame.hold), known
        if boxes or known:
            boxes = splatter.without(boxes, [each.whole for each in lines], known, self._splatter)
            signals = gather(known, [b for b in boxes if b.sure], rows[0], frame.hold, frame.limits)
            self._mark_standing(signals)
            signals += [Signal(box) for box in boxes if not box.sure]
            signals = Ghosts(splatter, iq, frame.limits > OVERLOADED).independent(signals, lines)
            kept = set(signals)
            gone += [s for s in known if s not in kept or is_over(s, frame.stop, frame.hold)]
        self._always = None
        ending = frame.stop - frame.hold
        self._splatter = [b.shifted(-gram.windows) for b in splatter.found if b.stop >= ending]
        lines = self._lines.listed([each for each in signals if each.standing and each.now])
        listed = [e for e in lines if not busy or e.shape.power > PLAIN_LEVEL * e.whole.width]
        view = self._viewer.view(signals + listed, gone, busy, frame.left_out)
        if signals or known:
            self._move_on(signals)
        if modulated := [line.whole.bins for line in lines if line.whole in splatter.modulated]:
            bins = np.zeros(gram.size, bool)
            bins[np.r_[*modulated]] = True
            self._floor.forget(bins)
            self.release(bins)
        return view

    def _mark_standing(self, signals: Sequence[Signal]) -> None:
        frame, always = self._frame, self._always
        if always is not None:
            latest = frame.start + max(frame.hold, (frame.stop - frame.start) // 8)
            for each in signals:
                each.standing = each.whole.start <= latest and bool(always[each.whole.bins].any())

    def _move_on(self, signals: Sequence[Signal]) -> None:
        """Keep those that may go on, and keep the long ones out of the receiver's gain."""
        frame, gram = self._frame, self._gram
        taken, self.signals = np.zeros(gram.size, bool), []
        for each in signals:
            box = each.whole
            if not box.sure or is_over(each, gram.windows, frame.hold):
                continue
            if each.now and box.windows * gram.window_s > MAX_HELD_S:
                if each.shape.power < PLAIN_LEVEL * box.width:
                    self._floor.adopt(box.bins, frame.means)
                    continue
                each.standing |= box.width < LOBE_BINS + 1
            taken[box.bins] |= box.stop >= frame.stop - frame.hold and box.windows > gram.windows
            each.move_back(gram.windows, max(frame.carried, gram.windows))
            self.signals.append(each)
        gram.avoid(taken)

"""Step 4: the boxes that a stronger one causes: its image, clicks, swings and sidebands."""

from collections.abc import Callable, Sequence

from bandwatch.arrays import Floats
from bandwatch.emissions.sameness import BRIEF_WINDOWS, CLEAR_SCORE, SEAM_WINDOWS, same_transmission
from node_agent.search.boxes import Box
from node_agent.search.regions import LOBE_BINS
from node_agent.search.signals import Signal
from node_agent.search.swings import in_step

SIDEBAND, IMAGE, HARMONIC = 0.2, 0.03, 0.01
"""The most of its parent's power that each has."""
NEAR_HZ = 20e3
"""Sidebands lie within this of their signal."""
NARROWER = 2.5
"""A swing uses this much less of the spectrum than its signal does."""
# Broadcast FM swings the furthest.
_WIDEST_SWING_HZ = 300e3
# A sideband's twin is within the first factor of it. Two neighbours are not within the second.
_TWIN, _CLOSE_TWIN = 2.5, 1.15

Powers = Callable[[slice, slice], Floats]
"""The power beyond the noise in each of some windows, summed over some bins."""


class Splatter:
    """Judges one frame's boxes, which lie in these `rows`."""

    def __init__(self, powers: Powers, rows: range, size: int, bin_hz: float, hold: int) -> None:
        self.powers, self.rows, self.size, self.bin_hz, self.hold = powers, rows, size, bin_hz, hold
        self.found: list[Box] = []
        """The ghosts that may go on in the next frame. A clear image is judged anew."""
        self.modulated: set[Box] = set()
        """The boxes that have shown sidebands."""

    def without(
        self,
        boxes: Sequence[Box],
        lines: Sequence[Box] = (),
        signals: Sequence[Signal] = (),
        earlier: Sequence[Box] = (),
    ) -> list[Box]:
        """The boxes that no other one causes, nor any of the `lines`.

        What goes on from one of the `signals` is kept, and what goes on from `earlier` is not.
        """
        self._lines, self._earlier = set(lines), earlier
        self._own = [
            (each.shape, each.whole.stop)
            for each in signals
            if each.settled or each.whole.windows > 4 * self.hold
        ]
        parents = sorted((b for b in (*boxes, *lines) if b.sure), key=lambda b: -b.power)
        kept = []
        for box in sorted(boxes, key=lambda box: box.start):
            meeting = [p for p in parents if box.start <= p.stop and p.start <= box.stop]
            if self._is_caused(box, meeting):
                continue
            kept.append(box)
            if box.windows > self.hold:
                self._own.append((box.shape, box.stop))
        return kept

    def _is_caused(self, box: Box, parents: Sequence[Box]) -> bool:
        for parent in parents:
            if box.power > 2 * parent.power:
                break
            if self.is_image(box, parent):
                self.found += [box] if box.patchy else []
                return not self._goes_on(box)
            if parent is box or not box.lies_in_time_of(parent, SEAM_WINDOWS):
                continue
            if self._is_swing(box, parent) or self._is_click(box, parent):
                return True
            if self._is_sideband(box, parent):
                if self._goes_on(box):
                    break
                if box.score >= CLEAR_SCORE and self.is_near(box, parent):
                    self.modulated.add(parent)
                self.found.append(box)
                return True
        return False

    def _goes_on(self, box: Box) -> bool:
        """Whether it is more of a signal that has shown itself to be on its own."""
        return any(
            box.start <= stop + self.hold and same_transmission(shape, box.shape, 1)
            for shape, stop in self._own
        )

    def gap(self, one: Box, other: Box) -> float:
        """The bins between two boxes, the short way round."""
        apart = abs(one.middle - other.middle)
        return min(apart, self.size - apart) - (one.width + other.width) / 2

    def is_near(self, one: Box, other: Box) -> bool:
        """Whether one may lie in the other's sidebands."""
        return self.gap(one, other) * self.bin_hz <= NEAR_HZ

    def may_swing(self, box: Box, width: float) -> bool:
        """Whether it is narrow enough for a swing of a signal that is so wide."""
        return NARROWER * box.width < width < _WIDEST_SWING_HZ / self.bin_hz

    def is_image(self, box: Box, parent: Box) -> bool:
        """A faint image has vague edges, and only a part of it may show."""
        share, rough = box.power / parent.power, box.shape.rough
        if share >= IMAGE:
            return False
        off = abs(self.size // 2 * 2 + 1 - box.middle - parent.middle) - 1
        shared = min(box.stop, parent.stop) - max(box.start, parent.start)
        # The less it is like the whole of its parent, the weaker it must be.
        faint = share * parent.width / box.width < 2 * IMAGE**2
        if parent.width * self.bin_hz < _WIDEST_SWING_HZ:
            faint |= share < (IMAGE / 10 if off < 0 else IMAGE**2)
        if faint and (
            box.patchy or box.windows <= self.hold or NARROWER * box.width < parent.width
        ):
            return 2 * off <= len(parent.energies) and 2 * shared > min(box.windows, parent.windows)
        if 2 * off > (parent.width if rough else max(parent.width - box.width, parent.width / 2)):
            return False
        time, widths = (0.5, 6) if rough else (0.8, 3)
        longer = max(box.windows, parent.windows)
        return shared >= time * longer - 1 and box.width * widths > parent.width

    def _is_swing(self, box: Box, parent: Box) -> bool:
        """Whether it is a short visit to the fringe of what the parent uses."""
        apart = abs(box.middle - parent.middle) - box.width / 2
        within = parent.start - 1 <= box.start and box.stop <= parent.stop + 1
        if not within or apart > parent.width or not self.may_swing(box, parent.width):
            return False
        reach = max(parent.middle - parent.first, parent.bins.stop - parent.middle)
        fringe = apart <= reach + LOBE_BINS
        lasting = 2 * parent.windows > max(
            len(self.rows), min(2 * len(self.rows) - 1, 10 * self.hold)
        )
        if box.shape.rough or 5 * box.windows <= self.hold:
            # The further a signal has been seen to swing, the further it may.
            wild = lasting and reach > 0.6 * parent.width
            return parent.windows > 2 * BRIEF_WINDOWS and (fringe or wild)
        edge = box.energies[0 if box.middle > parent.middle else -1]
        leans = box.touches(parent) and 10 * edge > box.energies.max()
        return lasting and fringe and (leans or box.windows <= self.hold)

    def _is_click(self, box: Box, parent: Box) -> bool:
        """Whether it is brief, and came as the parent was keyed on or off."""
        most = SIDEBAND if self.is_near(box, parent) else IMAGE
        if box.windows > BRIEF_WINDOWS or box.power > most * parent.power:
            return False
        powers = self.powers(slice(max(box.start - 1, 0), box.stop + 1), parent.bins)
        return bool(4 * powers.min() < powers.max())

    def _is_sideband(self, box: Box, parent: Box) -> bool:
        share, gap = box.power / parent.power, self.gap(box, parent)
        if share >= 0.7:
            return False
        if parent in self._lines and gap <= LOBE_BINS + 1:
            return True
        early = box.start <= self.rows.start + SEAM_WINDOWS
        if (early or share < HARMONIC) and any(
            box.start <= each.stop + self.hold and same_transmission(box.shape, each.shape, 1)
            for each in self._earlier
        ):
            return True
        # Without a start or an end in the frame, nothing shows that it comes with its parent.
        edged = not early or box.stop < self.rows.stop - SEAM_WINDOWS
        keyed = edged and max(box.edges_apart(parent)) <= SEAM_WINDOWS
        if keyed:
            # What is this strong and this close is a part of the signal, and is left to join it.
            possible = share <= SIDEBAND / 2 or not box.touches(parent)
        else:
            far = share < HARMONIC and (edged or box.width < 2 * LOBE_BINS)
            possible = far or (self.is_near(box, parent) and (edged or share <= SIDEBAND))
        return possible and (self._is_patch(box, parent) or self._has_twin(box, parent))

    def _is_patch(self, box: Box, parent: Box) -> bool:
        """Whether it is a part of a skirt, which is there whenever the parent is."""
        if (
            box.power >= IMAGE * parent.power
            or not box.patchy
            or box.windows >= 0.8 * parent.windows
        ):
            return False
        own = float(self.powers(box.rows, box.band).sum())
        others = float(self.powers(parent.rows, box.band).sum()) - own
        return 3 * others * box.windows > own * (parent.windows - box.windows)

    def _has_twin(self, box: Box, parent: Box) -> bool:
        """Modulation and keying spread a signal to both sides alike."""
        before = max(min(box.windows, self.hold), BRIEF_WINDOWS)
        rows = slice(max(box.start - 1 - before, self.rows.start), box.stop)
        turn, earlier = round(2 * parent.middle), max(box.start - 1 - rows.start, 0)
        # The mirror is only good to a bin, which would miss much of a narrow twin.
        margin = int(box.width < LOBE_BINS + 1)
        band = slice(max(box.band.start - margin, 0), box.band.stop + margin)
        own = self.powers(rows, band)
        twin = self.powers(rows, slice(max(turn - band.stop, 0), max(turn - band.start, 0)))
        level, twin_level = (
            float(each[-box.windows :].sum()) / box.windows for each in (own, twin)
        )
        # Both must have risen as the box began.
        unlike = level - twin_level - float((own - twin)[:earlier].sum()) / max(earlier, 1)
        if not level / _TWIN < twin_level < level * _TWIN or abs(unlike) > level - level / _TWIN:
            return False
        return (
            box.windows <= self.hold
            or box.patchy
            or level / _CLOSE_TWIN < twin_level < level * _CLOSE_TWIN
            or in_step(own[-box.windows :], twin[-box.windows :])
        )

"""One epoch's cells, with the windows that are carried over from before it, and their boxes."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from bandwatch.arrays import Floats, Mask, Singles
from bandwatch.emissions.sameness import BRIEF_WINDOWS, CLEAR_SCORE, HOLD_S, REACH_BACK_S
from node_agent.noise.capture import Capture
from node_agent.search import passes, regions
from node_agent.search.boxes import Box
from node_agent.search.cells import Spectrogram, Windows
from node_agent.search.faint import DENSE_SCORE, FaintTest
from node_agent.search.floor import OVER_LINE, Floor
from node_agent.search.gain import Gain
from node_agent.search.segments import segment
from node_agent.search.signals import Signal, territories
from node_agent.search.tails import Tails
from node_agent.search.tiles import Tiles, Tiling
from node_agent.sensing.energies import Input, aligned_zeros
from sdr.source import Iq

# To bound the cost, a frame reaches back over at most a part of a long epoch, or else so many
# windows. Tiles reach back over only a few short epochs and a few windows.
_CARRY_ONE_IN, _CARRY_WINDOWS, _TILE_EPOCHS, _TILE_WINDOWS = 4, 256, 3, 32
# A signal that raises the whole floor by this factor overloads the receiver, whose ghosts then
# have up to this share of its power. So they have if all of its samples clip.
_OVERLOAD_RISE, _OVERLOAD_GHOST = 2.0, 0.25
# Nor has a ghost more than this many times the power by which the floor rose.
_OVER_SPLATTER = 10.0
# The tails are learned from epochs in which this share of the cells is free.
_LEAST_FREE = 0.2


class Frame:
    """Finds what is plainly there, and then tests what is left for faint boxes."""

    def __init__(self, capture: Capture, gram: Spectrogram) -> None:
        self.gram, epoch_s, windows = gram, capture.profile.epoch_s, max(gram.windows, 1)
        # A hop's visits are apart in time, so nothing is carried, and all hops can share the cells.
        most = 0 if capture.profile.visits else int(REACH_BACK_S / gram.window_s)
        part = windows // _CARRY_ONE_IN
        self.carried = min(most, max(part, _CARRY_WINDOWS))
        self._tiled = tiled = min(most, max(part, min(_TILE_EPOCHS * windows, _TILE_WINDOWS)))
        self.stop, self.hold = self.carried + windows, max(round(HOLD_S / gram.window_s), 1)
        self.start = self.carried
        """The first window that is real."""
        share = capture.scratch.get
        self._tiling = share("tiling", lambda: Tiling(windows, tiled, gram.size))
        self.cells: Singles = share("cells", lambda: aligned_zeros(tiled + windows, gram.size))
        self._sharp: Singles = share("sharp", lambda: aligned_zeros(self.stop, gram.size))
        self.limits = np.full(self.stop, regions.LIMIT, np.float32)
        """Each window's least level of a plain signal. An overload raises it."""
        self._tails, self._gain = Tails(self._tiling, gram.bins, epoch_s), Gain(epoch_s)
        self._sharpened, self._ones = False, np.ones(gram.size, np.float32)
        self.left_out, self._crowded = 0, False
        """`left_out` counts the faint boxes beyond what one frame may have."""
        self._put_off: list[Box] = []
        self.windows: Windows

    @property
    def means(self) -> Floats:
        """Each bin's mean cell in the epoch."""
        lost = int(np.count_nonzero(self.windows.gains == 0))
        return (self.windows.sums.astype(float) - lost) / max(self.gram.windows - lost, 1)

    def forget_gain(self) -> None:
        """The floor is a new one, so the gain has a new scale."""
        self._gain = Gain(self.gram.windows * self.gram.window_s)

    def restart(self) -> None:
        """The next epoch does not follow the last."""
        self.cells[:], self._put_off = 1, []
        self.start, self._sharpened = self.stop, False

    def fill(self, iq: Iq, power: Singles, floor: Floor) -> Mask | None:
        """Make an epoch's cells. Returns the bins whose lines have gone, or None if all is lost."""
        cells, gram = self.cells, self.gram
        cells[: self._tiled] = cells[len(cells) - self._tiled :]
        fresh = cells[self._tiled :]
        self.windows = windows = gram.cells(iq, power, floor.levels, fresh)
        if not windows.gains.any():
            return None
        self.start = max(self.start - gram.windows, 0)
        self._line_gain, self._raised = self._gain.follow(windows.gains, windows.loud)
        fallen = floor.fallen(fresh, self._gain.is_usual(windows.gains))
        if fallen.any():
            floor.forget(fallen)
            self.windows = gram.cells(iq, power, floor.levels, fresh)
        passes.damp_bins(fresh, floor.line_bins, floor.damping[floor.line_bins].astype("f"))
        return fallen

    def boxes(
        self, iq: Iq, converter: Input, floor: Floor, known: Sequence[Signal], *, learn: bool = True
    ) -> list[Box]:
        """All the frame's boxes, given the signals that may go on in it.

        Without `learn` the epoch is part of the floor already, and teaches only the tails.
        """
        # On a quiet band, a look at the tiles shows that there is nothing to segment.
        if not (busy := self._crowded or any(each.whole.stop >= self.carried for each in known)):
            tiles, scores, probes = self._scan(floor)
            busy = bool(scores.max(initial=0) >= DENSE_SCORE)
        plain = self._segment(iq, converter, floor, known) if busy else []
        if busy:
            tiles, scores, probes = self._scan(floor)
        elif self._sharpened:
            self.limits[:] = regions.LIMIT
        self._sharpened, self._crowded = busy, len(plain) > 2
        test = FaintTest(self.cells, self._tiling, self._tails, floor)
        faint = test.run(tiles, scores, self.hold, self._line_gain)
        self.left_out = test.left_out
        self._learn(floor, test, probes, known if learn else None)
        # These cells lack the epoch's own mean, which leaves a line wherever a signal was off.
        faint = [
            b.shifted(self.carried - self._tiled) for b in faint if not b.is_dc(self.gram.size)
        ]
        for box in faint:
            box.start = min(max(box.start, self.start), box.stop - 1)
        # What has only just begun is judged in the next frame, which shows more of it.
        latest = self.stop - BRIEF_WINDOWS * (self.carried > BRIEF_WINDOWS)
        plain = [b for b in plain if b.start < latest and b.stop > self.carried - BRIEF_WINDOWS]
        earlier = [box.shifted(-len(iq)) for box in self._put_off]
        self._put_off = [box for box in faint if box.start >= latest and box.score >= CLEAR_SCORE]
        return plain + earlier + [box for box in faint if box not in self._put_off]

    def _segment(
        self, iq: Iq, converter: Input, floor: Floor, known: Sequence[Signal]
    ) -> list[Box]:
        """What is plainly there. It is cleared from the cells."""
        self._sharpen(iq, converter, floor)
        rows = self.start, self.carried - BRIEF_WINDOWS
        used = territories(known, self.gram.size, self.carried - self.hold)
        boxes = segment(self._sharp, self.limits, rows, used, self.gram.bin_hz, self.hold)
        self._clear(boxes)
        return boxes

    def _learn(
        self, floor: Floor, test: FaintTest, probes: Singles, known: Sequence[Signal] | None
    ) -> None:
        """Teach the tails from the cells that held no signal, and with `known` the floor too."""
        windows = self.gram.windows
        sums, free = self.windows.sums.astype(float), np.full(self.gram.size, float(windows))
        if self._sharpened or test.changed or self.windows.disturbed.any():
            excess, counts = regions.free_sums(self.cells[self._tiled :])
            sums, free = np.maximum(counts + excess / floor.damping, 0), counts.astype(float)
        if (share := free.mean() / windows) > _LEAST_FREE and self._tails.is_due(busy=test.changed):
            probes = self._scan(floor)[2] if test.changed else probes
            self._tails.learn(probes, math.inf if known is None else floor.usual_windows, share)
        if known is not None:
            doubted = np.zeros(len(free), bool)
            for box in test.moved:
                doubted[box.bins] |= box.windows > windows / 2
            passing = any(not each.standing for each in known) and self.windows.loud.mean() > 0.5
            floor.learn(sums, free, doubted, splattered=bool(passing))

    def powers(self, rows: slice, bins: slice) -> Floats:
        """The power beyond the noise and the lines in each of some windows, over some bins."""
        cells = self._sharp[rows, bins]
        if not self._sharpened:
            return np.zeros(len(cells))
        return cells @ self._ones[: cells.shape[1]] - cells.shape[1]

    def _scan(self, floor: Floor) -> tuple[Tiles, Floats, Singles]:
        tiles, probes = self._tiling.scan(self.cells, self._tails.limits(floor.usual_windows))
        if not len(tiles.ratios):
            return tiles, tiles.ratios, probes
        scores = self._tails.scores(tiles.ratios, tiles.levels, tiles.bands, floor.usual_windows)
        return tiles, scores, probes

    def _sharpen(self, iq: Iq, converter: Input, floor: Floor) -> None:
        """Make the cells to segment, and each window's limit. Both leave splatter out."""
        sharp, limits, carried, windows = self._sharp, self.limits, self.carried, self.windows
        if self._sharpened:
            sharp[:carried], limits[:carried] = sharp[len(iq) :], limits[len(iq) :]
        else:
            sharp[:carried], limits[:carried] = 1, regions.LIMIT
            sharp[carried - self._tiled : carried] = self.cells[: self._tiled]
        fresh, raised = sharp[carried:], self._raised
        # This taper leaves a line its main lobe, and next to nothing of its skirts.
        tops = maximum_filter1d(floor.lines, 13)
        lobes = (floor.lines > tops / 30) | (floor.lines == maximum_filter1d(floor.lines, 3))
        lobes = maximum_filter1d(floor.lines * lobes, 3) + tops / 1e4
        lines = OVER_LINE * self._line_gain * lobes
        peaks = self.gram.sharpen(iq, floor.noise, windows.gains / raised, lines, fresh)
        rows = np.flatnonzero(windows.disturbed)
        fresh[rows] = self.cells[self._tiled + rows]
        peaks[rows] = fresh[rows].max(axis=1)
        clipped = converter.clipped_windows
        clipped = clipped[np.arange(len(iq)) * len(clipped) // len(iq)] & windows.loud
        ghosts = clipped * (converter.clipped / max(converter.clipped_windows.mean(), 1e-9))
        # The mean that is held against a limit spans three bins, which halves a line.
        most = peaks * (_OVERLOAD_GHOST / 2)
        splatter = (raised > _OVERLOAD_RISE) * raised * (_OVER_SPLATTER * len(floor.noise))
        least = np.maximum(most * ghosts, np.minimum(most, splatter))
        limits[carried:] = maximum_filter1d(np.maximum(least, regions.LIMIT * raised), 5)

    def _clear(self, boxes: list[Box]) -> None:
        """Keying spreads furthest, so a box's first and last windows get skirts of their own."""
        shift = self.carried - self._tiled
        self.cells[self.limits[shift:] > regions.OVERLOADED] = 1
        edges = [
            (max(start - shift, 0), stop - shift, box.first, box.bins.stop)
            for box in boxes
            for start, stop in (
                (box.start + 1, box.stop - 1),
                (box.start - 1, box.start + 1),
                (box.stop - 1, box.stop + 1),
            )
            if stop > max(start, shift)
        ]
        regions.clear(self.cells, np.array(edges, np.intp).reshape(-1, 4))

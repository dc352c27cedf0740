"""Finds the boxes in one epoch's cells, and checks that no move of the floor explains them."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from bandwatch.arrays import Floats, Mask, Singles
from bandwatch.emissions.sightings import MIN_SCORE
from node_agent.search.boxes import Box, grow, measure, rejoined, skirts
from node_agent.search.floor import Floor
from node_agent.search.passes import block_means
from node_agent.search.sums import Sums
from node_agent.search.tails import Tails
from node_agent.search.tiles import Tiles, Tiling

CLAIM_SCORE = 3.0
"""From this score a box is taken out of the cells, so that it is not learned as noise."""
# From this score a tile is surely a signal. The densest of those goes first, since the tile with
# the highest score may span several signals.
_SURE_SCORE = 8.0
# Each round searches what the last has left. Together they look at this many boxes at most.
_ROUNDS, _MOST_BOXES = 4, 128
# Beside a box lie flanks of a quarter of its width, or this many bins. They count as raised from
# this many deviations.
_FLANK_BINS, _FLANK_DEVIATIONS = 12, 3.0
# A faint box whose flank has this share of its excess is a swell of the floor.
_FAINT_RATIO, _SWELL_SHARE = 3.0, 0.3
# A box over more than this share of the bins has too little floor beside it to be told from gain.
_WIDEST = 0.8
# A box on a line must be this many times the line, or it is the line that wavers.
_OVER_LINE = 4.0
# In this few windows one burst of noise can shape the whole spectrum.
_BRIEF_WINDOWS = 4


class Finder:
    """The search of one epoch. It takes each signal out of the cells as it finds it."""

    def __init__(
        self, cells: Singles, tiling: Tiling, tails: Tails, floor: Floor, gap_windows: int
    ) -> None:
        self._cells, self._tiling, self._tails, self._floor = cells, tiling, tails, floor
        self._sums, self._gap_windows = Sums(cells), gap_windows
        self.claimed: list[tuple[slice, slice]] = []
        """The windows and bins that now read 1."""
        self.swells: list[Box] = []
        """Where the floor was wrong. Those cells now have a mean of 1."""
        self.probes: Singles | None = None
        """A sample of the tiles that remain, if the search got to the bottom."""
        self._left = _MOST_BOXES

    def run(self, line_gain: float, raised: Singles) -> list[Box]:
        """The boxes that are strong, and those that are weak but worth a place in the view.

        `line_gain` is how much the lines may have risen because the noise's gain fell, and `raised`
        how much a strong signal's splatter has raised each window's gain.
        """
        self._line_gain, self._raised = line_gain, raised
        limits = self._tails.limits(self._floor.usual_windows)
        strong: list[Box] = []
        weak: list[Box] = []
        for turn in range(_ROUNDS):
            changes = len(self.claimed) + len(self.swells)
            tiles, probes = self._tiling.scan(self._cells, limits)
            found = self._round(tiles, last=turn == _ROUNDS - 1) if len(tiles.ratios) else []
            strong += [box for box in found if box.score >= CLAIM_SCORE]
            weak = [box for box in found if box.score < CLAIM_SCORE]
            if changes == len(self.claimed) + len(self.swells):
                self.probes = probes
                break
            if not self._left:
                break
        return rejoined(strong) + weak

    def claimed_windows(self, counted: Mask) -> Floats:
        """For each bin, in how many of the `counted` windows it was taken out."""
        # Between two neighbouring edges, all windows have lost the same bins.
        ends = (end for rows, _ in self.claimed for end in (rows.start, rows.stop))
        edges = sorted({0, *(end for end in ends if end < len(counted))})
        taken = np.zeros((len(edges), self._cells.shape[1]))
        for rows, bins in self.claimed:
            taken[bisect_left(edges, rows.start) : bisect_left(edges, rows.stop), bins] = 1
        return np.add.reduceat(counted, edges, dtype=float) @ taken

    def _round(self, tiles: Tiles, *, last: bool) -> list[Box]:
        scores = self._tails.scores(
            tiles.ratios, tiles.levels, tiles.bands, self._floor.usual_windows
        )
        ranks = np.where(scores >= _SURE_SCORE, _SURE_SCORE + tiles.ratios, scores)
        boxes, changes = [], len(self.claimed) + len(self.swells)
        while self._left and ranks[best := int(ranks.argmax())] >= MIN_SCORE:
            changed = changes < len(self.claimed) + len(self.swells)
            if changed and scores[best] < CLAIM_SCORE and not last:
                break
            self._left -= 1
            first, stop, low, high = tiles.edges[:, best].tolist()
            rows, bins = slice(first, stop), slice(low, high)
            box = grow(self._sums, rows, bins, self._gap_windows)
            box.skirts = box.bins
            if sighted := self._judge(box, tiles, best, float(scores[best])):
                boxes.append(sighted)
            ranks[tiles.touching(_padded(box.rows), box.skirts)] = ranks[best] = -np.inf
            if box.score < CLAIM_SCORE:
                ranks[tiles.touching(rows, bins)] = -np.inf
        return boxes

    def _judge(self, box: Box, tiles: Tiles, index: int, first_score: float) -> Box | None:
        """Score a box, and take it out of the cells if it is strong. None if it is no sighting."""
        level, band = tiles.levels[index], tiles.bands[index]
        flank = self._flank(box) if box.ratio < _FAINT_RATIO or first_score < _SURE_SCORE else 1.0
        swell = flank - 1 > _SWELL_SHARE * (box.ratio - 1)
        swell |= box.width > _WIDEST * self._cells.shape[1]
        if swell or self._is_line(box):
            box.score = MIN_SCORE - 1
            if first_score >= CLAIM_SCORE:
                self._sums.divide(box.rows, box.bins, np.maximum(1 + box.over_bins, 1))
                self.swells.append(box)
            return None
        windows = len(box.over_bins) / float((1 / self._floor.windows[box.bins]).sum())
        wider = self._roughness(box)
        box.score = float(
            self._tails.scores(tiles.ratios[index] / flank, level, band, windows, wider=wider)
        )
        if first_score >= _SURE_SCORE:
            shape = self._tiling.shape_of(box.windows, len(box.over_bins))
            area = box.windows * len(box.over_bins)
            whole = self._tails.scores(box.ratio / flank, *shape, windows, area, wider)
            box.score = max(box.score, float(whole) - 1)
        if max(box.score, first_score) >= CLAIM_SCORE:
            box.skirts = skirts(self._sums, box)
            sized = measure(self._sums, box.rows, box.bins, self._raised)
            over_bins = (1 + sized.over_bins) / self._level_around(box) - 1
            self.claimed.append((_padded(box.rows), box.skirts))
            self._sums.clear(*self.claimed[-1])
            box = replace(sized, over_bins=over_bins, score=box.score, skirts=box.skirts)
        return box if box.score >= MIN_SCORE else None

    def _level_around(self, box: Box) -> float:
        """The noise outside a box, which is under 1 if a faint, wide one counts in the gain."""
        size, block = self._cells.shape[1], max(self._cells.shape[1] // 16, 1)
        if box.ratio >= _FAINT_RATIO or box.width < block:
            return 1.0
        means = np.delete(self._sums.profile(box.rows), box.skirts).astype(np.float32)
        if len(means) < size // 8:
            return 1.0
        return float(np.clip(np.median(block_means(means[None], block)), 1 / box.ratio, 1))

    def _flank(self, box: Box) -> float:
        """The level of the higher flank, or 1 if neither is raised. The spectrum is a circle."""
        reach = max(len(box.over_bins) // 4, min(_FLANK_BINS, self._cells.shape[1] // 8))
        steps = np.arange(1, reach + 1)
        sides = np.append(box.bins.start - 1 - steps, box.bins.stop + steps)
        means = self._sums.profile(box.rows).take(sides, mode="wrap").reshape(2, reach)
        # A neighbour in a few of the bins is no pedestal.
        ranks = np.sort(means)
        median = (ranks[:, reach // 2, None] + ranks[:, (reach - 1) // 2, None]) / 2
        ceiling = median * (1 + 1 / math.sqrt(box.windows)) ** 3
        level = float(np.minimum(means, ceiling).mean(axis=1).max())
        dispersion = self._tails.dispersions[0, self._tiling.shape_of(1, reach)[1]]
        variance = dispersion / reach * (1 / box.windows + 1 / self._floor.usual_windows)
        return level if level > (1 + _FLANK_DEVIATIONS * math.sqrt(variance) / 3) ** 3 else 1.0

    def _is_line(self, box: Box) -> bool:
        """Whether a standing line that grew or moved a little explains most of the box."""
        floor, bins = self._floor, box.bins
        around = slice(max(bins.start - 2, 0), bins.stop + 2)
        if not floor.lines[around].any():
            return False
        near = maximum_filter1d(floor.lines[around], 5)[bins.start - around.start :]
        excess = np.maximum(box.over_bins, 0)
        power = excess / floor.damping[bins] * floor.levels[bins]
        explained = power < (_OVER_LINE * self._line_gain - 1) * near[: len(power)]
        return bool(excess @ explained > excess.sum() / 2)

    def _roughness(self, box: Box) -> float:
        """How much more than usual the rest of the spectrum varies in a brief box's windows.

        Only the dips count, since other transmitters cannot cause those.
        """
        size = self._cells.shape[1]
        width = min(len(box.over_bins), size // 32)
        if box.windows > _BRIEF_WINDOWS or width < 2:
            return 1.0
        means = block_means(self._cells[box.rows], width).mean(axis=0)
        means = np.delete(means, slice(box.bins.start // width, -(-box.bins.stop // width)))
        if len(means) < 8:
            return 1.0
        roots = np.cbrt(means / max(float(np.median(means)), 1e-30))
        variance = 2 * float(np.mean(np.minimum(roots - 1, 0) ** 2))
        usual = self._tails.dispersions[0, self._tiling.shape_of(1, width)[1]]
        excess = variance * 9 * width * box.windows / usual
        return excess * 2 if excess > 1 + 8 / math.sqrt(len(means)) else 1.0


def _padded(rows: slice) -> slice:
    """A signal starts and stops within a window, so one more on each side may hold some of it."""
    return slice(max(rows.start - 1, 0), rows.stop + 1)

"""Step 3: tests the cells that are left for faint boxes. Only this spends the budget."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from bandwatch.arrays import Floats, Singles
from bandwatch.emissions.sightings import MIN_SCORE
from node_agent.search import passes, regions
from node_agent.search.boxes import DIM_SNR, SURE_SCORE, Box
from node_agent.search.floor import OVER_LINE, WIDEST, Floor
from node_agent.search.growth import grow
from node_agent.search.tails import Tails
from node_agent.search.tiles import Tiles, Tiling

DENSE_SCORE = 8.0
"""From this score the densest tile goes first, since the best one may span several signals."""
_MOST_BOXES = 128
# Beside a box lie flanks of a quarter of its width, or this many bins. They count as raised from
# this many deviations, and a flank with this share of the box's excess shows that the floor moved.
_FLANK_BINS, _FLANK_DEVIATIONS, _MOVED_SHARE = 12, 3.0, 0.3
# In this few windows one burst of noise can shape the whole spectrum.
_ROUGH_WINDOWS = 4


class FaintTest:
    """The test of one frame. It clears each sure box from the cells as it finds it."""

    def __init__(self, cells: Singles, tiling: Tiling, tails: Tails, floor: Floor) -> None:
        self._cells, self._tiling, self._tails, self._floor = cells, tiling, tails, floor
        self.moved: list[Box] = []
        """Where the floor was wrong. Those cells now have a mean of 1."""
        self.changed = False
        """Whether the cells are no longer those that were scanned."""
        self.left_out = 0

    def run(self, tiles: Tiles, scores: Floats, gap_windows: int, line_gain: float) -> list[Box]:
        """The boxes about the tiles of a scan.

        `line_gain` is how much the lines may have risen because the noise's gain fell.
        """
        if not len(tiles.ratios):
            return []
        self._line_gain = line_gain
        boxes: list[Box] = []
        ranks = np.where(scores >= DENSE_SCORE, DENSE_SCORE + tiles.ratios, scores)
        for _ in range(_MOST_BOXES):
            if ranks[best := int(ranks.argmax())] < MIN_SCORE:
                return boxes
            first, stop, low, high = tiles.edges[:, best].tolist()
            tile = slice(first, stop), slice(low, high)
            ranks[best] = -np.inf
            # Part of it may have been cleared since the scan.
            ratio = float(self._cells[tile].mean()) if self.changed else float(tiles.ratios[best])
            if ratio - 1 > (tiles.ratios[best] - 1) / 2:
                rows, bins = grow(self._cells, *tile, gap_windows)
                shape = int(tiles.levels[best]), int(tiles.bands[best])
                if box := self._judge(rows, bins, shape, ratio, float(scores[best])):
                    boxes.append(box)
                ranks[tiles.touching(slice(rows.start - 1, rows.stop + 1), bins)] = -np.inf
                if box and box.sure:
                    continue
            ranks[tiles.touching(*tile)] = -np.inf
        self.left_out = int(np.count_nonzero(ranks.max() >= SURE_SCORE))
        return boxes

    def _judge(
        self, rows: slice, bins: slice, shape: tuple[int, int], tile_ratio: float, tile_score: float
    ) -> Box | None:
        """Score a box, unless the receiver explains it."""
        floor, means = self._floor, passes.profile(self._cells, rows)
        windows, count, ratio = rows.stop - rows.start, bins.stop - bins.start, means[bins].mean()
        flank = self._flank(means, bins, windows)
        # The floor's shape changes a little with the gain.
        widest = WIDEST if ratio - 1 > DIM_SNR else 0.5
        moved = flank - 1 > _MOVED_SHARE * (ratio - 1) or count > widest * len(means)
        if moved or self._is_line(means[bins] - 1, bins):
            if tile_score >= SURE_SCORE:
                self._cells[rows, bins] /= np.maximum(means[bins], 1).astype(np.float32)
                self.moved.append(Box(rows.start, rows.stop, bins.start, means[bins], 0))
                self.changed = True
            return None
        known, wider = count / float((1 / floor.windows[bins]).sum()), self._roughness(rows, bins)
        score = float(self._tails.scores(tile_ratio / flank, *shape, known, wider=wider))
        if tile_score >= DENSE_SCORE:
            whole = self._tiling.shape_of(windows, count)
            score = max(
                score,
                float(self._tails.scores(ratio / flank, *whole, known, windows * count, wider)) - 1,
            )
        if max(score, tile_score) >= SURE_SCORE:
            means /= _level_around(means, bins)
            edges = max(rows.start - 1, 0), rows.stop + 1, bins.start, bins.stop
            regions.clear(self._cells, np.array([edges]))
            self.changed = True
        energies = (means[bins] - 1) * windows / floor.damping[bins]
        return (
            Box(rows.start, rows.stop, bins.start, energies, score) if score >= MIN_SCORE else None
        )

    def _flank(self, means: Floats, bins: slice, windows: int) -> float:
        """The level of the higher flank, or 1 if neither is raised. The spectrum is a circle."""
        reach = max((bins.stop - bins.start) // 4, min(_FLANK_BINS, len(means) // 8))
        steps = np.arange(1, reach + 1)
        sides = means.take(np.append(bins.start - 1 - steps, bins.stop + steps), mode="wrap")
        # A neighbour in a few of the bins is no pedestal.
        ranks = np.sort(sides.reshape(2, reach))
        median = (ranks[:, reach // 2, None] + ranks[:, (reach - 1) // 2, None]) / 2
        level = float(np.minimum(ranks, median * (1 + windows**-0.5) ** 3).mean(axis=1).max())
        dispersion = self._tails.dispersions[0, self._tiling.shape_of(1, reach)[1]]
        variance = dispersion / reach * (1 / windows + 1 / self._floor.usual_windows)
        return level if level > (1 + _FLANK_DEVIATIONS * math.sqrt(variance) / 3) ** 3 else 1.0

    def _is_line(self, excess: Floats, bins: slice) -> bool:
        """Whether a line of the floor that grew or moved a little explains most of the box."""
        floor, around = self._floor, slice(max(bins.start - 2, 0), bins.stop + 2)
        if not floor.lines[around].any():
            return False
        near = maximum_filter1d(floor.lines[around], 5)[bins.start - around.start :]
        excess = np.maximum(excess, 0)
        power = excess / floor.damping[bins] * floor.levels[bins]
        explained = power < (OVER_LINE * self._line_gain - 1) * near[: len(power)]
        return bool(excess @ explained > excess.sum() / 2)

    def _roughness(self, rows: slice, bins: slice) -> float:
        """How much more than usual the rest of the spectrum varies in a brief box's windows.

        Only the dips count, since other transmitters cannot cause those.
        """
        windows = rows.stop - rows.start
        width = min(bins.stop - bins.start, self._cells.shape[1] // 32)
        if windows > _ROUGH_WINDOWS or width < 2:
            return 1.0
        means = passes.block_means(self._cells[rows], width).mean(axis=0)
        means = np.delete(means, slice(bins.start // width, -(-bins.stop // width)))
        if len(means) < 8:
            return 1.0
        roots = np.cbrt(means / max(float(np.median(means)), 1e-30))
        variance = 2 * float(np.mean(np.minimum(roots - 1, 0) ** 2))
        usual = self._tails.dispersions[0, self._tiling.shape_of(1, width)[1]]
        excess = variance * 9 * width * windows / usual
        return excess * 2 if excess > 1 + 8 / math.sqrt(len(means)) else 1.0


def _level_around(means: Floats, bins: slice) -> float:
    """The noise outside a box, which is under 1 if a faint, wide one has counted in the gain."""
    block = max(len(means) // 16, 1)
    outside = np.delete(means, bins).astype(np.float32)
    if bins.stop - bins.start < block or len(outside) < 2 * block:
        return 1.0
    level = np.median(passes.block_means(outside[None], block))
    return float(np.clip(level, 1 / means[bins].mean(), 1))

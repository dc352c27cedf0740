"""The tiles that cover a spectrogram: all their shapes, and where each one lies."""

from dataclasses import dataclass

import numpy as np

from bandwatch.arrays import Floats, Indices, Mask, Singles
from node_agent.search import passes

# From this width on, tiles are so few that finer steps of width and place cost little.
_FINE_BINS = 32
# Tiles of each shape that are drawn in each epoch, to learn its tail.
_PROBES = 384
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Tiles:
    """Some tiles: their shapes as [level, band], their edges, and their mean cells."""

    levels: Indices
    bands: Indices
    edges: Indices
    """[4, tiles]: the first window and the one after the last, and then the same for bins."""
    ratios: Floats

    def touching(self, rows: slice, bins: slice) -> Mask:
        first, last, low, high = self.edges
        return (first < rows.stop) & (last > rows.start) & (low < bins.stop) & (high > bins.start)


class Tiling:
    """Tiles over one epoch and the windows carried over from before it. Each ends in the epoch."""

    def __init__(self, windows: int, carried: int, size: int) -> None:
        self._bands = [(step, 2) for step in (1, 2, 4, 8) if 2 * step <= size // 2]
        step = _FINE_BINS // 4
        while 4 * step <= size // 2:
            self._bands += [(step, 3), (step, 4)]
            step *= 2
        steps, multiples = np.array(self._bands).T
        self.widths: Indices = steps * multiples
        self._columns = size // steps - multiples + 1
        self._band_of = np.repeat(np.arange(len(steps)), self._columns)
        self._low_of = np.concatenate([np.arange(n) for n in self._columns]) * steps[self._band_of]
        self._total = windows + carried
        self.lengths: Indices = 2 ** np.arange(self._total.bit_length())
        self._strides = np.maximum(self.lengths // 2, 1)
        fitting = (self._total - self.lengths) // self._strides + 1
        self._rows = np.minimum(-(-windows // self._strides), fitting)
        self.counts: Indices = np.outer(self._rows, self._columns)
        """[levels, bands]: the tiles of each shape."""
        self.areas: Indices = np.outer(self.lengths, self.widths)
        self.probe_counts: Indices = np.minimum(self.counts, _PROBES)
        self.apart: Floats = np.minimum(self.probe_counts, 1.5 * windows * size / self.areas)
        """How many independent tiles the probes of each shape are worth."""
        probes = [self._spread(a) for a in range(len(self.lengths))]
        self._scan = passes.Scan((self._total, size), self._bands, self._rows.tolist(), probes)

    def _spread(self, level: int) -> Indices:
        """Flat indices of tiles of each band in turn, scattered evenly over time and frequency."""
        rows, parts, first = self._rows[level], [], 0
        for columns, count in zip(self._columns, self.probe_counts[level], strict=True):
            turns = np.arange(count)
            row, column = np.divmod(turns, columns)
            if count < rows * columns:
                row, column = turns * rows // count, (turns * _GOLDEN % 1 * columns).astype(np.intp)
            parts.append(row * len(self._band_of) + first + column)
            first += columns
        return np.concatenate(parts)

    def scan(self, cells: Singles, limits: Floats) -> tuple[Tiles, Singles]:
        """The tiles whose mean is over their shape's limit, and the probes' sums by shape."""
        places, sums, probed = self._scan(cells, (limits * self.areas).astype(np.float32))
        levels = np.repeat(np.arange(len(places)), [len(each) for each in places])
        rows, columns = np.divmod(np.concatenate(places), len(self._band_of))
        bands, low = self._band_of[columns], self._low_of[columns]
        last = self._total - (self._rows[levels] - 1 - rows) * self._strides[levels]
        edges = np.array([last - self.lengths[levels], last, low, low + self.widths[bands]])
        ratios = np.concatenate(sums).astype(float) / self.areas[levels, bands]
        return Tiles(levels, bands, edges, ratios), probed

    def shape_of(self, windows: int, bins: int) -> tuple[int, int]:
        """The level and the band of the smallest tile that is as long and as wide, if one is."""
        level, band = np.searchsorted(self.lengths, windows), np.searchsorted(self.widths, bins)
        return min(int(level), len(self.lengths) - 1), min(int(band), len(self.widths) - 1)

"""An epoch's cells, summed along time or frequency without reading them again for each box."""

import numpy as np

from bandwatch.arrays import Floats, Singles
from node_agent.core import boxes as compiled
from node_agent.core import library

# A long profile adds stored sums of this many windows each.
_CHUNK_WINDOWS = 64
# Making those sums reads all cells, so it waits for a profile of this share of the windows.
_LONG_SHARE = 0.2


class Sums:
    """Sums of `cells`, which must change only through `clear` and `divide`. Results are shared."""

    def __init__(self, cells: Singles) -> None:
        self.cells = cells
        self._chunks: Singles | None = None
        self._profiles: dict[tuple[int, int], Floats] = {}
        self._totals: dict[tuple[int, int], Floats] = {}

    def profile(self, rows: slice) -> Floats:
        """Each bin's mean over these windows."""
        if (key := (rows.start, rows.stop)) not in self._profiles:
            self._profiles[key] = self._sum(*key) / (rows.stop - rows.start)
        return self._profiles[key]

    def band_totals(self, bins: slice) -> Floats:
        """Each window's sum over these bins."""
        if (key := (bins.start, bins.stop)) not in self._totals:
            if core := library.in_use():
                self._totals[key] = compiled.band_totals(core, self.cells, bins)
            else:
                self._totals[key] = self.cells[:, bins].sum(axis=1, dtype=float)
        return self._totals[key]

    def clear(self, rows: slice, bins: slice) -> None:
        """Make these cells read 1, as noise does on average."""
        self.cells[rows, bins] = 1
        self._changed(rows, bins)

    def divide(self, rows: slice, bins: slice, by_bin: Floats) -> None:
        self.cells[rows, bins] /= by_bin.astype(np.float32)
        self._changed(rows, bins)

    def _changed(self, rows: slice, bins: slice) -> None:
        self._profiles.clear()
        self._totals.clear()
        if self._chunks is not None:
            touched = slice(rows.start // _CHUNK_WINDOWS, -(-rows.stop // _CHUNK_WINDOWS))
            self._chunks[touched, bins] = _over_windows(self._in_chunks()[touched, :, bins])

    def _sum(self, start: int, stop: int) -> Floats:
        first, last = -(-start // _CHUNK_WINDOWS), stop // _CHUNK_WINDOWS
        long = stop - start > _LONG_SHARE * len(self.cells)
        if last - first < 2 or (self._chunks is None and not long):
            return _over_windows(self.cells[start:stop]).astype(float)
        if self._chunks is None:
            self._chunks = _over_windows(self._in_chunks())
        total = _over_windows(self._chunks[first:last]).astype(float)
        total += _over_windows(self.cells[start : first * _CHUNK_WINDOWS])
        total += _over_windows(self.cells[last * _CHUNK_WINDOWS : stop])
        return total

    def _in_chunks(self) -> Singles:
        whole = self.cells[: len(self.cells) // _CHUNK_WINDOWS * _CHUNK_WINDOWS]
        return whole.reshape(-1, _CHUNK_WINDOWS, whole.shape[1])


def _over_windows(cells: Singles) -> Singles:
    return np.ones(cells.shape[-2], np.float32) @ cells

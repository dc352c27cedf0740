"""The core's scan of an epoch's tiles. `Scan` in search/passes.py says what it does."""

from collections.abc import Sequence

import numpy as np

from bandwatch.arrays import Indices, Singles
from node_agent.core.arrays import source
from node_agent.core.library import Core

# A patch's windows and columns, as in tiles.c.
_DEPTH, _WIDTH = 16, 32


class Scanner:
    """One tiling, checked once and laid out as the structures of tiles.c."""

    def __init__(
        self,
        shape: tuple[int, int],
        bands: Sequence[tuple[int, int]],
        rows: Sequence[int],
        probes: Sequence[Indices],
    ) -> None:
        self._shape, self._bands, (windows, size) = shape, len(bands), shape
        if not all(
            step.bit_count() == 1 and 2 <= n <= 4 and 0 < step * n <= size for step, n in bands
        ):
            raise ValueError("expected bands of 2 to 4 steps, each step a power of two")
        halvings = max(step for step, _ in bands).bit_length() - 1
        tiers = [-(-(size >> halving) // _WIDTH) * _WIDTH for halving in range(halvings + 1)]
        strips, columns = [], 0
        for band, (step, n) in enumerate(bands):
            start, width = sum(tiers[: step.bit_length() - 1]), size // step - n + 1
            for at in range(0, width, _WIDTH):
                strips.append((band, n, start + at, columns + at, min(width - at, _WIDTH)))
            columns += width
        self._strips = np.array(strips, np.intp)

        strides = np.maximum(2 ** np.arange(len(rows)) // 2, 1)
        for a, (count, places) in enumerate(zip(rows, probes, strict=True)):
            fits = 0 < count <= (windows - 2**a) // strides[a] + 1
            if not fits or ((places < 0) | (places >= count * columns)).any():
                raise ValueError("expected rows and probes that lie within their level")
        self._rows, made = np.array(rows, np.intp), -(-_DEPTH // strides)
        layouts = np.column_stack([strides, rows, made.cumsum() - made])
        located = [self._locate(*each, columns) for each in zip(layouts, probes, strict=True)]
        patches, places = np.concatenate(located, axis=1)
        order = np.argsort(patches, kind="stable")
        self._probes = np.stack([patches[order], places[order], order], axis=1, dtype=np.int32)
        # A strip reads a little past its tier. Half a strip also spreads the rows over the cache.
        pitch = sum(tiers) + _WIDTH // 2
        self._sizes = windows, size, halvings, pitch, len(bands), columns, len(strips), len(rows)

    def _locate(self, level: Indices, places: Indices, columns: int) -> Indices:
        """The patch that holds each of a level's probes, and its place among that patch's sums."""
        stride, rows, in_patch = level
        row, column = np.divmod(places, columns)
        patches_after, windows_after = np.divmod((rows - 1 - row) * stride, _DEPTH)
        strip = self._strips[:, 3].searchsorted(column, side="right") - 1
        patch = ((self._shape[0] - 1) // _DEPTH - patches_after) * len(self._strips) + strip
        row = in_patch + (_DEPTH - 1 - windows_after) // stride
        return np.array([patch, row * _WIDTH + column - self._strips[strip, 3]], np.int32)

    def __call__(
        self, core: Core, cells: Singles, limits: Singles, most: int
    ) -> tuple[list[Indices], list[Singles], Singles]:
        """`most` bounds the sample of each level."""
        levels = len(self._rows)
        sizes = np.array([*self._sizes, most, len(self._probes)], np.intp)
        given = source(cells, np.float32, *self._shape), self._strips, self._rows, self._probes
        limits = source(limits, np.float32, levels, self._bands)
        counts, places = np.empty(levels, np.intp), np.empty((levels, most), np.intp)
        values, probed = np.empty(places.shape, np.float32), np.empty(sizes[-1], np.float32)
        core.run("scan", sizes, *given, limits, counts, places, values, probed)
        if not np.count_nonzero(counts):
            return [places[0, :0]] * levels, [values[0, :0]] * levels, probed
        orders = [row[:n].argsort() for row, n in zip(places, counts.tolist(), strict=True)]
        return (
            [row[order] for row, order in zip(places, orders, strict=True)],
            [row[order] for row, order in zip(values, orders, strict=True)],
            probed,
        )

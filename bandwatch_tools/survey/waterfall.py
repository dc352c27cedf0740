"""A survey's spectra over time, in a picture of bounded size."""

import numpy as np

from bandwatch.arrays import Singles
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.visits import Visit

# Neither is more than the plot has pixels for, or drawing would drop narrow lines.
_COLUMNS, _ROWS = 1000, 400


class Waterfall:
    """Levels over the floor, by sweep and frequency. Each cell keeps the highest that it covers."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._columns = min(grid.bins, _COLUMNS)
        self._cells: Singles = np.full((_ROWS, self._columns), np.nan, np.float32)
        self._sums, self._counts = np.zeros((2, self._columns))
        self._sweeps_a_row = 1
        self._starts_s: list[float] = []
        self._end_s = 0.0

    def add(self, visit: Visit) -> None:
        grid, (sweep, hop, shift) = self._grid, visit.step
        while (row := sweep // self._sweeps_a_row) >= _ROWS:
            self._cells[: _ROWS // 2] = np.fmax(self._cells[0::2], self._cells[1::2])
            self._cells[_ROWS // 2 :] = np.nan
            self._starts_s, self._sweeps_a_row = self._starts_s[::2], 2 * self._sweeps_a_row
        self._starts_s += [visit.start_s] * (row + 1 - len(self._starts_s))
        self._end_s = visit.start_s + grid.dwell_s
        levels = (visit.spectrum / visit.floor)[grid.kept(hop, shift)]
        places = (grid.hops[hop].first + np.arange(len(levels))) * self._columns // grid.bins
        columns, firsts = np.unique(places, return_index=True)
        highest = np.maximum.reduceat(levels, firsts)
        self._cells[row, columns] = np.fmax(self._cells[row, columns], highest)
        self._sums[columns] += np.add.reduceat(levels, firsts)
        self._counts[columns] += np.diff(firsts, append=len(levels))

    @property
    def edges_hz(self) -> list[float]:
        edges = np.linspace(-0.5, self._grid.bins - 0.5, self._columns + 1).tolist()
        return [self._grid.frequency_hz(edge) for edge in edges]

    @property
    def edges_s(self) -> list[float]:
        return [*self._starts_s, self._end_s]

    @property
    def levels_db(self) -> Singles:
        """[rows, columns], with NaN where nothing was observed."""
        return np.asarray(10 * np.log10(self._cells[: len(self._starts_s)]), np.float32)

    @property
    def mean_db(self) -> Singles:
        means = self._sums / np.where(self._counts, self._counts, np.nan)
        return np.asarray(10 * np.log10(means), np.float32)

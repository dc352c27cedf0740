"""Writes a survey's spectra as `rtl_power` does, so that its viewers can read them."""

import math
import os
import time
from pathlib import Path
from typing import TextIO

import numpy as np

from bandwatch.arrays import Singles
from bandwatch.errors import InputError, StorageError
from bandwatch_tools.survey.grid import Grid
from bandwatch_tools.survey.spurs import bridged, dc_bins
from bandwatch_tools.survey.visits import Visit


def check_writable(path: Path) -> None:
    """Refuse a path that cannot take a file, without touching what is there."""
    if path.is_dir():
        raise InputError(f"{path} is a folder", "give the name of a file")
    if not path.parent.is_dir():
        raise InputError(f"the folder of {path} does not exist", "create it first")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path} may not be written", "give another path")


class PowerCsv:
    """One row for each hop, lowest first, with one time for all the rows of a sweep.

    Viewers tell sweeps apart by that time, in whole seconds, so sweeps that start and end within
    a second are averaged with the next. The file is opened only when there is a row for it.
    """

    def __init__(self, path: Path, grid: Grid) -> None:
        self._path, self._grid = path, grid
        self._file: TextIO | None = None
        self._sums: dict[int, tuple[Singles, int]] = {}
        self._ready: set[int] = set()
        """The hops that this sweep has visited."""
        self._sweep = self._next = 0
        self._second = self._now = -1
        self._stamp = ""
        self._dc = dc_bins(grid)

    def add(self, visit: Visit) -> None:
        grid, (sweep, hop, shift) = self._grid, visit.step
        if sweep != self._sweep:
            if self._now > self._second:
                self._end_rows()
            self._sweep, self._ready = sweep, set()
        if not self._stamp:
            self._second = max(math.floor(visit.start_s), self._second + 1)
            self._stamp = time.strftime("%Y-%m-%d, %H:%M:%S", time.localtime(self._second))
        levels = bridged(visit.spectrum, self._dc)[grid.kept(hop, shift)]
        total, visits = self._sums.get(hop, (np.zeros_like(levels), 0))
        self._sums[hop] = total + levels, visits + 1
        self._ready.add(hop)
        self._now = math.floor(visit.start_s + grid.dwell_s)
        while self._now > self._second and self._next in self._ready:
            self._write(self._next)
            self._next += 1

    def close(self) -> None:
        try:
            self._end_rows()
        finally:
            if self._file:
                file, self._file = self._file, None
                try:
                    file.close()
                except OSError as error:
                    raise self._failed(error) from None

    def _end_rows(self) -> None:
        for hop in sorted(self._sums):
            self._write(hop)
        self._next, self._stamp = 0, ""

    def _write(self, hop: int) -> None:
        grid, (total, visits) = self._grid, self._sums.pop(hop)
        first = grid.hops[hop].first
        low_hz, high_hz = (round(grid.frequency_hz(edge)) for edge in (first, first + len(total)))
        # Each bin's own power, with a full-scale carrier at 0 dB.
        levels_db = (10 * np.log10(total / (visits * grid.window))).tolist()
        head = f"{self._stamp}, {low_hz}, {high_hz}, {grid.bin_hz:.2f}, {visits * grid.windows}"
        try:
            self._file = self._file or self._path.open("w", encoding="ascii", newline="")
            self._file.write(head + "".join(f", {level:.2f}" for level in levels_db) + "\n")
            self._file.flush()
        except OSError as error:
            self._sums.clear()
            raise self._failed(error) from None

    def _failed(self, error: OSError) -> StorageError:
        return StorageError(f"cannot write {self._path}: {error.strerror}", "give another --csv")

"""Steps a radio through the hops, and cuts an unbroken dwell from each."""

import contextlib
import itertools
import logging
import threading
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from bandwatch.errors import Fault
from bandwatch.throttle import Throttle
from bandwatch_tools.survey.grid import Grid
from sdr.listening import PATIENCE_S, listening
from sdr.source import NOT_TUNED, STARTING, Block, Iq, Source, Tunable

# A periodic transmitter must not keep in step with the sweeps. So each starts at a random hop, and
# this share of them first waits for a random part of one visit's time.
_WAITING_SHARE = 0.25

_log = logging.getLogger(__name__)


class Step(NamedTuple):
    """One place in the order of visits."""

    sweep: int
    hop: int
    shift: int


class Dwell(NamedTuple):
    """The samples of one visit, as [windows, window, 2]."""

    step: Step
    start_s: float
    """Unix time as the clock read at the start, since a step would tear the survey's history."""
    epoch: int
    """If the radio is never retuned: one more than the last, unless samples were lost between."""
    iq: Iq


def _steps(grid: Grid, rng: np.random.Generator) -> Iterator[Step]:
    count = len(grid.hops)
    for sweep in itertools.count():
        first = int(rng.integers(count)) if sweep else 0
        for hop in (*range(first, count), *range(first)):
            yield Step(sweep, hop, grid.shift_of(sweep, hop))


class Sweeper:
    """Sweeps one radio. It retunes before it hands a dwell over, so that work hides in the wait."""

    def __init__(self, radio: Source, grid: Grid, seconds: float) -> None:
        """It ends with the sweep that is under way after `seconds`."""
        self._radio, self._grid, self._seconds = radio, grid, seconds
        self._tunable = radio if grid.shift and isinstance(radio, Tunable) else None
        self._rng = np.random.default_rng(0)
        self._steps = _steps(grid, self._rng)
        self._step = next(self._steps)
        self._parts: list[Iq] = []
        self._filled, self._start_s = 0, 0.0
        self._wait_samples = self._gaps = 0
        self._began_s: float | None = None
        self._ended = False
        self._throttle = Throttle(_log)
        self.untuned: set[int] = set()
        """The hops at which the radio has failed to tune."""
        self.elapsed_s = 0.0

    def dwells(self, stop: threading.Event) -> Generator[Dwell, None, None]:
        self._retune()
        size = self._grid.window * self._grid.windows
        with (
            contextlib.suppress(_NothingLeftError),
            listening(self._radio, stop, patience_s=PATIENCE_S, on_fault=self._on_fault) as blocks,
        ):
            for block in blocks:
                if caution := self._radio.tuning.caution:
                    self._throttle.warn(caution, caution)
                yield from self._cut(block, size)
                if self._ended:
                    return

    def _cut(self, block: Block, size: int) -> Iterator[Dwell]:
        if block.after_gap:
            self._parts, self._filled, self._gaps = [], 0, self._gaps + 1
        used, rate_hz = min(self._wait_samples, len(block.iq)), self._grid.rate_hz
        self._wait_samples -= used
        while used < len(block.iq) and not self._ended and self._is_here(block):
            if not self._filled:
                self._start_s = block.start_s - block.moved_s + used / rate_hz
            part = block.iq[used : used + size - self._filled]
            self._parts.append(part.copy())
            used, self._filled = used + len(part), self._filled + len(part)
            if self._filled == size:
                iq = np.concatenate(self._parts).reshape(self._grid.windows, -1, 2)
                dwell = Dwell(self._step, self._start_s, self._step.sweep + self._gaps, iq)
                self._began_s = dwell.start_s if self._began_s is None else self._began_s
                self.elapsed_s = dwell.start_s + self._grid.dwell_s - self._began_s
                self._advance()
                yield dwell

    def _is_here(self, block: Block) -> bool:
        return not self._tunable or block.centre_hz == self._centre_hz

    @property
    def _centre_hz(self) -> float:
        return self._grid.centre_hz(self._step.hop, self._step.shift)

    def _advance(self) -> None:
        last, self._step = self._step, next(self._steps)
        self._parts, self._filled = [], 0
        self._ended = self._step.sweep > last.sweep and self.elapsed_s >= self._seconds
        if self._tunable and self._step.sweep > last.sweep and self._rng.random() < _WAITING_SHARE:
            wait_s = self._rng.random() * (self._grid.dwell_s + self._tunable.settle_s)
            self._wait_samples = round(wait_s * self._grid.rate_hz)
        if not self._ended:
            self._retune()

    def _retune(self) -> None:
        if self._tunable:
            self._tunable.retune(self._centre_hz)

    def _on_fault(self, fault: Fault) -> None:
        if fault.code == NOT_TUNED:
            self.untuned.add(self._step.hop)
            self._advance()
            if self._ended:
                raise _NothingLeftError
        elif fault.code != STARTING:
            self._throttle.warn(fault, fault)


class _NothingLeftError(Exception):
    """The last hop could not be tuned, so no block will come to end the loop."""

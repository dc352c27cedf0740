"""A real radio as a source: drained by a thread, stamped, and reopened when it fails."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

from bandwatch.errors import SourceError
from bandwatch.units import format_hz
from sdr.live.clock import SampleClock
from sdr.live.handover import Handover
from sdr.live.link import Link, OutageError, StoppedError
from sdr.source import Block, Fault

_log = logging.getLogger(__name__)

_TICK_S = 0.2
_FAULT_AFTER_S = 0.9
FIRST_RETRY_S = 0.5
MAX_RETRY_S = 30.0
# A radio that ran this long has recovered, and its next retry is quick again.
_HEALTHY_S = 30.0
_OFF_RATE_AFTER_S = 4.0
_MAX_ADRIFT_S = 30.0
# More than any radio's buffers hold.
_MAX_SURPLUS_S = 30.0
_WARN_EVERY_S = 60.0
_RELEASE_S = 10.0


@dataclass(frozen=True)
class Delivery:
    """How a radio's samples have arrived since its blocks were first asked for."""

    measured_rate_hz: float | None
    """By the system clock, since the last opening. Good to 20 ms in the time that it spans."""
    lost_s: float
    """Samples that the radio or its link lost without a word."""
    dropped_s: float
    """Samples dropped because the consumer was too slow."""
    outages: int
    clock_steps: int


class LiveSource:
    """Follows `sdr.source.Source`. `tuning` is that of the block last yielded."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.tuning = link.tuning
        self._reset()

    def _reset(self) -> None:
        self._handover = Handover()
        self._clock = SampleClock(self.tuning.rate_hz)
        self._lost_s, self._outages, self._steps = 0.0, 0, 0
        self._trouble: str | None = f"waiting for the first samples from {self._link.name}"
        self._failure: Exception | None = None
        self._warned: dict[str, tuple[float, float]] = {}

    @property
    def delivery(self) -> Delivery:
        rate_hz, dropped_s = self._clock.measured_rate_hz, self._handover.dropped_s
        return Delivery(rate_hz, self._lost_s, dropped_s, self._outages, self._steps)

    def blocks(self, stop: threading.Event) -> Iterator[Block | Fault]:
        self._reset()
        done = threading.Event()
        thread = threading.Thread(target=self._run, args=(done,), name="radio", daemon=True)
        thread.start()
        try:
            fault_due_s = time.monotonic() + _FAULT_AFTER_S
            while not stop.is_set():
                if item := self._handover.get(min(fault_due_s - time.monotonic(), _TICK_S)):
                    block, self.tuning = item
                    self._warn_of_losses()
                    yield block
                elif time.monotonic() >= fault_due_s:
                    yield Fault(self._trouble or f"samples from {self._link.name} are late or lost")
                else:
                    continue
                fault_due_s = time.monotonic() + _FAULT_AFTER_S
        except EOFError:
            if self._failure:
                raise self._failure from None
        finally:
            done.set()
            thread.join(_RELEASE_S)

    def _run(self, done: threading.Event) -> None:
        retry_s = FIRST_RETRY_S
        try:
            while True:
                opened_s = time.monotonic()
                try:
                    self._drain(done)
                    return
                except OutageError as outage:
                    if not self._link.reopens:
                        raise SourceError(str(outage)) from None
                    self._trouble = str(outage)
                    self._outages += 1
                if time.monotonic() - opened_s > _HEALTHY_S:
                    retry_s = FIRST_RETRY_S
                if done.wait(retry_s):
                    return
                retry_s = min(2 * retry_s, MAX_RETRY_S)
        except StoppedError:
            pass
        except Exception as failure:  # Raised again in the consumer's thread.
            self._failure = failure
        finally:
            self._handover.close()

    def _drain(self, done: threading.Event) -> None:
        """One opening of the radio, until its samples end."""
        link = self._link
        clock = self._clock = SampleClock(link.tuning.rate_hz)
        lost_before_s, steps_before = self._lost_s, self._steps
        delivered = off_rate = False
        with closing(link.arrivals(done)) as arrivals:
            for iq, arrived_s in arrivals:
                blocks = clock.push(iq, arrived_s, _unix_offset_s())
                self._lost_s, self._steps = lost_before_s + clock.lost_s, steps_before + clock.steps
                if clock.lost_s > link.max_lost_s:
                    raise OutageError(f"samples from {link.name} fell behind; {link.rate_advice}")
                if clock.surplus_s > _MAX_SURPLUS_S or (
                    link.reopens and clock.adrift_s > _MAX_ADRIFT_S
                ):
                    raise OutageError(self._off_rate())
                if blocks:
                    self._trouble, delivered, off_rate = None, True, False
                elif clock.adrift_s > _OFF_RATE_AFTER_S and not off_rate:
                    # Worded once, so that a consumer can tell a new fault from the same one.
                    self._trouble, off_rate = self._off_rate(), True
                for block in blocks:
                    self._handover.put(block, link.tuning)
        if not delivered:
            raise SourceError(
                f"{link.name} ended before any samples came on time; {link.rate_advice}"
            )

    def _off_rate(self) -> str:
        link, rate_hz = self._link, self._clock.measured_rate_hz
        seen = (
            "far faster" if rate_hz is None else f"at about {format_hz(float(f'{rate_hz:.2g}'))}S/s"
        )
        return (
            f"samples from {link.name} arrive {seen}, not at the set "
            f"{format_hz(link.tuning.rate_hz)}S/s; {link.rate_advice}"
        )

    def _warn_of_losses(self) -> None:
        for message, total in (
            ("the radio has lost %.2f s of samples so far; try a lower --rate", self._lost_s),
            (
                "this machine is too slow and has dropped %.1f s of samples so far; lower --rate",
                self._handover.dropped_s,
            ),
            ("the system clock was stepped (%d so far); samples follow it", self._steps),
        ):
            told, told_s = self._warned.get(message, (0.0, -math.inf))
            if total > told + 0.01 and time.monotonic() - told_s > _WARN_EVERY_S:
                self._warned[message] = total, time.monotonic()
                _log.warning(message, total)


def _unix_offset_s() -> float:
    """Unix time less monotonic time, read again if this thread was paused between the two."""
    while True:
        before_s, unix_s, after_s = time.monotonic(), time.time(), time.monotonic()
        if after_s - before_s < 0.0005:
            return unix_s - before_s

"""Which centre does each sample have? Nothing in a stream marks a retune, so time must tell.

A connection says from what time a retune is complete. A sample passes only if the earliest time
at which it can have been taken is after that, however long it then waited in buffers.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from bandwatch.clock import uptime_s
from bandwatch.errors import Fault, InputError
from bandwatch.units import format_hz
from sdr.source import NOT_TUNED, Block

_RETRY_S = 0.25


def no_lock(name: str, centre_hz: float, *, hops: bool = True) -> Fault:
    cause = f"{name} cannot tune to {format_hz(centre_hz)}Hz"
    fix = "leave that frequency out" if hops else "change --centre"
    return Fault(NOT_TUNED, cause, f"its oscillator does not lock there, so {fix}")


class Retuner:
    """Carries the consumer's retunes to a connection, and cuts out the samples in doubt.

    One retune is under way at a time, and of those that wait only the last is sent.
    `out_of_reach` says why the radio, as far as it is known, cannot reach a range of centres.
    """

    def __init__(self, name: str, out_of_reach: Callable[[float, float], Fault | None]) -> None:
        self._name, self._out_of_reach = name, out_of_reach
        self._lock = threading.RLock()
        self._send: Callable[[float], None] | None = None
        self._unsent = self._gap = False
        self._clean_from_s = self._retry_s = math.inf
        self._ranges_hz: set[tuple[float, float]] = set()
        self.lowest_hz = math.inf
        """Of the centres that the consumer has said it will ask for."""
        self.centre_hz: float | None = None
        """The last that was asked for."""
        self.sent_s = math.inf
        """The uptime at which the retune under way was sent. Infinite if there is none."""
        self.fault: Fault | None = None
        """Why the radio is not on that centre."""

    @property
    def in_use(self) -> bool:
        return bool(self._ranges_hz) or self.centre_hz is not None

    # For the consumer.

    def check_reach(self, low_hz: float, high_hz: float) -> None:
        if fault := self._out_of_reach(low_hz, high_hz):
            raise InputError.of(fault)
        with self._lock:
            self._ranges_hz.add((low_hz, high_hz))
            self.lowest_hz = min(self.lowest_hz, low_hz)

    def ask(self, centre_hz: float) -> None:
        with self._lock:
            self.centre_hz, self.fault = centre_hz, None
            self._unsent = self._gap = True
            self._clean_from_s = self._retry_s = math.inf
            self._send_next()

    # For the connection.

    def opening(self) -> float | None:
        """The centre to open on, once the radio is known. Checks the consumer's ranges again."""
        with self._lock:
            asked = [] if self.centre_hz is None else [(self.centre_hz, self.centre_hz)]
            for low_hz, high_hz in (*sorted(self._ranges_hz), *asked):
                if fault := self._out_of_reach(low_hz, high_hz):
                    raise InputError.of(fault)
            self._unsent, self.fault, self.sent_s = False, None, uptime_s()
            self._clean_from_s = self._retry_s = math.inf
            return self.centre_hz

    @contextmanager
    def sending(self, send: Callable[[float], None]) -> Iterator[None]:
        """While the radio streams. `send` must not wait.

        The connection answers the opening, and then each call, with `succeeded` or `failed`.
        """
        self._send = send
        try:
            yield
        finally:
            with self._lock:
                self._send, self.fault = None, None

    def succeeded(self, clean_from_s: float) -> None:
        with self._lock:
            self.sent_s = math.inf
            if not self._unsent:
                self._clean_from_s, self.fault = clean_from_s, None
            self._send_next()

    def failed(self) -> None:
        with self._lock:
            self.sent_s = math.inf
            if not self._unsent and self.centre_hz is not None:
                self.fault = no_lock(self._name, self.centre_hz)
                self._retry_s = uptime_s() + _RETRY_S
            self._send_next()

    def _send_next(self) -> None:
        if self._unsent and self._send and self.sent_s == math.inf and self.centre_hz is not None:
            self._unsent = False
            if fault := self._out_of_reach(self.centre_hz, self.centre_hz):
                self.fault = replace(fault, code=NOT_TUNED)
            else:
                self.sent_s = uptime_s()
                self._send(float(self.centre_hz))

    # For the thread that drains the radio.

    def clean(self, blocks: list[Block], earliest_end_s: float, rate_hz: float) -> list[Block]:
        """What is sure to be on the last centre, of consecutive blocks that end no earlier."""
        with self._lock:
            if self.centre_hz is None:
                return blocks
            if uptime_s() > self._retry_s:
                self._unsent, self._retry_s = True, math.inf
                self._send_next()
            sure = max(earliest_end_s - self._clean_from_s, 0) * rate_hz
            doubtful = sum(len(block.iq) for block in blocks) - int(sure)
            kept = []
            for block in blocks:
                cut, doubtful = max(doubtful, 0), doubtful - len(block.iq)
                self._gap |= cut > 0 or block.after_gap
                if cut < len(block.iq):
                    start_s = block.start_s + cut / rate_hz
                    kept.append(
                        Block(block.iq[cut:], start_s, self._gap, block.moved_s, self.centre_hz)
                    )
                    self._gap = False
            return kept

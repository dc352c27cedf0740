"""Where the node is: a fixed position, or a GPS or gpsd, read by a thread of its own."""

import errno
import os
import termios
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from bandwatch.backoff import Backoff
from bandwatch.errors import Fault, InputError
from bandwatch.messages import Location
from bandwatch.settings import radio

if TYPE_CHECKING:
    from node_agent.gps.nmea import Tracker

_FIRST_RETRY_S = 0.25
_LAST_RETRY_S = 30.0
_READ_TIMEOUT_S = 0.2
# A UART hands over each byte alone; this pause gathers them.
_GATHER_S = 0.02
# A USB adapter can hang without an error, and opening it again revives it.
_REOPEN_AFTER_S = 30.0
_FIXES = {
    errno.ENOENT: "plug it in, or check gps.port against /dev/serial/by-id",
    errno.EACCES: "add this user to the dialout group",
    errno.EBUSY: 'stop the other program that uses it; if that is gpsd, set gps.port = "gpsd"',
    errno.EAGAIN: "stop the other program that uses it, such as another node",
}


class Gps:
    """Gives the node's position, as a context manager. No method waits for the GPS or raises."""

    def __init__(self, settings: radio.Gps) -> None:
        self._settings = settings
        self._stop = threading.Event()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._tracker: Tracker | None = None
        self._fault: Fault | None = None
        self._shared = False

    def __enter__(self) -> Self:
        if self._settings.port:
            from node_agent.gps.gpsd import GpsdTracker, is_gpsd
            from node_agent.gps.nmea import Tracker

            self._shared = is_gpsd(self._settings.port)
            self._tracker = (GpsdTracker if self._shared else Tracker)(time.monotonic())
            self._stop.clear()
            self._thread = threading.Thread(
                target=self._run, args=(self._tracker,), name="gps", daemon=True
            )
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        if self._thread:
            # A hung driver must not hold up the node's exit.
            self._thread.join(5)

    @property
    def skipped(self) -> int:
        """How many junk or cut lines have come."""
        return self._tracker.skipped if self._tracker else 0

    def location(self) -> Location | None:
        """None if nothing is set. A fixed position wins, and a GPS then only checks the clock."""
        with self._lock:
            heard = self._tracker.location(time.monotonic(), time.time()) if self._tracker else None
        if self._settings.latitude_deg is None:
            return heard
        return Location(
            fix="fixed",
            latitude_deg=self._settings.latitude_deg,
            longitude_deg=self._settings.longitude_deg,
            clock_offset_s=heard.clock_offset_s if heard else None,
        )

    def problem(self, *, patient: bool = True) -> Fault | None:
        """What an operator should mend. If `patient`, silence counts only once it has lasted."""
        if self._tracker is None:
            return None
        with self._lock:
            now_s, system_s = time.monotonic(), time.time()
            problem = self._fault or self._tracker.problem(now_s, system_s)
            if not (patient or problem or self._tracker.location(now_s, system_s).fix == "gps"):
                problem = self._tracker.why_silent(now_s)
        name = f"the GPS on {self._settings.port!s:.120}"
        return problem and replace(problem, cause=f"{name} {problem.cause}")

    def _run(self, tracker: "Tracker") -> None:
        backoff = Backoff(_FIRST_RETRY_S, _LAST_RETRY_S, healthy_s=_REOPEN_AFTER_S)
        while not self._stop.is_set():
            opened_s = time.monotonic()
            try:
                self._listen(tracker)
            # SerialException is an OSError. A baud rate that the port refuses is a ValueError.
            except (OSError, ValueError, termios.error) as error:
                self._fault = _explain_gpsd(error) if self._shared else _explain(error)
            self._stop.wait(backoff.next_s(time.monotonic() - opened_s))

    def _listen(self, tracker: "Tracker") -> None:
        """Read until stopped, or until the port has long been silent."""
        with self._open() as read:
            self._fault = None
            heard_s = time.monotonic()
            while not self._stop.wait(_GATHER_S) and time.monotonic() - heard_s < _REOPEN_AFTER_S:
                if data := read():
                    heard_s = time.monotonic()
                    with self._lock:
                        tracker.feed(data, heard_s, time.time())

    @contextmanager
    def _open(self) -> Iterator[Callable[[], bytes]]:
        import serial

        from node_agent.gps.gpsd import watching

        name, baud = str(self._settings.port), self._settings.baud
        if self._shared:
            with watching(name, _READ_TIMEOUT_S) as read:
                yield read
        else:
            with serial.Serial(name, baud, timeout=_READ_TIMEOUT_S, exclusive=True) as port:
                yield lambda: port.read(port.in_waiting or 1)


def _explain_gpsd(error: Exception) -> Fault:
    if isinstance(error, InputError):
        return error.fault
    why = getattr(error, "strerror", None) or error
    fix = "check that gpsd runs, and gps.port; it serves other machines only with its -G option"
    return Fault("gps_port", f"cannot be reached: {why!s:.150}", fix)


def _explain(error: Exception) -> Fault:
    number = getattr(error, "errno", None)
    if number in _FIXES:
        cause = "it is locked" if number == errno.EAGAIN else os.strerror(number)
        return Fault("gps_port", f"cannot be opened: {cause}", _FIXES[number])
    fix = "check its cable, gps.port and gps.baud"
    return Fault("gps_port", f"cannot be read: {error!s:.150}", fix)

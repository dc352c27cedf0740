"""The parent's side of the process that holds the dongle."""

import fcntl
import json
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from bandwatch.clock import uptime_s
from bandwatch.errors import SourceError
from sdr.live import dongle_child
from sdr.live.connection import OutageError, read_exactly
from sdr.live.dongle_child import EXIT_WITHIN_S, FRAME, LIBRARY_VARIABLE, SAMPLES, raw_clock_s
from sdr.source import Iq

# Starting Python and the tuner takes many seconds on a busy Pi Zero.
OPEN_S = 30.0
_PIPE_BYTES = 2**20
REPLUG = "if that lasts, check the dongle's cable and power supply"


@dataclass(frozen=True)
class Dongle:
    """One attached dongle, as USB describes it."""

    index: int
    name: str
    serial: str | None
    """None if it cannot be read, which usually means that this user may not open the dongle."""


@dataclass(frozen=True)
class Inventory:
    """The driver's library and the dongles that it sees."""

    library: str
    """The librtlsdr that pyrtlsdr loaded."""
    dongles: tuple[Dongle, ...]


@dataclass(frozen=True)
class Tuner:
    """An opened dongle's tuner, as the library sees it."""

    kind: int
    """librtlsdr's number for it."""
    gains_db: list[float]
    crystal_hz: int


class DriverError(Exception):
    """The driver refused a step: "open", "set up", "tune" or "read". `code` is libusb's."""

    def __init__(self, step: str, code: int | None, detail: str) -> None:
        super().__init__(detail)
        self.step, self.code = step, code


def inventory() -> Inventory:
    """The library in use and the dongles that it sees. A dongle in use is not disturbed."""
    try:
        with Driver(threading.Event()) as driver:
            return driver.inventory()
    except OutageError:
        raise SourceError("the RTL-SDR driver hung or crashed", "replug the dongle") from None


class Driver:
    """One run of the child. Call `inventory`, `open`, `start` and then `read` over and over."""

    def __init__(self, stop: threading.Event) -> None:
        self._stop = stop
        try:
            # Its own session keeps Ctrl-C away, so that the parent decides when it stops.
            self._process = subprocess.Popen(
                [sys.executable, "-P", dongle_child.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
        except OSError as error:
            raise OutageError(f"cannot start the dongle's process: {error.strerror}") from None
        assert self._process.stdin and self._process.stdout
        self._to_child, self._from_child = self._process.stdin, self._process.stdout
        with suppress(OSError, AttributeError):
            fcntl.fcntl(self._from_child, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def inventory(self) -> Inventory:
        message, _ = self._frame(OPEN_S)
        return Inventory(message["library"], tuple(Dongle(**d) for d in message["dongles"]))

    def open(self, index: int) -> Tuner:
        return Tuner(**self._ask(index))

    def start(self, request: dict[str, Any]) -> None:
        """Set the opened dongle up, and start its capture."""
        self._ask(request)

    def read(self) -> tuple[Iq, float]:
        """The next buffer, and the `uptime_s` at which the driver gave it to the child."""
        data, sent_s = self._frame(None)
        age_s = raw_clock_s() - sent_s
        return data[: len(data) // 2 * 2].reshape(-1, 2), uptime_s() - age_s

    def _ask(self, request: object) -> Any:
        with suppress(BrokenPipeError):  # The read below reports it.
            self._to_child.write(json.dumps(request).encode() + b"\n")
        return self._frame(OPEN_S)[0]

    def _frame(self, timeout_s: float | None) -> tuple[Any, float]:
        fd = self._from_child.fileno()
        try:
            head = read_exactly(fd, FRAME.size, self._stop, timeout_s)
            kind, size, sent_s = FRAME.unpack(head.tobytes())
            data = read_exactly(fd, size, self._stop)
        except TimeoutError:
            raise OutageError("the dongle has stalled", REPLUG) from None
        except EOFError:
            raise OutageError("the dongle was unplugged or its driver crashed", REPLUG) from None
        if kind == SAMPLES:
            return data, sent_s
        message = json.loads(data.tobytes())
        if message.get("failed") == "library":
            raise _library_error(message["detail"])
        if "failed" in message:
            raise DriverError(message["failed"], message["code"], message["detail"])
        return message, sent_s

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._to_child.close()
        self._from_child.close()
        try:
            self._process.wait(EXIT_WITHIN_S + 0.5)
        except subprocess.TimeoutExpired:
            self._process.kill()
            # A process stuck in the kernel cannot be waited for; `subprocess` reaps it later.
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(EXIT_WITHIN_S)


def _library_error(detail: str) -> SourceError:
    cause = (
        "this librtlsdr lacks a function that pyrtlsdr needs"
        if "undefined symbol" in detail
        else "pyrtlsdr cannot load librtlsdr"
    )
    return SourceError(
        f"{cause} ({detail})",
        f"correct or unset {LIBRARY_VARIABLE} if it is set; otherwise pip install pyrtlsdrlib, or "
        "install the system's library with sudo apt install rtl-sdr",
        code="driver",
    )

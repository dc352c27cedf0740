"""The parent's side of the process that holds a radio's driver."""

import fcntl
import json
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from bandwatch.clock import uptime_s
from sdr.live.child import EXIT_WITHIN_S, FRAME, IN_RING, SAMPLES, raw_clock_s
from sdr.live.connection import Arrivals, OutageError, read_exactly
from sdr.live.retuning import Retuner
from sdr.live.ring import RingReader

# Starting Python and the tuner takes many seconds on a busy Pi Zero.
OPEN_S = 30.0
RETUNE_S = 0.06
"""What a tuner normally takes to retune."""
_RETUNE_WITHIN_S = 3.0
_PIPE_BYTES = 2**20
# The child imports this very copy of the package, wherever the parent found it.
_ROOT = str(Path(__file__).parents[2])
_START = (
    "import sys; sys.path.insert(0, sys.argv.pop(1)); from {} import main; del sys.path[0]; main()"
)


class DriverError(Exception):
    """The driver refused a step: "library", "open", "set up", "tune" or "read".

    `code` is the driver's own.
    """

    def __init__(self, step: str, code: int | None, detail: str) -> None:
        super().__init__(detail)
        self.step, self.code = step, code


def replug(name: str) -> str:
    return f"if that lasts, check {name}'s cable and power supply"


class DriverProcess:
    """One run of a child. Each driver has a subclass.

    Take its `greeting`, `ask` it to open a radio and to set it up, and read its `arrivals`.
    """

    module: str
    name: str
    """What messages call the radio."""
    stalled: str
    vanished: str

    def __init__(self, stop: threading.Event, *, ring: bool = False) -> None:
        self._stop, self._ring = stop, None
        command = [sys.executable, "-P", "-c", _START.format(self.module), _ROOT]
        try:
            self._ring = RingReader() if ring else None
            fds = self._ring.child_fds if self._ring else ()
            # Its own session keeps Ctrl-C away, so that the parent decides when it stops.
            self._process = subprocess.Popen(
                [*command, *map(str, fds)],
                pass_fds=fds,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
        except OSError as error:
            if self._ring:
                self._ring.close()
            raise OutageError(f"cannot start {self.name}'s process: {error.strerror}") from None
        assert self._process.stdin and self._process.stdout
        self._to_child, self._from_child = self._process.stdin, self._process.stdout
        with suppress(OSError, AttributeError):
            fcntl.fcntl(self._from_child, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def greeting(self) -> Any:
        return self._frame(OPEN_S)[0]

    def ask(self, request: object) -> Any:
        self._tell(request)
        return self._frame(OPEN_S)[0]

    def arrivals(self, retuner: Retuner, allowance_s: float, dtype: DTypeLike = "u1") -> Arrivals:
        """The stream of a radio that was set up on the centre that `retuner` gave for it."""
        sample_bytes = 2 * np.dtype(dtype).itemsize
        with retuner.sending(self._tell):
            retuner.succeeded(uptime_s() + allowance_s)
            while True:
                data, sent_s = self._frame(None)
                arrived_s = uptime_s() - (raw_clock_s() - sent_s)
                if not isinstance(data, dict):
                    if arrived_s - retuner.sent_s > _RETUNE_WITHIN_S:
                        raise OutageError(f"{self.name} hangs in a retune", replug(self.name))
                    whole = data[: len(data) // sample_bytes * sample_bytes]
                    yield whole.view(dtype).reshape(-1, 2), arrived_s
                elif data["retuned"]:
                    retuner.succeeded(arrived_s + allowance_s)
                else:
                    retuner.failed()

    def _tell(self, request: object) -> None:
        with suppress(BrokenPipeError):  # The next read reports it.
            self._to_child.write(json.dumps(request).encode() + b"\n")

    def _frame(self, timeout_s: float | None) -> tuple[Any, float]:
        fd = self._from_child.fileno()
        try:
            head = read_exactly(fd, FRAME.size, self._stop, timeout_s)
            kind, size, sent_s = FRAME.unpack(head.tobytes())
            if kind == IN_RING and self._ring:
                return np.frombuffer(self._ring.take(size), np.uint8), sent_s
            data = read_exactly(fd, size, self._stop)
        except TimeoutError:
            raise OutageError(self.stalled, replug(self.name)) from None
        except EOFError:
            raise OutageError(self.vanished, replug(self.name)) from None
        if kind == SAMPLES:
            return data, sent_s
        message = json.loads(data.tobytes())
        if "failed" in message:
            raise DriverError(message["failed"], message["code"], message["detail"])
        return message, sent_s

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._to_child.close()
        self._from_child.close()
        if self._ring:
            self._ring.close()
        try:
            self._process.wait(EXIT_WITHIN_S + 0.5)
        except subprocess.TimeoutExpired:
            self._process.kill()
            # A process stuck in the kernel cannot be waited for; `subprocess` reaps it later.
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(EXIT_WITHIN_S)

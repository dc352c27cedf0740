"""The process that holds a radio's driver, so that a hung or crashed driver can be killed.

It runs on the standard library and the driver alone, to stay small. It writes frames to standard
output. The parent answers the list of radios with the one to open, and that radio's description
with the settings, each as a line of JSON. Every later line is a centre to retune to. The process
stops when standard input closes, which the parent's death also causes.
"""

import json
import os
import queue
import signal
import struct
import sys
import threading
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

# Kind, length of what follows, `raw_clock_s`.
FRAME = struct.Struct("<cId")
# After a frame of the last kind nothing follows: its size is where its samples end in the ring.
SAMPLES, MESSAGE, IN_RING = b"S", b"M", b"R"
EXIT_WITHIN_S = 2
# osmocom's librtlsdr prints this, and then reports success.
_NO_LOCK = "PLL not locked!"


def raw_clock_s() -> float:
    """The same in every process, and never stepped or slewed."""
    return time.clock_gettime(time.CLOCK_MONOTONIC_RAW)


class Output:
    """Writes frames to the parent, from any thread, and keeps what libraries print out of them."""

    def __init__(self) -> None:
        self._stream = os.fdopen(os.dup(1), "wb")
        self._lock = threading.Lock()
        # A library that fills this pipe loses its words, and does not wait.
        self._printed, printing = os.pipe2(os.O_NONBLOCK)
        os.dup2(printing, 1)
        os.dup2(printing, 2)

    def samples(self, data: Any, _context: object = None) -> None:
        """No samples at all mean that the driver has lost some."""
        self._frame(SAMPLES, data)

    def samples_in_ring(self, end: int) -> None:
        self._frame(IN_RING, b"", end)

    def message(self, **fields: Any) -> None:
        self._frame(MESSAGE, json.dumps(fields).encode())

    def printed(self) -> str:
        """What libraries have printed since the last call."""
        try:
            return os.read(self._printed, 2**20).decode(errors="replace")
        except BlockingIOError:
            return ""

    def _frame(self, kind: bytes, data: Any, size: int = 0) -> None:
        head = FRAME.pack(kind, size or len(data), raw_clock_s())
        with self._lock, suppress(BrokenPipeError):
            self._stream.write(head)
            self._stream.write(data)
            self._stream.flush()


class Streamer(ABC):
    """Opens a radio and passes its samples on. Each driver fills in the steps.

    It runs in threads of its own, so that the main thread can stop it whatever the driver does.
    """

    def __init__(self) -> None:
        self._output = Output()
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._lock = threading.Lock()
        """Held to retune, cancel or close, so that none of them meets a freed device."""
        self._step = "library"

    @abstractmethod
    def _list(self) -> dict[str, Any]:
        """Load the library, and say what it sees."""

    @abstractmethod
    def _open(self, choice: Any) -> dict[str, Any]:
        """Open a radio, and describe it."""

    @abstractmethod
    def _set_up(self, request: dict[str, Any]) -> dict[str, Any]:
        """Apply the settings, and say what the radio made of them."""

    @abstractmethod
    def _set_centre(self, centre_hz: float) -> None: ...

    @abstractmethod
    def _stream(self, request: dict[str, Any]) -> None:
        """Pass samples on until `_cancel` is called."""

    @abstractmethod
    def _cancel(self) -> None:
        """End the stream, and switch the bias tee off in case a stalled read never returns."""

    @abstractmethod
    def _close(self) -> None: ...

    def serve(self) -> None:
        """The process's main thread."""
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        threading.Thread(target=self._run, daemon=True).start()
        answered = False
        with suppress(KeyboardInterrupt):
            for line in sys.stdin:
                answered = True
                self._answers.put(json.loads(line))
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if not answered:
            os._exit(0)
        self._answers.put(None)  # It may still be waiting for its settings.
        # The kernel ends this process even if the driver never returns.
        signal.alarm(EXIT_WITHIN_S)
        while True:
            with self._lock, suppress(OSError):
                self._cancel()
            time.sleep(0.1)

    def _run(self) -> None:
        try:
            self._output.message(**self._list())
            self._step = "open"
            self._output.message(**self._open(self._answers.get()))
            if request := self._answers.get():
                self._step = "set up"
                self._output.message(**self._set_up(request))
                self._step = "read"
                threading.Thread(target=self._retune, daemon=True).start()
                self._stream(request)
        except Exception as error:  # Drivers raise many kinds; the parent words them.
            code = getattr(error, "errno", None)
            self._output.message(failed=self._step, code=code, detail=str(error))
        finally:
            signal.alarm(EXIT_WITHIN_S)
            try:
                with self._lock:
                    self._close()
            finally:
                os._exit(0)

    def _first_tune(self, centre_hz: float) -> None:
        self._step = "tune"
        self._tune(centre_hz)
        self._step = "set up"

    def _tune(self, centre_hz: float) -> None:
        self._output.printed()
        self._set_centre(centre_hz)
        if _NO_LOCK in self._output.printed():
            raise OSError("the oscillator did not lock")

    def _retune(self) -> None:
        """The stream runs on meanwhile. The answer's frame bears the time of the change."""
        while (centre_hz := self._answers.get()) is not None:
            try:
                with self._lock:
                    self._tune(centre_hz)
            except OSError:
                self._output.message(retuned=False)
            else:
                self._output.message(retuned=True)

"""Standard output and error for a service, which must go on when nobody reads them."""

import atexit
import io
import logging
import os
import sys
import threading
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, TextIO

from bandwatch.throttle import Throttle

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

MAX_WAITING_BYTES = 1_000_000
_LAST_WORDS_S = 1.0

_log = logging.getLogger(__name__)


class _Pipe(io.RawIOBase):
    """Writes to a file descriptor on its own thread, and drops whole lines while that is stuck."""

    def __init__(self, descriptor: int, on_drop: Callable[[], object]) -> None:
        self._descriptor, self._on_drop = descriptor, on_drop
        self._waiting: deque[bytes] = deque()
        self._waiting_bytes, self._reader_gone = 0, False
        self._changed = threading.Condition()
        threading.Thread(target=self._run, name="output", daemon=True).start()
        atexit.register(self._finish)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def write(self, data: "ReadableBuffer") -> int:
        line = bytes(data)
        with self._changed:
            if self._reader_gone:
                self._reader_gone = False
                raise BrokenPipeError
            if room := self._waiting_bytes < MAX_WAITING_BYTES:
                self._waiting.append(line)
                self._waiting_bytes += len(line)
                self._changed.notify_all()
        if not room:
            self._on_drop()
        return len(line)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                rest = line = self._waiting.popleft()
            try:
                while rest:
                    rest = rest[os.write(self._descriptor, rest) :]
            except OSError as error:
                # After `| head` the command ends. No other failure to print may stop it.
                self._reader_gone = isinstance(error, BrokenPipeError) and self._descriptor == 1
            with self._changed:
                self._waiting_bytes -= len(line)
                self._changed.notify_all()

    def _finish(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting_bytes, _LAST_WORDS_S)


def unblock_output() -> None:
    """From now on, printing never waits. What a stuck reader has not taken by 1 MB is dropped."""
    throttle = Throttle(_log, 600)
    text = "nothing reads standard output, so lines are dropped; the log still has every decision"
    if sys.stdout is sys.__stdout__ and sys.stdout is not None:
        sys.stdout = _unblocked(sys.stdout, lambda: throttle.warn("dropped", text))
    if sys.stderr is sys.__stderr__ and sys.stderr is not None:
        sys.stderr = _unblocked(sys.stderr, lambda: None)


def _unblocked(stream: TextIO, on_drop: Callable[[], object]) -> TextIO:
    stream.flush()
    pipe = io.BufferedWriter(_Pipe(stream.fileno(), on_drop))
    return io.TextIOWrapper(pipe, stream.encoding, "backslashreplace", line_buffering=True)

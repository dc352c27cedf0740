"""The bounded queue between the thread that drains a radio and the one that senses."""

import threading
from collections import deque
from dataclasses import replace

from sdr.source import Block, Tuning

MAX_QUEUED_S = 2.0
# At 20 MS/s and 16 bits this is 1.7 s. Less than an epoch would not outlast a brief stall.
MAX_QUEUED_BYTES = 128 * 2**20


class BlockQueue:
    """Passes blocks between two threads. When it is full, the oldest samples go."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._queue: deque[tuple[Block, Tuning]] = deque()
        self._bytes = 0
        self._gap = False
        self._closed = False
        self.dropped_s = 0.0

    def put(self, block: Block, tuning: Tuning) -> None:
        limit_bytes = min(MAX_QUEUED_S * tuning.rate_hz * 2 * block.iq.itemsize, MAX_QUEUED_BYTES)
        with self._changed:
            while self._queue and self._bytes + block.iq.nbytes > limit_bytes:
                oldest, _ = self._queue.popleft()
                self._bytes -= oldest.iq.nbytes
                self.dropped_s += len(oldest.iq) / tuning.rate_hz
                self._gap = True
            self._queue.append((block, tuning))
            self._bytes += block.iq.nbytes
            self._changed.notify()

    def clear(self) -> None:
        """Forget blocks that are no longer wanted. They do not count as dropped."""
        with self._changed:
            self._queue.clear()
            self._bytes = 0

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def get(self, timeout_s: float) -> tuple[Block, Tuning] | None:
        """The oldest block, or None after the timeout. Raises `EOFError` after the last."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._queue or self._closed, timeout_s):
                return None
            if not self._queue:
                raise EOFError
            block, tuning = self._queue.popleft()
            self._bytes -= block.iq.nbytes
            gap, self._gap = self._gap, False
        return replace(block, after_gap=True) if gap else block, tuning

"""What an emulated radio makes of its client's commands."""

import logging
import math
from collections import deque

from bandwatch.units import format_hz
from sdr.emulator.feeds import Feed
from sdr.live.rtl2832 import COMMAND, Command

# A client that retunes faster than the tuner can follow loses its oldest commands.
_MAX_WAITING = 1000

_log = logging.getLogger(__name__)


class Controls:
    """One radio's tuning, which outlives its client as rtl_tcp's does.

    Retunes take effect late and in order, and nothing marks them in the samples. Samples are
    numbered on the server's steady clock.
    """

    def __init__(self, feed: Feed, url: str) -> None:
        self._feed, self._url = feed, url
        self._centre_hz = feed.tuning.centre_hz
        self._waiting: deque[tuple[int, float]] = deque(maxlen=_MAX_WAITING)
        self._unread = bytearray()
        self._warned: set[str] = set()

    def connect(self) -> None:
        self._unread.clear()
        self._warned.clear()

    def take(self, data: bytes, now_s: float) -> None:
        """Take the bytes that a client has just sent."""
        self._unread += data
        whole = len(self._unread) // COMMAND.size * COMMAND.size
        tuning = self._feed.tuning
        for command, value in COMMAND.iter_unpack(self._unread[:whole]):
            if command == Command.RATE:
                self._warn("--rate", value, tuning.rate_hz)
            elif command == Command.CENTRE and not self._feed.live:
                self._warn("--centre", value, tuning.centre_hz)
            elif command == Command.CENTRE:
                due = math.floor((now_s + self._feed.retune_delay_s()) * tuning.rate_hz)
                self._waiting.append((due, value))
        del self._unread[:whole]

    def centre_hz(self, sample: int) -> float | None:
        """The tuning at this sample. Ask in order."""
        while self._waiting and self._waiting[0][0] <= sample:
            self._centre_hz = self._waiting.popleft()[1]
        return self._centre_hz

    def unchanged(self, first: int, count: int) -> int:
        """How many of these samples come before the next retune."""
        return min(max(self._waiting[0][0] - first, 0), count) if self._waiting else count

    def _warn(self, flag: str, asked: int, served: float | None) -> None:
        if served is not None and abs(asked - served) >= 1 and flag not in self._warned:
            self._warned.add(flag)
            _log.warning(
                "the client of %s asks for %s %s but gets %s; give both the same",
                *(self._url, flag, format_hz(asked), format_hz(served)),
            )

"""Wall time, watched against a clock that nobody sets. Wall time labels data and proves nothing."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple

# Linux corrects a crystal by at most 500 ppm, so anything faster is a time service at work.
_MAX_DRIFT = 1e-3
# The shortest epoch. A smaller move cannot make an epoch's number come twice.
_MIN_MOVE_S = 0.01
_MAX_READING_S = 0.001


class Now(NamedTuple):
    """One reading of a machine's clock."""

    wall_s: float
    moved_s: float = 0.0
    """How far the clock has been stepped or slewed forwards since this process first read it."""

    @property
    def steady_s(self) -> float:
        """The time as if the clock had never been moved. Use it for every duration."""
        return self.wall_s - self.moved_s


def uptime_s() -> float:
    """Seconds on a clock that is neither stepped nor slewed, and that counts a suspend too."""
    asleep_s = time.clock_gettime(time.CLOCK_BOOTTIME) - time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.clock_gettime(time.CLOCK_MONOTONIC_RAW) + asleep_s


class Clock:
    """Reads the wall clock, and adds up how far it is moved. Any thread may read it."""

    def __init__(
        self, wall: Callable[[], float] | None = None, uptime: Callable[[], float] = uptime_s
    ) -> None:
        self._wall, self._uptime = wall or time.time, uptime
        self._lock = threading.Lock()
        self._last = self._read()
        self._moved_s = self._unexplained_s = 0.0

    def now(self) -> Now:
        with self._lock:
            (last_wall_s, last_up_s), (wall_s, up_s) = self._last, self._read()
            self._last, elapsed_s = (wall_s, up_s), up_s - last_up_s
            change_s = self._unexplained_s + (wall_s - last_wall_s) - elapsed_s
            drift_s = _MAX_DRIFT * elapsed_s
            if abs(change_s) >= _MIN_MOVE_S + drift_s:
                move_s = round(change_s, 3)
                self._moved_s, change_s = round(self._moved_s + move_s, 3), change_s - move_s
            self._unexplained_s = change_s - min(max(change_s, -drift_s), drift_s)
            return Now(wall_s, self._moved_s)

    def _read(self) -> tuple[float, float]:
        """Both clocks, read again if this thread was paused between the two."""
        while True:
            before_s, wall_s, after_s = self._uptime(), self._wall(), self._uptime()
            if after_s - before_s < _MAX_READING_S:
                return wall_s, before_s

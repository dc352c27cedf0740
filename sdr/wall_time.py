"""Samples are paced by a crystal and dated by the wall clock, which a time service may move."""

import time

from bandwatch.clock import Clock, uptime_s
from bandwatch.errors import Fault

_READING_S = 0.0005
# Linux corrects its crystal by at most this, and chrony slews by at most 8.3%.
_MAX_DRIFT, _MAX_SLEW = 5e-4, 0.1
_MIN_STEP_S = 0.002
# `Clock` reports a slew in moves of 10 ms or a little more.
_MAX_SLEW_MOVE_S = 0.02
_CARRIES_ON = "sensing goes on, and epochs are dated by the clock as it is now"


def unix_offset_s() -> float:
    """Unix time less `uptime_s`, read again if this thread was paused between the two."""
    while True:
        before_s, unix_s, after_s = uptime_s(), time.time(), uptime_s()
        if after_s - before_s < _READING_S:
            return unix_s - before_s


class WallOffset:
    """Follows readings of `unix_offset_s` without their jitter, and tells a step from a slew."""

    def __init__(self, offset_s: float, now_s: float) -> None:
        self.offset_s = self._first_s = offset_s
        self._read_s = now_s

    @property
    def moved_s(self) -> float:
        return self.offset_s - self._first_s

    def follow(self, offset_s: float, now_s: float, duration_s: float) -> bool:
        """Take a reading after `duration_s` of samples. Returns whether the clock was stepped."""
        change_s, elapsed_s = offset_s - self.offset_s, now_s - self._read_s
        self._read_s = now_s
        if abs(change_s) > _MIN_STEP_S:
            self.offset_s = offset_s
        elif abs(change_s) > _READING_S:
            drift_s = _MAX_DRIFT * duration_s
            self.offset_s += min(max(change_s, -drift_s), drift_s)
        return abs(change_s) > _MIN_STEP_S + _MAX_SLEW * elapsed_s


class ClockWatch:
    """Words what is being done to the wall clock. Ask it often, or a step passes for a slew."""

    def __init__(self) -> None:
        self._clock = Clock()
        self._last = self._clock.now()

    def news(self) -> Fault | None:
        last, now = self._last, self._clock.now()
        self._last, moved_s = now, now.moved_s - last.moved_s
        if abs(moved_s) > _MAX_SLEW_MOVE_S + _MAX_SLEW * (now.steady_s - last.steady_s):
            cause = f"the system clock was stepped by {moved_s:+.2f} s"
            return Fault("clock_stepped", cause, _CARRIES_ON)
        if moved_s:
            cause = f"the system clock is being slewed {'forwards' if moved_s > 0 else 'back'}"
            return Fault("clock_slewed", cause, _CARRIES_ON)
        return None

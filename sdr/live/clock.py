"""When was each sample taken? Counting drifts with the crystal, and arrival times jitter.

Samples can arrive late but never early, so the count is steered towards the earliest arrivals.
Late samples may be only delayed, or may follow a loss that nobody signalled. They are held until
an arrival on time vouches for them, and dropped if none comes.
"""

import math

from sdr.source import Block, Iq
from sdr.wall_time import WallOffset

# An arrival this close to the count's time is on time. A smaller loss passes as drift.
TOLERANCE_S = 0.02
# Discarded at the start and after a loss, while the tuner settles and the clock finds its place.
SETTLE_S = 0.5
# Lateness that lasts this long is loss. It spans two of rtl_tcp's bursts at the lowest rate.
_PATIENCE_S = 1.5
_MAX_HELD_S = 3.0
_STEER_EVERY_S = 2.0
_TIME_CONSTANT_S = 20.0
_MAX_SKEW = 1e-3
# A cheap radio's crystal and this machine's differ by less than this.
_MAX_CRYSTAL_ERROR = 3e-4


class SampleClock:
    """Stamps one unbroken connection's samples with Unix time. It reads no clock itself."""

    def __init__(self, rate_hz: float, wall: WallOffset | None = None) -> None:
        """`wall` carries on from the radio's previous connection."""
        self._rate_hz, self.wall = rate_hz, wall
        self._end_s = math.inf  # The uptime just after the newest sample.
        self._locked = False
        self._steady_since_s = self._gained_s = 0.0
        self._expected_end_s: float | None = None
        self._held: list[tuple[Iq, float]] = []
        self._late_since_s = math.inf
        self._gap = True
        self._skew = self._slew = 0.0
        self._steered_s, self._least_lag_s = 0.0, math.inf
        self._samples, self._released_s = 0, 0.0
        # As (arrival, samples so far).
        self._first_on_time: tuple[float, int] | None = None
        self._last_on_time = self._newest = (0.0, 0)
        self.earliest_end_s = math.inf
        """The earliest uptime at which the newest sample can have been taken, but for a constant
        latency. Unlike the stamps it never accepts a delay as loss, since it may be a queue."""
        self.lost_s = 0.0
        """The duration of the samples that never arrived."""
        self.steps = 0
        """How often the system clock was stepped."""

    def push(self, iq: Iq, arrived_s: float, unix_offset_s: float) -> list[Block]:
        """The blocks whose time is now sure.

        `arrived_s` is an `uptime_s`, which is never slewed, and `unix_offset_s` turns that into
        Unix time.
        """
        self._newest = (arrived_s, self._samples + len(iq))
        if not self._samples:
            self._last_on_time = self._newest
        self._samples += len(iq)
        longest_s = len(iq) / self._rate_hz * (1 + _MAX_CRYSTAL_ERROR)
        self.earliest_end_s = min(self.earliest_end_s + longest_s, arrived_s)
        duration_s = len(iq) / self._rate_hz * (1 + self._skew + self._slew)
        if not self._locked and not self._settle(duration_s, arrived_s):
            return []
        self._held.append((iq, self._end_s))
        self._end_s += duration_s
        lag_s = arrived_s - self._end_s
        if abs(lag_s) <= TOLERANCE_S:
            self._steer(lag_s, arrived_s)
            return self._release(unix_offset_s)
        self._late_since_s = min(self._late_since_s, arrived_s)
        if not 0 < lag_s < _MAX_HELD_S or arrived_s - self._late_since_s > _PATIENCE_S:
            self._unlock()
        return []

    def interrupt(self) -> None:
        """The radio has reported a loss, which may be too small to show in the arrivals."""
        if self._locked:
            self._unlock()
        self._end_s = math.inf

    @property
    def doubt_s(self) -> float:
        """By how much the newest stamps may be late."""
        return self._end_s - self.earliest_end_s

    @property
    def adrift_s(self) -> float:
        """For how long samples have been arriving with none on time."""
        return self._newest[0] - self._last_on_time[0]

    @property
    def surplus_s(self) -> float:
        """How many more seconds of samples than of time arrived while adrift."""
        return (self._newest[1] - self._last_on_time[1]) / self._rate_hz - self.adrift_s

    @property
    def measured_rate_hz(self) -> float | None:
        """Samples received in a second of uptime, once there is a second to judge by."""
        first, last = self._first_on_time, self._last_on_time
        if first is None or self.adrift_s > _MAX_HELD_S:
            first, last = last, self._newest
        span_s = last[0] - first[0]
        return (last[1] - first[1]) / span_s if span_s >= 1 else None

    def _settle(self, duration_s: float, arrived_s: float) -> bool:
        """Follow the earliest arrivals until they stop gaining, as they do while a queue drains."""
        if SETTLE_S <= self._end_s - self._steady_since_s < math.inf:
            if self._expected_end_s is not None:
                self.lost_s = max(self.lost_s + self._end_s - self._expected_end_s, 0)
            self._locked, self._steered_s, self._least_lag_s = True, arrived_s, math.inf
            return True
        if self._expected_end_s is not None:
            self._expected_end_s += duration_s
        self._gained_s += max(self._end_s + duration_s - arrived_s, 0)
        self._end_s = min(self._end_s + duration_s, arrived_s)
        if self._gained_s > TOLERANCE_S:
            self._steady_since_s, self._gained_s = arrived_s, 0.0
        return False

    def _unlock(self) -> None:
        self._expected_end_s, self._end_s = self._end_s, math.inf
        self._locked, self._gap, self._late_since_s, self._slew = False, True, math.inf, 0.0
        self._held.clear()

    def _steer(self, lag_s: float, arrived_s: float) -> None:
        """A critically damped loop: `_skew` learns the crystal and `_slew` removes the offset."""
        self._least_lag_s = min(self._least_lag_s, lag_s)
        if (elapsed_s := arrived_s - self._steered_s) >= _STEER_EVERY_S:
            self._slew = self._least_lag_s / _TIME_CONSTANT_S
            skew = self._skew + self._slew * elapsed_s / (4 * _TIME_CONSTANT_S)
            self._skew = min(max(skew, -_MAX_SKEW), _MAX_SKEW)
            self._steered_s, self._least_lag_s = arrived_s, math.inf

    def _release(self, unix_offset_s: float) -> list[Block]:
        now_s = self._newest[0]
        wall = self.wall = self.wall or WallOffset(unix_offset_s, now_s)
        # Only the first block's stamp shows the change, against the length of the block before.
        if wall.follow(unix_offset_s, now_s, self._released_s):
            self._gap = True
            self.steps += 1
        self._released_s = len(self._held[-1][0]) / self._rate_hz
        blocks = [
            Block(iq, start_s + wall.offset_s, self._gap and not index, wall.moved_s)
            for index, (iq, start_s) in enumerate(self._held)
        ]
        self._held.clear()
        self._gap, self._late_since_s = False, math.inf
        self._last_on_time = self._newest
        self._first_on_time = self._first_on_time or self._newest
        return blocks

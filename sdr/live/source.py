"""A real radio as a source: drained by a thread, stamped, and reopened when it fails."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

from bandwatch.backoff import Backoff
from bandwatch.errors import Fault, SourceError
from bandwatch.throttle import Throttle
from bandwatch.units import format_hz
from sdr.live.block_queue import BlockQueue
from sdr.live.clock import SampleClock
from sdr.live.connection import OutageError, RadioConnection, StoppedError, TunableConnection
from sdr.source import LATE_SAMPLES, STARTING, Block
from sdr.wall_time import unix_offset_s

_log = logging.getLogger(__name__)

_TICK_S = 0.2
_FAULT_AFTER_S = 0.9
FIRST_RETRY_S = 0.5
MAX_RETRY_S = 30.0
# A radio that ran this long has recovered, and its next retry is quick again.
_HEALTHY_S = 30.0
_OFF_RATE_AFTER_S = 4.0
_MAX_ADRIFT_S = 30.0
# More than any radio's buffers hold.
_MAX_SURPLUS_S = 30.0
_RELEASE_S = 10.0
# Each retune wastes as long as the stamps are in doubt. Reopening clears the queues and the doubt.
_MAX_DOUBT_S = 0.03


@dataclass(frozen=True)
class Delivery:
    """How a radio's samples have arrived since its blocks were first asked for."""

    measured_rate_hz: float | None
    """By this machine's uptime, since the last opening. Good to 20 ms in the time that it spans."""
    lost_s: float
    """Samples that the radio or its connection lost without a word."""
    dropped_s: float
    """Samples dropped because the consumer was too slow."""
    outages: int
    clock_steps: int


class LiveSource:
    """A real radio as a `Source`. `tuning` is that of the block last yielded."""

    paced = True

    def __init__(self, connection: RadioConnection) -> None:
        self._connection = connection
        self.tuning = connection.tuning
        self._reset()

    def _reset(self) -> None:
        self._queue = BlockQueue()
        self._clock = SampleClock(self.tuning.rate_hz)
        self._lost_s, self._outages, self._steps = 0.0, 0, 0
        name = self._connection.name
        self._trouble: Fault | None = Fault(STARTING, f"waiting for the first samples from {name}")
        self._late = Fault(LATE_SAMPLES, f"samples from {name} are late or lost")
        self._failure: Exception | None = None
        self._told: dict[str, float] = {}
        self._throttle = Throttle(_log)

    @property
    def delivery(self) -> Delivery:
        rate_hz, dropped_s = self._clock.measured_rate_hz, self._queue.dropped_s
        return Delivery(rate_hz, self._lost_s, dropped_s, self._outages, self._steps)

    def blocks(self, stop: threading.Event) -> Iterator[Block | Fault]:
        self._reset()
        done = threading.Event()
        thread = threading.Thread(target=self._run, args=(done,), name="radio", daemon=True)
        thread.start()
        try:
            fault_due_s = time.monotonic() + _FAULT_AFTER_S
            while not stop.is_set():
                if item := self._queue.get(min(fault_due_s - time.monotonic(), _TICK_S)):
                    block, self.tuning = item
                    self._warn_of_losses()
                    yield block
                elif fault := self._fault(due=time.monotonic() >= fault_due_s):
                    yield fault
                else:
                    continue
                fault_due_s = time.monotonic() + _FAULT_AFTER_S
        except EOFError:
            if self._failure:
                raise self._failure from None
        finally:
            done.set()
            thread.join(_RELEASE_S)

    def _fault(self, *, due: bool) -> Fault | None:
        return (self._trouble or self._late) if due else None

    def _run(self, done: threading.Event) -> None:
        backoff = Backoff(FIRST_RETRY_S, MAX_RETRY_S, healthy_s=_HEALTHY_S)
        try:
            while True:
                opened_s = time.monotonic()
                try:
                    self._drain(done)
                    return
                except OutageError as outage:
                    if not self._connection.reopens:
                        raise SourceError.of(outage.fault) from None
                    self._trouble = outage.fault
                    self._outages += 1
                if done.wait(backoff.next_s(time.monotonic() - opened_s)):
                    return
        except StoppedError:
            pass
        except Exception as failure:  # Raised again in the consumer's thread.
            self._failure = failure
        finally:
            self._queue.close()

    def _drain(self, done: threading.Event) -> None:
        """One opening of the radio, until its samples end."""
        connection = self._connection
        clock = self._clock = SampleClock(connection.tuning.rate_hz, self._clock.wall)
        lost_before_s, steps_before = self._lost_s, self._steps
        delivered = off_rate = False
        with closing(connection.arrivals(done)) as arrivals:
            for iq, arrived_s in arrivals:
                if not len(iq):
                    clock.interrupt()
                    continue
                blocks = clock.push(iq, arrived_s, unix_offset_s())
                self._lost_s, self._steps = lost_before_s + clock.lost_s, steps_before + clock.steps
                if clock.lost_s > connection.max_lost_s:
                    raise self._fell_behind()
                if clock.surplus_s > _MAX_SURPLUS_S or (
                    connection.reopens and clock.adrift_s > _MAX_ADRIFT_S
                ):
                    raise OutageError.of(self._off_rate())
                if blocks:
                    self._trouble, delivered, off_rate = None, True, False
                elif clock.adrift_s > _OFF_RATE_AFTER_S and not off_rate:
                    # Worded once, so that a consumer can tell a new fault from the same one.
                    self._trouble, off_rate = self._off_rate(), True
                self._deliver(blocks)
        if not delivered:
            raise SourceError(
                f"{connection.name} ended before any samples came on time",
                connection.rate_advice,
            )

    def _deliver(self, blocks: list[Block]) -> None:
        for block in blocks:
            self._queue.put(block, self._connection.tuning)

    def _fell_behind(self) -> OutageError:
        connection = self._connection
        return OutageError(f"samples from {connection.name} fell behind", connection.rate_advice)

    def _off_rate(self) -> Fault:
        connection, rate_hz = self._connection, self._clock.measured_rate_hz
        seen = (
            "far faster" if rate_hz is None else f"at about {format_hz(float(f'{rate_hz:.2g}'))}S/s"
        )
        return Fault(
            "wrong_rate",
            f"samples from {connection.name} arrive {seen}, not at the set "
            f"{format_hz(connection.tuning.rate_hz)}S/s",
            connection.rate_advice,
        )

    def _warn_of_losses(self) -> None:
        for message, total in (
            ("the radio has lost %.2f s of samples so far; try a lower --rate", self._lost_s),
            (
                "this machine is too slow and has dropped %.1f s of samples so far; lower --rate",
                self._queue.dropped_s,
            ),
        ):
            grown = total > self._told.get(message, 0.0) + 0.01
            if grown and self._throttle.warn(message, message % total):
                self._told[message] = total


class TunableSource(LiveSource):
    """A real radio as a `Tunable`."""

    def __init__(self, connection: TunableConnection) -> None:
        super().__init__(connection)
        self.settle_s = connection.settle_s
        self._retuner = connection.retuner
        # Keeps a block of the old centre from entering the queue just after it was cleared.
        self._handing_over = threading.Lock()
        self._told_untuned = False

    def check_reach(self, low_hz: float, high_hz: float) -> None:
        self._retuner.check_reach(low_hz, high_hz)

    def retune(self, centre_hz: float) -> None:
        with self._handing_over:
            self._retuner.ask(centre_hz)
            self._queue.clear()
        self._told_untuned = False

    def _fault(self, *, due: bool) -> Fault | None:
        """A failed retune is told at once, so that the consumer can go on to its next centre."""
        if (fault := self._retuner.fault) and (due or not self._told_untuned):
            self._told_untuned = True
            return fault
        return super()._fault(due=due)

    def _deliver(self, blocks: list[Block]) -> None:
        clock, rate_hz = self._clock, self._connection.tuning.rate_hz
        if blocks and self._retuner.centre_hz is not None and clock.doubt_s > _MAX_DOUBT_S:
            raise self._fell_behind()
        with self._handing_over:
            super()._deliver(self._retuner.clean(blocks, clock.earliest_end_s, rate_hz))

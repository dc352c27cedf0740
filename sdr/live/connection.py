"""What the ways to a real radio have in common."""

import os
import select
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from bandwatch.clock import uptime_s
from bandwatch.errors import InputError, SourceError
from sdr.live.retuning import Retuner
from sdr.source import Iq, Tuning

# Silence for this long is a stall.
STALL_S = 3.0
_POLL_S = 0.25
_MAX_READ_BYTES = 2**18
_GATHER_S = 0.005

# Samples, and the `uptime_s` at which the last of them arrived. No samples at all mean that the
# radio has reported a loss.
Arrivals = Generator[tuple[Iq, float], None, None]


class OutageError(SourceError):
    """The radio is gone for now. Opening it again may mend that."""


class SetUpError(SourceError):
    """Needs the user at the start. In a node that has run, it may be a replug's passing state."""


class StoppedError(Exception):
    """The source was asked to stop while a connection was waiting."""


class RadioConnection(Protocol):
    """One way to reach a real radio: USB, rtl_tcp, SoapySDR or a pipe."""

    name: str
    """What messages call the radio."""
    tuning: Tuning
    """Final by the time of an opening's first samples."""
    rate_advice: str
    """The fix when samples come at another rate than the set one."""
    max_lost_s: float
    """Beyond this, what looks like loss may be a queue of old samples: connect again."""
    reopens: bool

    def arrivals(self, stop: threading.Event) -> Arrivals:
        """Open the radio, and release it when the generator is closed. Arrays are not reused."""
        ...


class TunableConnection(RadioConnection, Protocol):
    """A connection that carries out the retunes of its `retuner`."""

    retuner: Retuner
    settle_s: float


@contextmanager
def setting_up(has_run: Callable[[], bool]) -> Iterator[None]:
    """What a radio refuses ends a source that has never run, and is an outage in one that has."""
    try:
        yield
    except (SetUpError, InputError) as error:
        if has_run():
            raise OutageError.of(error.fault) from None
        raise


def wait_readable(fd: int, stop: threading.Event, timeout_s: float | None = None) -> None:
    """Raises `TimeoutError` after `timeout_s`, by default at a stall."""
    poller = select.poll()
    poller.register(fd, select.POLLIN)
    deadline_s = time.monotonic() + (STALL_S if timeout_s is None else timeout_s)
    while not stop.is_set():
        # Judged before the poll, so that a pause of this process is not taken for a stall.
        overdue = time.monotonic() > deadline_s
        if poller.poll(0 if overdue else _POLL_S * 1000):
            return
        if overdue:
            raise TimeoutError
    raise StoppedError


def read_exactly(fd: int, count: int, stop: threading.Event, timeout_s: float | None = None) -> Iq:
    """`count` bytes. Raises `EOFError` if the stream ends first."""
    data = np.empty(count, np.uint8)
    filled = 0
    while filled < count:
        wait_readable(fd, stop, timeout_s)
        if not (size := os.readv(fd, [data.data[filled:]])):
            raise EOFError
        filled += size
    return data


def unframed_arrivals(
    fd: int, dtype: np.dtype[Any], rate_hz: float, stop: threading.Event, timeout_s: float | None
) -> Arrivals:
    """Whole samples from a stream of bytes, as they come, until its end."""
    sample_bytes = 2 * dtype.itemsize
    trickle_bytes = min(2 * _GATHER_S * rate_hz * sample_bytes, _MAX_READ_BYTES / 8)
    rest = b""
    while True:
        wait_readable(fd, stop, timeout_s)
        if not (data := os.read(fd, _MAX_READ_BYTES)):
            return
        arrived_s = uptime_s()
        data = rest + data
        count = len(data) // sample_bytes
        rest = data[count * sample_bytes :]
        if count:
            yield np.frombuffer(data, dtype, 2 * count).reshape(-1, 2), arrived_s
        if len(data) < trickle_bytes:
            # Waking for each network packet would cost more than the sensing does.
            stop.wait(_GATHER_S)

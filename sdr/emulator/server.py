"""One emulated radio: an rtl_tcp server that sends its feed in real time."""

import select
import socket
import struct
import threading
import time
from contextlib import suppress

import numpy as np

from bandwatch.addresses import Address
from bandwatch.clock import Clock
from bandwatch.errors import LinkError
from bandwatch.simulation.streams import Samples
from bandwatch.units import from_db
from sdr.emulator.controls import Controls
from sdr.emulator.faults import Injection, Schedule
from sdr.emulator.feeds import Feed
from sdr.live.rtl2832 import (
    HEADER,
    MAGIC,
    R820T,
    UNKNOWN_TUNER,
    gains_db,
    near_lower_edge,
    out_of_range,
)
from sdr.source import to_cu8

_BLOCK_S = 0.04
_MAX_BLOCK_SAMPLES = 2**17
_POLL_S = 0.2
# Further behind than this, samples are skipped without a word, as rtl_tcp's full queue does.
_MAX_LAG_S = 2.0
_CLIPPING_DB = 60
# Linux's option for the time at which data arrived, which Python does not name.
_SO_TIMESTAMP, _TIMEVAL = 29, struct.Struct("@Ll")


class Server:
    """Serves one feed as rtl_tcp.

    Listens from the moment it is built. Like rtl_tcp, it leaves a second client waiting.
    """

    def __init__(self, node: int, feed: Feed, schedule: Schedule, host: str, port: int) -> None:
        self.node, self.tuning, self.position = node, feed.tuning, feed.position
        self._feed, self._schedule = feed, schedule
        self._clock = Clock()
        self._last_left_s = 0.0
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server((host, port), family=family)
        except (OSError, TypeError) as error:
            raise LinkError(
                f"cannot listen on {host} port {port}: {error}",
                "change --listen, where port 0 picks free ones",
            ) from None
        self._listener.settimeout(_POLL_S)
        with suppress(OSError):
            self._listener.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self.url = f"rtl_tcp://{Address(*self._listener.getsockname()[:2])}"
        self._controls = Controls(feed, self.url)

    def close(self) -> None:
        self._listener.close()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                connection, _ = self._listener.accept()
            except (TimeoutError, ConnectionError):
                continue
            # A client that goes away is no fault of the server's.
            with connection, suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection.settimeout(_POLL_S)
                self._serve(connection, stop)
            self._last_left_s = time.time()

    def _serve(self, connection: socket.socket, stop: threading.Event) -> None:
        rate_hz, now = self.tuning.rate_hz, self._clock.now()
        size = min(max(round(_BLOCK_S * rate_hz), 1), _MAX_BLOCK_SAMPLES)
        connected_s = checked_s = now.wall_s
        # Samples are counted on a clock that is never moved, as a crystal paces a real radio's.
        first = int(now.steady_s * rate_hz)
        self._controls.connect()
        # A client would warn that an R820T cannot reach a feed outside its range.
        centre_hz = self.tuning.centre_hz
        doubt = centre_hz and (out_of_range(R820T, centre_hz) or near_lower_edge(R820T, centre_hz))
        tuner = UNKNOWN_TUNER if doubt else R820T
        connection.sendall(HEADER.pack(MAGIC, tuner, len(gains_db(tuner))))
        while True:
            now = self._clock.now()
            if now.steady_s - first / rate_hz > _MAX_LAG_S:
                first = int(now.steady_s * rate_hz)
            # The scene keeps to UTC, so it skips or repeats as much as the clock has been moved.
            moved = round(now.moved_s * rate_hz) if self._feed.live else 0
            # The samples are made first, so that they leave the moment their time has come.
            samples = self._feed.samples(first + moved, size, self._controls.centre_hz(first))
            if not self._listen(connection, (first + len(samples)) / rate_hz, stop):
                return
            samples = samples[: self._controls.unchanged(first, len(samples))]
            first += len(samples)
            end_s = first / rate_hz + now.moved_s
            faults = self._schedule.during(self.node, min(checked_s, end_s), end_s)
            if _is_cut(faults, connected_s):
                return
            checked_s = end_s
            _send(connection, _impaired(samples, faults, self._last_left_s), stop)

    def _listen(self, connection: socket.socket, until_s: float, stop: threading.Event) -> bool:
        """Take commands until this steady time. False once the client has left, or on `stop`."""
        while not stop.is_set():
            left_s = until_s - self._clock.now().steady_s
            if select.select([connection], [], [], min(max(left_s, 0), _POLL_S))[0]:
                data, waited_s = _receive(connection)
                if not data:
                    return False
                self._controls.take(data, self._clock.now().steady_s - waited_s)
            if left_s <= 0:
                return True
        return False


def _receive(connection: socket.socket) -> tuple[bytes, float]:
    """What has arrived, and how long it has waited. A busy machine must not delay a retune."""
    data, notes, _, _ = connection.recvmsg(4096, socket.CMSG_SPACE(_TIMEVAL.size))
    for level, kind, note in notes:
        if (level, kind, len(note)) == (socket.SOL_SOCKET, _SO_TIMESTAMP, _TIMEVAL.size):
            whole_s, part_us = _TIMEVAL.unpack(note)
            waited_s = time.clock_gettime(time.CLOCK_REALTIME) - whole_s - part_us / 1e6
            # Anything else is a step of the clock, or a pause whose samples are skipped anyway.
            return data, waited_s if 0 < waited_s < _MAX_LAG_S else 0.0
    return data, 0.0


def _is_cut(faults: list[Injection], connected_s: float) -> bool:
    return any(
        fault.kind == "disconnect" or (fault.kind == "header-only" and fault.start_s > connected_s)
        for fault in faults
    )


def _impaired(samples: Samples, faults: list[Injection], last_left_s: float) -> bytes:
    # A stall hits one connection: reopening mends it, as it does a dongle.
    kinds = {f.kind for f in faults if f.kind != "stall" or f.start_s >= last_left_s}
    if kinds & {"stall", "header-only", "loss"}:
        return b""
    if "dead" in kinds:
        return to_cu8(np.zeros_like(samples)).tobytes()
    gain_db = sum(f.gain_db for f in faults if f.kind == "gain")
    gain_db += _CLIPPING_DB if "clipping" in kinds else 0
    if gain_db:
        samples = samples * np.float32(from_db(min(gain_db, 200) / 2))
    return to_cu8(samples).tobytes()


def _send(connection: socket.socket, data: bytes, stop: threading.Event) -> None:
    rest = memoryview(data)
    while rest and not stop.is_set():
        with suppress(TimeoutError):
            rest = rest[connection.send(rest) :]

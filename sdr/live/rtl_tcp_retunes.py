"""When has an rtl_tcp server retuned? It never says, so an allowance stands in for its answer."""

import fcntl
import math
import socket
import termios
import threading
from contextlib import suppress

from bandwatch.clock import uptime_s
from sdr.live.rtl2832 import COMMAND, Command

# Of the commands that open a connection, this many make the server retune.
_RETUNES_IN_OPENING = 5
# Every packet of samples acknowledges the commands that the server has. So a command that is
# still unacknowledged after this long, while samples come, has been held up on its way.
_ACKNOWLEDGED_S = 0.02
# The server sends this many samples at a time. If it misses its turn, it may have been paused
# before it read the command. A server with longer bursts always seems to, hence the limit.
_BURST_SAMPLES = 2**17
_JITTER_S = 0.03
_MAX_PAUSES = 3


class TcpRetunes:
    """Sends and times the retunes of one connection, whose opening commands were just sent."""

    def __init__(self, connection: socket.socket, allowance_s: float, rate_hz: float) -> None:
        self._connection, self._allowance_s = connection, allowance_s
        self._lock = threading.Lock()
        self._sent_s, self._takes_s = uptime_s(), _RETUNES_IN_OPENING * allowance_s
        self._held_up = False
        self._pause_s = _BURST_SAMPLES / rate_hz + _JITTER_S
        self._arrived_s, self._pauses = math.inf, 0

    def send(self, centre_hz: float) -> None:
        # If the connection is broken, its next read says so.
        with self._lock, suppress(OSError):
            self._connection.sendall(COMMAND.pack(Command.CENTRE, round(centre_hz)))
            self._sent_s, self._takes_s = uptime_s(), self._allowance_s
            self._pauses = 0

    def done_s(self, arrived_s: float) -> float | None:
        """Ask at each arrival. Once the retune under way must be complete, says when that was."""
        with self._lock:
            silent_s, self._arrived_s = arrived_s - self._arrived_s, arrived_s
            if self._sent_s == math.inf:
                return None
            if silent_s > self._pause_s and self._pauses < _MAX_PAUSES:
                self._held_up, self._pauses = True, self._pauses + 1
            if _is_unacknowledged(self._connection):
                self._held_up |= arrived_s > self._sent_s + _ACKNOWLEDGED_S
                return None
            if self._held_up:
                self._sent_s, self._held_up = uptime_s(), False
            if arrived_s < (done_s := self._sent_s + self._takes_s):
                return None
            self._sent_s = math.inf
            return done_s


def _is_unacknowledged(connection: socket.socket) -> bool:
    try:
        return any(fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)))
    except OSError:  # Not every system tells.
        return False

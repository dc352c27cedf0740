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


class TcpRetunes:
    """Sends and times the retunes of one connection, whose opening commands were just sent."""

    def __init__(self, connection: socket.socket, allowance_s: float) -> None:
        self._connection, self._allowance_s = connection, allowance_s
        self._lock = threading.Lock()
        self._sent_s, self._takes_s = uptime_s(), _RETUNES_IN_OPENING * allowance_s
        self._held_up = False

    def send(self, centre_hz: float) -> None:
        # If the connection is broken, its next read says so.
        with self._lock, suppress(OSError):
            self._connection.sendall(COMMAND.pack(Command.CENTRE, round(centre_hz)))
            self._sent_s, self._takes_s = uptime_s(), self._allowance_s

    def done_s(self, arrived_s: float) -> float | None:
        """Ask at each arrival. Once the retune under way must be complete, says when that was."""
        with self._lock:
            if self._sent_s == math.inf:
                return None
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

"""Reads gpsd's JSON protocol, through which a node shares a receiver with chrony."""

import json
import re
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from bandwatch.addresses import LOOPBACK, Address, parse_address
from bandwatch.errors import Fault, InputError
from node_agent.gps.nmea import STALE_S, Tracker

_PORT = 2947
_CONNECT_S = 3.0
_READ_BYTES = 8192
# Of a receiver that has no fix gpsd may report nothing at all, so its sentences are asked for too.
_WATCH = b'?WATCH={"enable":true,"json":true,"nmea":true};\n'
_VOID_RMC = re.compile(rb"\$..RMC,[^,]*,V,")
# A sentence does not name its receiver, so it counts only when no other is reporting.
_REPORTING_S = 2.0
# Dead reckoning alone, and simulated.
_STATUSES_WITHOUT_FIX = (5, 8)
_NO_RECEIVER = Fault(
    "gps_silent",
    "gives no position reports",
    "check the receiver's cable, and DEVICES in /etc/default/gpsd; `gpspipe -w` shows what "
    "gpsd hears",
)
_NOT_GPSD = Fault("gps_not_gpsd", "does not answer as gpsd does", "check the port in gps.port")


def is_gpsd(port: str) -> bool:
    """Whether `gps.port` names gpsd, and not a serial port."""
    return port.strip().lower().partition(":")[0] == "gpsd"


def gpsd_address(port: str) -> Address:
    place = port.strip()[len("gpsd") :].rstrip("/")
    if place in ("", ":"):
        return Address(LOOPBACK, _PORT)
    try:
        return parse_address(place.removeprefix("://"), form="HOST:PORT", default_port=_PORT)
    except InputError:
        fix = f'write gps.port as "gpsd" or "gpsd://HOST:PORT", like "gpsd://hub.local:{_PORT}"'
        raise InputError("has no usable address", fix, code="gps_port") from None


@contextmanager
def watching(port: str, timeout_s: float) -> Iterator[Callable[[], bytes]]:
    """Yields a function that reads gpsd's reports, or nothing after `timeout_s`."""
    with socket.create_connection(gpsd_address(port), _CONNECT_S) as stream:
        stream.sendall(_WATCH)
        stream.settimeout(timeout_s)

        def read() -> bytes:
            try:
                if data := stream.recv(_READ_BYTES):
                    return data
            except TimeoutError:
                return b""
            raise ConnectionError("it closed the connection")

        yield read


class GpsdTracker(Tracker):
    """What gpsd has said lately. Its TPV report (time, position, velocity) stands for RMC."""

    _boundary = re.compile(rb"[\r\n]")
    # gpsd's longest line, its list of satellites, has up to about 10,000 bytes.
    _max_line_bytes = 65_536

    def __init__(self, now_s: float) -> None:
        super().__init__(now_s)
        self._greeted = False
        self._device: object = None

    def why_silent(self, now_s: float) -> Fault:
        return _NO_RECEIVER if self._greeted else _NOT_GPSD

    def _take_line(self, line: bytes, now_s: float, system_s: float) -> bool:
        if self._greeted and line.startswith((b"$", b"!")):
            if _VOID_RMC.match(line) and now_s - self._fix_s > _REPORTING_S:
                self._sentence_s = now_s
                self._take_fix(None, None, now_s, system_s)
            return True
        try:
            report = json.loads(line)
        except (ValueError, RecursionError):
            return False
        if not isinstance(report, dict) or "class" not in report:
            return False
        self._greeted = True
        if report["class"] == "TPV":
            self._sentence_s = now_s
            # Of several receivers, the one that has a fix is followed for as long as it has one.
            following = self._position_deg is not None and now_s - self._fix_s <= STALE_S
            if not following or report.get("device") == self._device:
                self._device = report.get("device")
                self._take_fix(_position_deg(report), _stamp(report), now_s, system_s)
        return True


def _position_deg(report: dict[str, Any]) -> tuple[float, float] | None:
    if report.get("mode") not in (2, 3) or report.get("status") in _STATUSES_WITHOUT_FIX:
        return None
    latitude, longitude = report.get("lat", ""), report.get("lon", "")
    if type(latitude) not in (int, float) or type(longitude) not in (int, float):
        return None
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 180 else None


def _stamp(report: dict[str, Any]) -> datetime | None:
    try:
        stamp = datetime.fromisoformat(report.get("time", ""))
    except (TypeError, ValueError):
        return None
    return stamp if stamp.tzinfo else None

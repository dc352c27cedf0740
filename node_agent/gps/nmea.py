"""From a GPS's bytes to a position and the time. No I/O: callers pass the clocks."""

import re
from collections import deque
from datetime import UTC, date, datetime, time

from pynmeagps import NMEAMessage, NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from bandwatch.errors import Fault
from bandwatch.messages import Location

# The standard allows 82 characters, which high-precision receivers exceed.
MAX_LINE_BYTES = 256
STALE_S = 10.0
# Before this software existed. It catches 1980, and until 2044 a date 1,024 weeks early.
_EARLIEST = datetime(2025, 1, 1, tzinfo=UTC)
_ROLLOVER_S = 1024 * 7 * 86_400
# A sentence arrives up to a second after the time in it, which makes the clock look ahead.
_GOOD_OFFSET_S = (-0.5, 1.5)
_RECENT_FIXES = 5

_SENTENCE = re.compile(rb"\$[A-Z][\x20-\x29\x2b-\x7e]{2,}\*[0-9A-Fa-f]{2}")
# The last two are what pynmeagps lets slip on a sentence with too few fields.
_PARSE_ERRORS = (NMEAParseError, NMEAMessageError, NMEATypeError, AttributeError, IndexError)
# Not valid, estimated, entered by hand, simulated.
_MODES_WITHOUT_FIX = ("N", "E", "M", "S")

_NO_FIX = Fault("gps_no_fix", "has no fix", "give its antenna a view of the sky")
SILENT = Fault(
    "gps_silent", "sends nothing", "check its cable, and that gpsd or a console does not hold it"
)
NO_NMEA = Fault(
    "gps_no_nmea", "sends no valid NMEA", "check gps.baud, and that it is not in a binary mode"
)
NO_RMC = Fault("gps_no_rmc", "sends no RMC sentences, which carry the date", "switch them on")


class Tracker:
    """What a GPS has said lately. `now_s` is monotonic time and `system_s` is Unix time."""

    # A $ ends a line too, so that a cut sentence does not spoil the next.
    _boundary = re.compile(rb"[\r\n]|(?=\$)")
    _max_line_bytes = MAX_LINE_BYTES

    def __init__(self, now_s: float) -> None:
        self.skipped = 0
        """How many junk or cut lines have come."""
        self._line = b""
        self._started_s = now_s
        self._bytes_s = self._sentence_s = self._fix_s = float("-inf")
        self._position_deg: tuple[float, float] | None = None
        self._why_no_fix = _NO_FIX
        # GPS time minus monotonic time, which a step of the system clock leaves alone.
        self._leads_s: deque[float] = deque(maxlen=_RECENT_FIXES)

    def feed(self, data: bytes, now_s: float, system_s: float) -> None:
        """Take the bytes that have just arrived, in pieces of any size."""
        if not data:
            return
        self._bytes_s = now_s
        *lines, rest = self._boundary.split(self._line + data)
        self._line = rest[: self._max_line_bytes + 1]
        for line in filter(None, lines):
            if len(line) > self._max_line_bytes or not self._take_line(line, now_s, system_s):
                self.skipped += 1

    def location(self, now_s: float, system_s: float) -> Location:
        if now_s - self._sentence_s > STALE_S:
            return Location(fix="no_data")
        if self._position_deg is None or now_s - self._fix_s > STALE_S:
            return Location(fix="no_fix")
        return Location(
            fix="gps",
            latitude_deg=self._position_deg[0],
            longitude_deg=self._position_deg[1],
            # Delay only ever lowers a lead, so the highest is the truest.
            clock_offset_s=round(system_s - now_s - max(self._leads_s), 3),
        )

    def problem(self, now_s: float, system_s: float) -> Fault | None:
        """What to mend, with a cause that follows the words "the GPS"."""
        if now_s - self._fix_s > STALE_S:
            return self.why_silent(now_s) if now_s - self._started_s > STALE_S else None
        offset_s = self.location(now_s, system_s).clock_offset_s
        if offset_s is None:
            return self._why_no_fix
        if _GOOD_OFFSET_S[0] <= offset_s <= _GOOD_OFFSET_S[1]:
            return None
        side = "ahead" if offset_s > 0 else "behind"
        return Fault(
            "gps_clock",
            f"shows the system clock {abs(offset_s):,.0f} s {side}, so this node's epochs miss "
            "the others'",
            "set the clock with chrony or NTP",
        )

    def why_silent(self, now_s: float) -> Fault:
        """Why nothing has lately said whether there is a fix."""
        if now_s - self._bytes_s > STALE_S:
            return SILENT
        if now_s - self._sentence_s > STALE_S:
            return NO_NMEA
        return NO_RMC

    def _take_line(self, line: bytes, now_s: float, system_s: float) -> bool:
        """False for junk."""
        if (sentence := _parse(line)) is None:
            return False
        self._sentence_s = now_s
        if sentence.msgID == "RMC":
            self._take_fix(_position_deg(sentence), _stamp(sentence), now_s, system_s)
        return True

    def _take_fix(
        self,
        position_deg: tuple[float, float] | None,
        stamp: datetime | None,
        now_s: float,
        system_s: float,
    ) -> None:
        if now_s - self._fix_s > STALE_S or self._position_deg is None:
            self._leads_s.clear()
        self._fix_s = now_s
        self._position_deg, self._why_no_fix = None, _NO_FIX
        if position_deg is None or stamp is None:
            return
        if stamp < _EARLIEST or abs(system_s - stamp.timestamp() - _ROLLOVER_S) < 86_400:
            self._why_no_fix = Fault(
                "gps_date",
                f"gives the impossible date {stamp:%Y-%m-%d}",
                "if that lasts its week count has rolled over, so update its firmware, or set a "
                "fixed position in place of gps.port",
            )
            return
        self._position_deg = position_deg
        self._leads_s.append(stamp.timestamp() - now_s)


def _parse(line: bytes) -> NMEAMessage | None:
    if not _SENTENCE.fullmatch(line):
        return None
    try:
        return NMEAReader.parse(line)
    except _PARSE_ERRORS:
        return None


def _position_deg(rmc: NMEAMessage) -> tuple[float, float] | None:
    # A field that is empty comes as "", and one that is missing does not come at all.
    status, mode, latitude, north, longitude, east = (
        getattr(rmc, name, "") for name in ("status", "posMode", "lat", "NS", "lon", "EW")
    )
    if status != "A" or mode in _MODES_WITHOUT_FIX:
        return None
    if north not in ("N", "S") or east not in ("E", "W"):
        return None
    if not (isinstance(latitude, float) and isinstance(longitude, float)):
        return None
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 180 else None


def _stamp(rmc: NMEAMessage) -> datetime | None:
    day, time_of_day = getattr(rmc, "date", ""), getattr(rmc, "time", "")
    if isinstance(day, date) and isinstance(time_of_day, time):
        return datetime.combine(day, time_of_day, UTC)
    return None

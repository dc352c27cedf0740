"""The format, rate and centre that other programs write into a recording's name."""

import re
from collections import defaultdict
from dataclasses import dataclass

from bandwatch.units import parse_hz

_ENDINGS = {
    "cu8": (".cu8", ".data", ".complex16u"),
    "cs8": (".cs8", ".complex16s", ".c8"),
    "cs16": (".cs16", ".complex32s", ".c16"),
    "cf32": (".cf32", ".complex", ".cfile", ".fc32", "_fc.raw"),
}
_GQRX = re.compile(r"_(\d{1,12})_(\d{1,10})_fc\.raw$", re.ASCII)
# URH writes 433.92 MHz as 433_92MHz, or with its locale's comma.
_URH = re.compile(
    r"-(\d{1,9}(?:[_,.]\d{1,9})?[kmg]?)hz-(\d{1,9}(?:[_,.]\d{1,9})?[kmg]?)sps", re.ASCII
)
_KIWI = re.compile(r"\d{8}t\d{6}z_(\d{4,9})_(.*_)?iq\.wav$", re.ASCII)
# 433.92M, 250ksps, 434037000Hz, or 2M4 with the prefix as its decimal mark.
_VALUE = re.compile(
    r"(?<![a-z0-9])(?<!\d[.,])(\d{1,12})(?:([kmg])(\d{1,6})|(?:[.,](\d{1,9}))?([kmg]?))"
    r"(hz|sps)?(?![a-z0-9])",
    re.ASCII | re.IGNORECASE,
)
# Before a value: what may be its whole part, as in 433_92M, or a word that makes it a width.
_WHOLE_PART = re.compile(r"(?<![a-z0-9])(?<!\d[.,])([1-9]\d{0,3})[_ -]$", re.ASCII)
_WIDTH = re.compile(r"(?<![a-z])(bw|bandwidth|span|offset)[_ =-]$")
# The programs that write a centre in hertz: SDR#, HDSDR, SDRuno, SDR++ and SatDump.
_TOOL = re.compile(r"hz_(iq|rf)\b|^sdruno_|^baseband_\d+hz|sps_\d+hz", re.ASCII)
_DATE_OR_TIME = re.compile(r"20[0-3]\d[01]\d[0-3]\d|1[4-9]\d{8}(?<!000)", re.ASCII)
# A bare value above this is a centre. One below it, such as 2.4M, could be either.
_FASTEST_RATE_HZ = 20e6
# Amateur bands go by their wavelength in metres.
_BANDS_M = {2, 4, 6, 10, 12, 15, 17, 20, 30, 40, 60, 80, 160, 630, 2200}
# Nobody means these as metres, or as the fraction of another number.
_WELL_KNOWN_MHZ = {315, 345, 418, 433, 434, 868, 869, 915, 1090}


@dataclass(frozen=True)
class Hints:
    """What a file's name states. What it leaves open is None."""

    format: str | None
    rate_hz: float | None
    centre_hz: float | None

    def over(self, outer: "Hints") -> "Hints":
        """These hints, with those of the archive around the file where they say nothing."""
        return Hints(
            self.format or outer.format,
            self.rate_hz or outer.rate_hz,
            self.centre_hz or outer.centre_hz,
        )


def read_name(name: str, rate_hz: float | None = None) -> Hints:
    """What a file's name says without doubt. `rate_hz` is the rate in its header, if any."""
    written, name = name, name.lower()
    format = next((key for key, endings in _ENDINGS.items() if name.endswith(endings)), None)
    if match := _GQRX.search(name) or _URH.search(name):
        centre, rate = (parse_hz(re.sub("[_,]", ".", value)) for value in match.groups())
        return Hints(format, rate or None, centre or None)
    if match := _KIWI.match(name):
        return Hints(format, None, float(match[1]) or None)
    # Two plain numbers are more often a date and a time, unless the second is the known rate.
    match = re.search(rf"_([1-9][0-9]{{6,10}})_{rate_hz:.0f}[_. ]", name) if rate_hz else None
    if match and not _DATE_OR_TIME.fullmatch(match[1]):
        return Hints(format, rate_hz, float(match[1]))
    return Hints(format, *_rate_and_centre(written, rate_hz))


def _rate_and_centre(name: str, header_hz: float | None) -> tuple[float | None, float | None]:
    found: dict[str, set[float]] = defaultdict(set)
    for match in _VALUE.finditer(name):
        whole, mark, after_mark, fraction, prefix, unit = match.groups("")
        value_hz = parse_hz(f"{whole}.{after_mark or fraction}{mark or prefix}")
        if value_hz >= 1000 and (unit or mark or prefix):
            found[_meaning(match, value_hz)].add(value_hz)
    rates, centres, either = found["sps"] or found["rate"], found["centre"], found["either"]
    # A value in hertz that fits in the rate may be a bandwidth.
    widest_hz = header_hz or _only(rates) or _FASTEST_RATE_HZ
    in_hz = {hz for hz in found["hz"] if hz > widest_hz or _TOOL.search(name.lower())}
    centres |= in_hz
    centres = {hz for hz in centres if hz > _FASTEST_RATE_HZ} or centres
    # A value that could be either is whichever the rest of the name leaves open.
    if centre_hz := _only(centres):
        wavelength_m = 3e8 / centre_hz
        rates = rates or found["odd rate"] | {
            hz for hz in either if hz % 1e6 or abs(hz / 1e6 / wavelength_m - 1) > 0.15
        }
    elif rates and not (centres or found["doubtful"] or found["odd rate"]):
        centres = {hz for hz in either if hz % 1e6} if len(either) == 1 else set()
    if not found["sps"] and found["odd rate"] - rates and not centre_hz:
        rates = set()
    return _only(rates), _only(centres)


def _meaning(match: re.Match[str], value_hz: float) -> str:
    """What one value of a name may be, before the other values are weighed."""
    _, mark, _, fraction, prefix, unit = (part.lower() for part in match.groups(""))
    before = match.string[: match.start()].lower()
    if _WIDTH.search(before) and value_hz <= 5 * _FASTEST_RATE_HZ:
        return "width"
    if _may_be_split(match, before) or (re.search(r",\d{3}(k|hz|sps)", match[0].lower())):
        return "doubtful"
    if unit:
        return unit
    # 5G and 2.4G name a network or a band.
    if prefix == "g" and (not fraction or value_hz in (2.4e9, 5.8e9)):
        return "doubtful"
    if prefix == "m" and _may_be_metres(match, value_hz):
        return "doubtful"
    if value_hz > _FASTEST_RATE_HZ:
        return "centre"
    if (mark or prefix) != "k":
        return "either"
    # 12.5k is a channel's width, and 7074k a frequency on short wave.
    khz = value_hz / 1000
    if khz in (44.1, 62.5, 125) or (8 <= khz <= 3200 and (khz % 10 == 0 or khz % 4 == 0)):
        return "rate"
    return "odd rate" if khz > 30 else "doubtful"


def _may_be_split(match: re.Match[str], before: str) -> bool:
    """Whether the value may be the fraction of the number before it, as in 433_92M."""
    whole, mark, _, fraction, prefix, unit = (part.lower() for part in match.groups(""))
    if mark or fraction or len(whole) > 6 or not (earlier := _WHOLE_PART.search(before)):
        return False
    is_count = len(earlier[1]) <= 2
    if prefix == "k" and unit != "hz":
        return not (whole in ("250", "1024", "2048") or (is_count and int(whole) >= 100))
    return not (is_count and prefix == "m" and int(whole) in _WELL_KNOWN_MHZ)


def _may_be_metres(match: re.Match[str], value_hz: float) -> bool:
    """Whether a bare M may be a distance, a time or a band, rather than mega."""
    name, mhz, fraction = match.string, value_hz / 1e6, match[4] or ""
    if mhz in _WELL_KNOWN_MHZ or len(fraction) >= 2 or (fraction and value_hz > _FASTEST_RATE_HZ):
        return False
    if mhz in _BANDS_M and value_hz > _FASTEST_RATE_HZ:
        return True
    if name in (name.lower(), name.upper()):
        # The letter's case tells nothing, but people give distances in wholes and halves.
        return mhz % 0.5 == 0
    return match[5] == "m"


def _only(values: set[float]) -> float | None:
    return next(iter(values)) if len(values) == 1 else None

"""The format, rate and centre that other programs write into a recording's name."""

import re
from dataclasses import dataclass

from bandwatch.units import parse_hz

_ENDINGS = {
    "cu8": (".cu8", ".data", ".complex16u"),
    "cs8": (".cs8", ".complex16s"),
    "cs16": (".cs16", ".complex32s"),
    "cf32": (".cf32", ".complex", ".cfile", ".fc32", "_fc.raw"),
}
_GQRX = re.compile(r"_(\d{1,12})_(\d{1,10})_fc\.raw$", re.ASCII)
# URH writes 433.92 MHz as 433_92MHz, or with its locale's comma.
_URH = re.compile(
    r"-(\d{1,9}(?:[_,.]\d{1,9})?[kmg]?)hz-(\d{1,9}(?:[_,.]\d{1,9})?[kmg]?)sps", re.ASCII
)
# 433.92M, 250ksps, 434037000Hz, or 2M4 with the prefix as its decimal mark.
_VALUE = re.compile(
    r"(?<![a-z0-9])(?<!\d[.,])(\d{1,12})(?:([kmg])(\d{1,6})|(?:[.,](\d{1,9}))?([kmg]?))"
    r"(hz|sps)?(?![a-z0-9])",
    re.ASCII,
)
# A bare value above this is a centre. One below it, such as 2.4M, could be either.
_FASTEST_RATE_HZ = 20e6


@dataclass(frozen=True)
class Hints:
    """What a file's name states. What it leaves open is None."""

    format: str | None
    rate_hz: float | None
    centre_hz: float | None


def read_name(name: str, rate_hz: float | None = None) -> Hints:
    """What a file's name says without doubt. `rate_hz` is the rate in its header, if any."""
    name = name.lower()
    format = next((key for key, endings in _ENDINGS.items() if name.endswith(endings)), None)
    if match := _GQRX.search(name) or _URH.search(name):
        centre, rate = (parse_hz(re.sub("[_,]", ".", value)) for value in match.groups())
        return Hints(format, rate or None, centre or None)
    # Two plain numbers are more often a date and a time, unless the second is the known rate.
    if rate_hz and (match := re.search(rf"_([0-9]{{6,11}})_{rate_hz:.0f}[_. ]", name)):
        return Hints(format, rate_hz, float(match[1]))
    return Hints(format, *_rate_and_centre(name))


def _rate_and_centre(name: str) -> tuple[float | None, float | None]:
    found: dict[str, set[float]] = {key: set() for key in ("sps", "hz", "rate", "centre", "either")}
    for whole, mark, after_mark, fraction, prefix, unit in _VALUE.findall(name):
        prefix = mark or prefix
        value_hz = parse_hz(f"{whole}.{after_mark or fraction}{prefix}")
        if value_hz < 1000 or not (unit or prefix):
            continue
        slow = "rate" if prefix == "k" else "either"
        found[unit or ("centre" if value_hz > _FASTEST_RATE_HZ else slow)].add(value_hz)
    rates = found["sps"] or found["rate"]
    # A lesser value in hertz is a bandwidth.
    centres = found["centre"] | ({max(found["hz"])} if found["hz"] else set())
    centres = {hz for hz in centres if hz > _FASTEST_RATE_HZ} or centres
    # A value that could be either is whichever the rest of the name leaves open.
    if rates:
        centres = centres if found["hz"] else centres | found["either"]
    elif centres:
        rates = found["either"]
    return _only(rates), _only(centres)


def _only(values: set[float]) -> float | None:
    return next(iter(values)) if len(values) == 1 else None

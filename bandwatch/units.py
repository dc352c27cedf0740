"""Frequencies as people type them, and decibels."""

import math
import re
from decimal import Decimal

from bandwatch.errors import InputError

_FREQUENCY = re.compile(
    r"([+-]?(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:e[+-]?\d{1,2})?)\s*([kmg]?)(?:hz|s/s|sps)?",
    re.IGNORECASE | re.ASCII,
)
# Nobody tunes in millihertz, so a small m is mega too.
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_SILENCE_DB = -200.0


def parse_hz(text: str) -> float:
    """Read a frequency or a sample rate such as `433.92M`, `250 kHz` or `2.048e6`."""
    match = _FREQUENCY.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if not match:
        raise InputError(
            f"{text[:40]!r} is not a frequency", "write it like 433.92M, 250k or 48000"
        )
    return float(Decimal(match[1]) * _PREFIXES[match[2].lower()])


def format_hz(value_hz: float) -> str:
    """Write a frequency in the short form that `parse_hz` reads."""
    for prefix in "GMk":
        scale = _PREFIXES[prefix.lower()]
        if abs(value_hz) >= scale:
            return f"{value_hz / scale:.10g}{prefix}"
    return f"{value_hz:.10g}"


def to_db(power_ratio: float) -> float:
    """Decibels of a power ratio. Zero gives -200 dB, so that the result is always finite."""
    return max(10 * math.log10(power_ratio), _SILENCE_DB) if power_ratio > 0 else _SILENCE_DB


def from_db(value_db: float) -> float:
    """The power ratio of a value in decibels."""
    return math.pow(10, value_db / 10)

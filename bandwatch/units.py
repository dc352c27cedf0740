"""Frequencies as people type them, decibels, and lengths of time."""

import contextlib
import math

from bandwatch.errors import InputError
from bandwatch.quantities import HERTZ, format_hz

__all__ = ["format_hz", "from_db", "parse_hz", "to_db"]

HOUR_S, DAY_S = 3600, 86_400
_SILENCE_DB = -200.0


def parse_hz(text: str) -> float:
    """Read a frequency or a sample rate such as `433.92M`, `250 kHz` or `2.048e6`."""
    with contextlib.suppress(InputError):
        if math.isfinite(value_hz := HERTZ.read(text)):
            return value_hz
    raise InputError(f"{text[:40]!r} is not a frequency", "write it like 433.92M, 250k or 48000")


def to_db(power_ratio: float) -> float:
    """Decibels of a power ratio. Zero gives -200 dB, so that the result is always finite."""
    return max(10 * math.log10(power_ratio), _SILENCE_DB) if power_ratio > 0 else _SILENCE_DB


def from_db(value_db: float) -> float:
    """The power ratio of a value in decibels."""
    return math.pow(10, value_db / 10)

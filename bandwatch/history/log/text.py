"""For reading the log: times as users write them, and CSV cells that stay text."""

import re
from datetime import UTC, datetime

from bandwatch.errors import InputError

_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_AMOUNT = re.compile(r"(\d{1,12}(?:\.\d*)?)\s*(s|m|min|h|d|w)?", re.ASCII)


def parse_time_s(label: str, text: str, now_s: float) -> float:
    """An age, an ISO date or Unix seconds. `label` names the value in an error."""
    if match := _AMOUNT.fullmatch(text.strip().lower()):
        amount, unit = float(match[1]), match[2]
        return now_s - amount * _UNITS_S[unit] if unit else amount
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise InputError(
            f"{label}: {text[:40]!r} is not a time",
            "write an age like 15m, 2h or 7d, a date like 2026-03-01T12:00, or Unix seconds",
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def csv_cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    # A spreadsheet would run these as formulas.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value

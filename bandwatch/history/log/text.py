"""For reading the log: times as users write them, and CSV cells that stay text."""

import contextlib
import re
from datetime import UTC, datetime

from bandwatch.errors import InputError
from bandwatch.quantities import SECONDS
from bandwatch.units import DAY_S

_MAX_LENGTH = 100
_MONTHS = "january february march april may june july august september october november december"
_COMPACT = re.compile(r"((?:19[7-9]|20\d)\d{5})(?:[t _-]?(\d{4}|\d{6}))?", re.ASCII)
_CLOCK = re.compile(r"(.+?)(?:,? |t|_)(\d\d?)(:\d\d[\d:.]*) ?([ap]m)? ?(z|[+-][\d:]+)?", re.ASCII)


def parse_time_s(label: str, text: str, now_s: float) -> float:
    """An age, a date, or Unix seconds. `label` names the value in an error."""
    plain = " ".join(text.lower().split()).removesuffix("utc").removesuffix("gmt").strip()
    try:
        if len(plain) <= _MAX_LENGTH:
            return _time_s(plain, now_s)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"{label}: {text[:40]!r} is not a time",
        "write an age like 15m, 2h or 7d, a date like 2026-03-01T12:00, or Unix seconds",
    )


def _time_s(text: str, now_s: float) -> float:
    midnight_s = now_s - now_s % DAY_S
    named = {"now": now_s, "today": midnight_s, "yesterday": midnight_s - DAY_S}
    if text in named:
        return named[text]
    if match := _COMPACT.fullmatch(text):
        return _iso_s(f"{match[1]}T{match[2] or '00'}")
    if re.fullmatch(r"\d{1,12}(\.\d*)?", text, re.ASCII):
        return float(text)
    if re.fullmatch(r"1\d{12}", text, re.ASCII):
        return int(text) / 1000
    with contextlib.suppress(ValueError):
        return _iso_s(text)
    age = text.removesuffix(" ago").removeprefix("-")
    if age[:1].isdigit() and age[-1].isalpha():
        with contextlib.suppress(InputError):
            return now_s - SECONDS.read(age)
    if not (match := _CLOCK.fullmatch(text)):
        return _iso_s(_iso_date(text))
    day, hour, rest, half, zone = match.groups("")
    if half and not 1 <= int(hour) <= 12:
        raise ValueError(text)
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    return _iso_s(f"{_iso_date(day)}T{hours:02}{rest}{zone}")


def _iso_s(text: str) -> float:
    moment = datetime.fromisoformat(text.upper())
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _iso_date(text: str) -> str:
    """From 2026/3/1, 1.3.2026, 1 March 2026, Mar 1st, 2026, or a month such as 2026-03."""
    parts = re.split(r"[-/., ]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    years = [part for part in parts if re.fullmatch(r"\d{4}", part)]
    months = {
        part: str(number)
        for part in parts
        for number, name in enumerate(_MONTHS.split(), 1)
        if len(part) >= 3 and name.startswith(part)
    }
    rest = [part for part in parts if part not in years and part not in months]
    (year,) = years
    if months or parts[0] == year:
        ordered = [*months.values(), *rest]
        month, day = map(int, ordered if len(ordered) > 1 else [*ordered, "1"])
    else:
        day, month = map(int, rest)
        # Dates with points put the day first. With other marks, the custom varies.
        if "." not in text and day != month and max(day, month) <= 12:
            raise InputError(
                "the day and the month could be either way round",
                f"write {year}-{month:02}-{day:02} or {year}-{day:02}-{month:02}",
            )
        if month > 12:
            day, month = month, day
    return f"{year}-{month:02}-{day:02}"


def csv_cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    # A spreadsheet would run these as formulas.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value

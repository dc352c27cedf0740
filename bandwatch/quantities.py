"""Numbers as people type them: with a unit, a prefix or thousands separators.

A setting's or a flag's name ends in its unit, so the name says which forms it takes.
"""

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from bandwatch.errors import InputError

_MAX_LENGTH = 100
_PLAIN = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}\N{MICRO SIGN}\u03bc", "--'uu"
)
_AMOUNT = re.compile(r"([+-]?) ?(\.?\d(?:[\d.,'_]| (?=\d))*)(e[+-]?\d{1,2})? ?(\D*)", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.' ])\d{3}(?:\1\d{3})*(\.\d+)?")
_RATIO = re.compile(r"1 ?(?:/|in) ?([1-9].*)")
_TERM = re.compile(r"\d+(?:\.\d+)? ?[a-z]+ ?")


@dataclass(frozen=True)
class Quantity:
    """One kind of number, and the units in which it may be written."""

    noun: str
    example: str
    unit: str
    """What a bare number counts, as it is printed after one."""
    scales: Mapping[str, Fraction]
    whole: bool = False

    def read(self, text: str) -> float:
        """The value in `unit`. The error never repeats the text, which may be a secret."""
        with contextlib.suppress(ValueError):
            return int(text) if self.whole else float(text)
        plain = " ".join(text.lower().translate(_PLAIN).split())
        value = self._exact(plain) if len(plain) <= _MAX_LENGTH else None
        if value is None or (self.whole and value.denominator != 1):
            comma = ", with a point as its decimal mark" if re.search(r"\d,\d", plain) else ""
            raise InputError(f"expected {self.noun}{comma}", code="number")
        return int(value) if self.whole else float(value)

    def describe(self, low: float | None, high: float | None, *, open_ends: str = "") -> str:
        """The noun with its range. `open_ends` holds "(" or ")" for an end that is left out."""
        least, most = (
            "" if end is None or math.isinf(end) else self.write(end) for end in (low, high)
        )
        if least and most and not open_ends:
            return f"{self.noun} from {least} to {most}"
        above = least and f"{'above' if '(' in open_ends else 'of at least'} {least}"
        below = most and f"{'below' if ')' in open_ends else 'up to'} {most}"
        return f"{self.noun} {' and '.join(filter(None, (above, below)))}".strip()

    def example_within(self, low: float | None, high: float | None, usual: object = None) -> str:
        """Something to type that lies in the range: the `usual` value, if there is one."""
        if isinstance(usual, int | float) and usual:
            return f"{usual:g} or {usual * 100:g}%" if self is SHARE else self.write(usual)
        value = self.read(self.example)
        if high is not None and value > high:
            return self.write(high)
        return self.write(low) if low is not None and value < low else self.example

    def write(self, value: float) -> str:
        if self.unit == "Hz":
            return format_hz(value)
        return f"{value if isinstance(value, int) else format(value, '.10g')} {self.unit}".strip()

    def _exact(self, text: str) -> Fraction | None:
        if self is SHARE and (ratio := _RATIO.fullmatch(text)):
            total = COUNT._exact(ratio[1])
            return 1 / total if total else None
        if match := _AMOUNT.fullmatch(text):
            sign, digits, exponent, unit = match.groups("")
            scale = self.scales.get(unit.replace(" ", "")) if unit else Fraction(1)
            # No decimal mark is meant where a fraction would make no sense.
            digits = _ungrouped(digits, scale == 1 and (self.whole or self.unit == "Hz"))
            if scale is None or (scale < 0 and sign):
                return None
            with contextlib.suppress(ValueError):
                return Fraction(sign + digits + exponent) * scale
        elif "min" in self.scales and not _TERM.sub("", text):
            terms = [self._exact(term.strip()) for term in _TERM.findall(text)]
            if terms and None not in terms:
                return sum(filter(None, terms), Fraction())
        return None


def _ungrouped(digits: str, whole: bool) -> str:
    """Drop thousands separators, unless the only one could be a decimal mark, as in 2,048M."""
    if match := _GROUPED.fullmatch(digits):
        mark, several = match[1], digits.count(match[1]) > 1
        if mark == ".":
            return digits.replace(".", "") if several and not match[2] else digits
        if mark != "," or several or match[2] or whole:
            return digits.replace(mark, "")
    return digits


def format_hz(value_hz: float) -> str:
    """Write a frequency in the short form that is read back."""
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value_hz) >= scale:
            return f"{value_hz / scale:.10g}{prefix}"
    return f"{value_hz:.10g}"


def _scales(spellings: Mapping[str, int | Fraction], per: int = 1) -> dict[str, Fraction]:
    return {word: Fraction(n) / per for words, n in spellings.items() for word in words.split()}


def _duration(unit: str, unit_s: int, example: str) -> Quantity:
    spellings: dict[str, int | Fraction] = {
        "us": Fraction(1, 10**6),
        "ms msec millisecond milliseconds": Fraction(1, 1000),
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86_400,
        "w wk week weeks": 604_800,
        "y yr year years": 365 * 86_400,
    }
    return Quantity("a duration", example, unit, _scales(spellings, unit_s))


def _with_prefixes(*units: str) -> dict[str, Fraction]:
    # Nobody tunes in millihertz, so a small m is mega too.
    prefixes = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
    return {p + unit: Fraction(scale) for p, scale in prefixes.items() for unit in ("", *units)}


def _angle(positive: str, negative: str) -> Quantity:
    ways = {"": 1, positive: 1, negative: -1}
    scales = {d + w: Fraction(n) for d in ("", "°", "deg", "degrees") for w, n in ways.items()}
    return Quantity("an angle in decimal degrees", "48.137", "", scales)


NUMBER = Quantity("a number", "0.5", "", {})
COUNT = Quantity(
    "a whole number", "8", "", _with_prefixes("samples", "windows", "epochs", "baud"), whole=True
)
HERTZ = Quantity("a frequency", "433.92M", "Hz", _with_prefixes("hz", "s/s", "sps", "sa/s"))
SECONDS = _duration("s", 1, "2 min")
DECIBELS = Quantity("a level", "3 dB", "dB", _scales({"db": 1}))
SHARE = Quantity("a share", "1%", "", _scales({"% percent": 1}, 100))
PPM = Quantity("a correction", "1.5 ppm", "ppm", _scales({"ppm": 1}))
_SIZES = {"b bytes": 1, "k kb": 10**3, "m mb": 10**6, "g gb": 10**9, "t tb": 10**12}
_SIZES |= {"kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
_DISTANCES = {"m metre metres meter meters": 1, "km": 1000}
_DAILY = Quantity("a number a day", "1/day", "", _scales({"/d /day perday aday": 1}))
# The first ending that fits a name counts.
_BY_ENDING = {
    "dbm_hz": Quantity("a noise density", "-174", "dBm/Hz", _scales({"dbm dbm/hz": 1})),
    "rate_hz sample_rate": replace(HERTZ, noun="a sample rate", example="250k"),
    "width_hz gap_hz": replace(HERTZ, noun="a width", example="25k"),
    "offset_hz": replace(HERTZ, noun="an offset", example="-30k"),
    "hz frequency": HERTZ,
    "per_s": Quantity("a number a second", "100/s", "", _scales({"/s /sec persecond hz": 1})),
    "per_day a_day": _DAILY,
    "s seconds": SECONDS,
    "hours": _duration("h", 3600, "48 h"),
    "days": _duration("days", 86_400, "31 days"),
    "db": DECIBELS,
    "dbfs": Quantity("a level", "-30 dBFS", "dBFS", _scales({"db dbfs": 1})),
    "mb": Quantity("a size", "64 MB", "MB", _scales(_SIZES, 10**6)),
    "m": Quantity("a distance", "1.5 km", "m", _scales(_DISTANCES)),
    "latitude_deg": _angle("n", "s"),
    "longitude_deg": _angle("e", "w"),
    "pfa found share correlation": SHARE,
    "ppm": PPM,
}


def quantity_of(name: str, *, whole: bool = False) -> Quantity:
    """What a setting or a flag such as `calibrate_s` or `--snr-db` measures."""
    words = "_" + re.sub(r"\W", "_", name.lower())
    for endings, quantity in _BY_ENDING.items():
        if words.endswith(tuple(f"_{ending}" for ending in endings.split())):
            return COUNT if whole and quantity is not PPM else quantity
    return COUNT if whole else NUMBER

"""A request's parameters, checked. Each refusal becomes a 400 that names the fix."""

import contextlib
import difflib
import math
import re
import time
from collections.abc import Sequence
from typing import NamedTuple, TypeVar, get_args

from starlette.requests import Request

from bandwatch.errors import InputError
from bandwatch.history.log import Query
from bandwatch.history.log.text import parse_time_s
from bandwatch.messages import State
from bandwatch.names import check_name
from bandwatch.quantities import HERTZ

_Word = TypeVar("_Word", bound=str)


class Frequencies(NamedTuple):
    """A range to select by. Where the tuning is unknown, an offset stands for the frequency."""

    low_hz: float = -math.inf
    high_hz: float = math.inf

    def overlap(self, centre_hz: float, width_hz: float) -> bool:
        return self.low_hz - width_hz / 2 <= centre_hz <= self.high_hz + width_hz / 2


class Parameters:
    """Reads a request's query string, and refuses what the route does not know."""

    def __init__(self, request: Request, *known: str) -> None:
        self.given: dict[str, str] = {}
        self.now_s = time.time()
        for key, value in request.query_params.multi_items():
            if key not in known:
                close = difflib.get_close_matches(key[:40], known, 1)
                fix = f"did you mean {close[0]!r}?" if close else f"use {', '.join(known)}"
                raise InputError(
                    f"unknown parameter {key[:40]!r}", f"{fix if known else 'drop it'}"
                )
            if key in self.given:
                raise InputError(f"{key} is given twice", "give it once")
            self.given[key] = value

    def name(self, key: str) -> str | None:
        try:
            return check_name(self.given[key]) if key in self.given else None
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def required_name(self, key: str) -> str:
        if (name := self.name(key)) is None:
            raise InputError(f"{key} is missing", f"add ?{key}=NAME")
        return name

    def word(self, key: str, words: Sequence[_Word]) -> _Word | None:
        if key not in self.given:
            return None
        for word in words:
            if word == self.given[key].lower():
                return word
        raise InputError(f"{key}: write {' or '.join(words)}, not {self.given[key][:40]!r}")

    def count(self, key: str, default: int, most: int) -> int:
        text = self.given.get(key, str(default))
        if not re.fullmatch(r"[0-9]{1,9}", text) or not 1 <= int(text) <= most:
            raise InputError(f"{key}: write a whole number from 1 to {most}, not {text[:40]!r}")
        return int(text)

    def flag(self, key: str) -> bool | None:
        word = self.word(key, ("true", "false"))
        return None if word is None else word == "true"

    def number(self, key: str) -> int | None:
        text = self.given.get(key)
        if text is not None and not re.fullmatch(r"[0-9]{1,18}", text):
            raise InputError(f"{key}: write a whole number, not {text[:40]!r}")
        return None if text is None else int(text)

    def frequencies(self) -> Frequencies:
        edges_hz = {}
        for key in self.given.keys() & {"low", "high"}:
            text, hz = self.given[key], math.nan
            with contextlib.suppress(InputError):
                hz = HERTZ.read(text)
            if not math.isfinite(hz):
                raise InputError(f"{key}: write a frequency like 433.92M, not {text[:40]!r}")
            edges_hz[f"{key}_hz"] = hz
        frequencies = Frequencies(**edges_hz)
        if frequencies.low_hz > frequencies.high_hz:
            raise InputError("low is above high", "swap them")
        return frequencies

    def time_s(self, key: str) -> float | None:
        if key not in self.given:
            return None
        # An unescaped + in a time zone arrives as a space.
        text = re.sub(r"(T[\d:.]+) (\d\d(?::?\d\d)?)$", r"\1+\2", self.given[key])
        return parse_time_s(key, text, self.now_s)

    def query(self) -> Query:
        since_s, until_s = self.time_s("since"), self.time_s("until")
        if since_s is not None and until_s is not None and since_s > until_s:
            raise InputError("since is after until", "swap them")
        return Query(since_s, until_s, self.name("channel"), self.word("state", get_args(State)))

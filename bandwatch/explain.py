"""Says in plain words why a model refused a value, so that no validator's text reaches a user."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from bandwatch.quantities import quantity_of

_QUOTED = re.compile(r""" ?(?<!\w)('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")
_LISTS = (tuple, list, set, frozenset)


@dataclass(frozen=True)
class Explanation:
    """One refused value. It holds no text of the input, which may be a secret, except keys."""

    place: str
    """Such as `channels.width_hz (entry 2)`. It is empty for the input as a whole."""
    cause: str
    example: str | None

    @property
    def advice(self) -> str:
        """The cause, and an example for someone who typed the value."""
        if self.example is None or ", like " in self.cause or self.cause.endswith("?"):
            return self.cause
        return f"{self.cause}; write it like {self.example}"

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


def explain(model: Any, problem: ErrorDetails) -> Explanation:
    """`problem` is one of the errors from validating `model`, a class or a type that holds one."""
    keys = [part for part in problem["loc"] if isinstance(part, str)]
    entries = ", ".join(str(part + 1) for part in problem["loc"] if isinstance(part, int))
    place = ".".join(keys)[:80].encode("unicode_escape").decode()
    if entries:
        place = f"{place} (entry {entries})" if place else f"entry {entries}"
    parts, field = _parts_at(model, problem["loc"])
    expected, example = _expected(keys[-1] if keys else "", parts, field)
    if field and field.examples:
        example = field.examples[0]
    return Explanation(place, _cause(problem, expected), example)


def _cause(problem: ErrorDetails, expected: str) -> str:
    kind, given, context = problem["type"], problem.get("input"), problem.get("ctx", {})
    if kind == "value_error":
        text = str(context["error"])
        text = _QUOTED.sub("", text) if isinstance(given, str) else text
        return f"the value{text}" if text.startswith((" ", ":")) else text
    if kind == "json_invalid":
        where = re.search(r"line \d+ column \d+", str(context.get("error")))
        return f"not JSON, at {where[0]}" if where else "not JSON"
    if kind == "missing":
        return f"is missing: expected {expected}"
    if kind == "extra_forbidden":
        return "is not a known key"
    if kind in ("too_long", "string_too_long"):
        things = "entries" if kind == "too_long" else "characters"
        return f"is over the limit of {context['max_length']:,} {things}"
    if kind in ("too_short", "string_too_short"):
        return "is too short" if given else "is empty"
    is_number = isinstance(given, float) or (type(given) is int and abs(given) < 10**20)
    # Only a number in a number's place is repeated: anything else may be a misplaced secret.
    shown = is_number and kind.startswith(("greater", "less", "finite", "int_"))
    return f"expected {expected}" + (f", not {given:.12g}" if shown else "")


def _unwrapped(kind: Any) -> Iterator[Any]:
    """The types that `kind` allows, and the constraints on them."""
    if isinstance(kind, FieldInfo):
        yield from kind.metadata
    elif get_origin(kind) in (None, Literal, dict, *_LISTS):
        yield kind
    else:
        for each in get_args(kind):
            yield from _unwrapped(each)


def _is_model(part: Any) -> bool:
    return isinstance(part, type) and issubclass(part, BaseModel)


def _parts_at(model: Any, path: tuple[int | str, ...]) -> tuple[list[Any], FieldInfo | None]:
    parts, field = list(_unwrapped(model)), None
    for step in path:
        if isinstance(step, int):
            items = next((get_args(p) for p in parts if get_origin(p) in _LISTS), (Any,))
            parts = list(_unwrapped(items[0 if ... in items else min(step, len(items) - 1)]))
            continue
        fields = {n: f for part in parts if _is_model(part) for n, f in part.model_fields.items()}
        field = next((f for name, f in fields.items() if step in (name, f.alias)), None)
        parts = [*_unwrapped(field.annotation), *field.metadata] if field else []
    return parts, field


def _expected(name: str, parts: list[Any], field: FieldInfo | None) -> tuple[str, str | None]:
    """What belongs in a place, and an example of it."""
    usual = field.default if field else None
    for part in parts:
        if part is bool:
            return "true or false", "true"
        if part is int or part is float:
            return _expected_number(name, parts, usual)
        if get_origin(part) is Literal:
            *others, last = words = [str(word) for word in get_args(part)]
            return f"{', '.join(others)} or {last}" if others else last, words[0]
        if part is Path:
            return "a path in quotes", '"/etc/bandwatch/file"'
        if part is str:
            return "text in quotes", f'"{usual}"' if isinstance(usual, str) else '"roof-1"'
        if get_origin(part) in _LISTS:
            return "a list in square brackets", None
        if _is_model(part) or get_origin(part) is dict:
            return "a table of keys and values", None
    return "another kind of value", None


def _expected_number(name: str, parts: list[Any], usual: object) -> tuple[str, str]:
    ends = {
        end: getattr(part, end)
        for part in parts
        for end in ("ge", "gt", "le", "lt")
        if getattr(part, end, None) is not None
    }
    low, high = ends.get("ge", ends.get("gt")), ends.get("le", ends.get("lt"))
    quantity = quantity_of(name, whole=int in parts)
    open_ends = "(" * ("gt" in ends) + ")" * ("lt" in ends)
    described = quantity.describe(low, high, open_ends=open_ends)
    return described, quantity.example_within(low, high, usual)

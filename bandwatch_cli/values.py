"""The values of flags that are no settings: read as settings are, or refused with an example."""

import math
from typing import Any

import click

from bandwatch.errors import InputError
from bandwatch.quantities import quantity_of


def _flag(param: click.Parameter | None) -> str:
    return param.opts[0] if param else "the value"


class _Number(click.ParamType):  # type: ignore[type-arg]
    """A number in the unit that ends the flag's name, or else `called`."""

    name = "number"
    min: Any = None
    max: Any = None
    min_open = max_open = whole = False
    called: str | None = None

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        quantity = quantity_of(self.called or _flag(param), whole=self.whole)
        example = quantity.example_within(self.min, self.max, param and param.default)
        fix = f"write it like {example}"
        try:
            number = quantity.read(str(value))
        except InputError as error:
            raise InputError(f"{_flag(param)}: {error}", fix) from None
        if isinstance(number, float) and math.isnan(number):
            raise InputError(f"{_flag(param)}: nan is not a number", fix)
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        left_out = [
            end for end, is_open in ((low, self.min_open), (high, self.max_open)) if is_open
        ]
        if not low <= number <= high or number in left_out:
            open_ends = "(" * self.min_open + ")" * self.max_open
            expected = quantity.describe(self.min, self.max, open_ends=open_ends)
            raise InputError(f"{_flag(param)}: expected {expected}, not {str(number)[:40]}", fix)
        return number


class NumberRange(_Number, click.FloatRange):
    """A flag's range of numbers. Unlike Click's own, it takes units and refuses NaN."""


class _Choice(click.Choice):  # type: ignore[type-arg]
    """One of a few words."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return super().convert(value.strip() if isinstance(value, str) else value, param, ctx)
        except click.BadParameter:
            words = [str(choice) for choice in self.choices]
            raise InputError(
                f"{_flag(param)}: expected one of {', '.join(words)}", f"write it like {words[0]}"
            ) from None


def take_typed_values(command: click.Command) -> None:
    """Replace Click's numbers and choices in a command and its subcommands, so none is missed."""
    for param in command.params:
        if isinstance(param.type, click.Tuple):
            names = (param.metavar or "").split() + [""] * param.nargs
            param.type = click.Tuple(list(map(_replacement, param.type.types, names)))
        else:
            param.type = _replacement(param.type)
    for subcommand in getattr(command, "commands", {}).values():
        take_typed_values(subcommand)


def _replacement(kind: Any, called: str | None = None) -> Any:
    if isinstance(kind, click.Choice):
        return _Choice(kind.choices, kind.case_sensitive)
    number: _Number
    if isinstance(kind, click.IntRange | click.FloatRange):
        number = NumberRange(kind.min, kind.max, kind.min_open, kind.max_open)
    elif kind in (click.INT, click.FLOAT):
        number = _Number()
    else:
        return kind
    number.name, number.called = kind.name, called
    number.whole = kind.name.startswith("integer")
    return number

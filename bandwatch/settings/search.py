"""The search for emissions, and frequencies that the user knows about: `[search]`."""

from typing import Any

from pydantic import Field, model_validator

from bandwatch.settings.fields import Hz, Section

MAX_MARKS = 1000


class Mark(Section):
    """A frequency that the user has identified, written `FREQUENCY` or `FREQUENCY:WIDTH`."""

    frequency_hz: Hz = Field(gt=0, le=1e12)
    width_hz: Hz = Field(default=0, ge=0, le=1e9)

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if isinstance(value, str):
            frequency, _, width = value.partition(":")
            return {"frequency_hz": frequency, "width_hz": width or 0}
        return {"frequency_hz": value} if isinstance(value, int | float) else value


class Search(Section):
    """Whether a node searches for emissions, and what it makes of lines that are always there."""

    enabled: bool = True
    spurs: tuple[Mark, ...] = Field(default=(), max_length=MAX_MARKS)
    transmitters: tuple[Mark, ...] = Field(default=(), max_length=MAX_MARKS)

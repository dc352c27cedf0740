"""The search for emissions, and frequencies that the user knows about: `[search]`."""

from typing import Any

from pydantic import Field, model_validator

from bandwatch.settings.fields import FrequencyHz, Number, Section, SpanHz

MAX_MARKS = 1000
_EXAMPLES = ['["433.95M", "434.1M:5k"]']


class Mark(Section):
    """A frequency that the user has identified, written `FREQUENCY` or `FREQUENCY:WIDTH`."""

    frequency_hz: FrequencyHz = Field(gt=0, le=1e12)
    width_hz: SpanHz = Field(default=0, ge=0, le=1e9)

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
    spurs: tuple[Mark, ...] = Field(default=(), max_length=MAX_MARKS, examples=_EXAMPLES)
    transmitters: tuple[Mark, ...] = Field(default=(), max_length=MAX_MARKS, examples=_EXAMPLES)
    save_iq_mb: Number = Field(default=0, ge=0, le=1e7)

"""Whole bands, and how a node moves between them: `[[bands]]` and `[hopping]`."""

import math
from typing import Any, Self

from pydantic import Field, model_validator

from bandwatch.errors import InputError
from bandwatch.names import Name
from bandwatch.settings.fields import FrequencyHz, Number, Section, SpanHz
from bandwatch.settings.sensing import Channel
from bandwatch.units import format_hz

# A raster such as 8.333k is typed with few digits, which must not cost a band its last channel.
_ROUNDING_CHANNELS = 0.01


class Band(Section):
    """A stretch of spectrum that is cut into channels, from its lower edge up."""

    name: Name | None = None
    start_hz: FrequencyHz = Field(gt=0, le=1e12)
    stop_hz: FrequencyHz = Field(gt=0, le=1e12)
    raster_hz: SpanHz = Field(ge=1, le=1e9, examples=['"25k"'])
    width_hz: SpanHz | None = Field(default=None, gt=0, le=1e9)
    share: Number | None = Field(default=None, gt=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        name, _, rest = value.rpartition("=")
        place, at, share = rest.partition("@")
        if len(parts := place.split(":")) != 3:
            raise InputError("write [NAME=]START:STOP:RASTER[@SHARE], like 446M:446.2M:12.5k")
        edges = dict(zip(("start_hz", "stop_hz", "raster_hz"), parts, strict=True))
        return {"name": name or None, **edges, "share": share if at else None}

    @model_validator(mode="after")
    def _holds_channels(self) -> Self:
        if self.stop_hz <= self.start_hz:
            raise InputError("give the lower edge first, like 446M:446.2M:12.5k")
        if self.count < 1:
            raise InputError("the raster must fit between the edges, like 446M:446.2M:12.5k")
        if self.width_hz and self.width_hz > self.raster_hz:
            raise InputError("width_hz must be at most raster_hz, like 20k on a raster of 25k")
        return self

    @property
    def label(self) -> str:
        """Its name, or else its edges."""
        return self.name or f"{format_hz(self.start_hz)}:{format_hz(self.stop_hz)}"

    @property
    def count(self) -> int:
        """How many whole channels it holds."""
        return math.floor((self.stop_hz - self.start_hz) / self.raster_hz + _ROUNDING_CHANNELS)

    def channels(self) -> tuple[Channel, ...]:
        return tuple(
            Channel.model_construct(
                frequency_hz=float(round(self.start_hz + (index + 0.5) * self.raster_hz)),
                width_hz=self.width_hz or self.raster_hz,
            )
            for index in range(self.count)
        )


class Hopping(Section):
    """The part of the schedule that does not follow from the channels."""

    settle_s: Number = Field(default=0.25, ge=0.01, le=60)

"""A node's hardware: `[radio]` and `[gps]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bandwatch.errors import InputError
from bandwatch.settings.fields import ANY_CASE, Count, Hz, Number, Section


class Radio(Section):
    """Which radio to open, and how to tune it."""

    source: str = Field(default="rtlsdr", min_length=1)
    rate_hz: Hz = Field(default=2_048_000, ge=1000, le=1e9)
    centre_hz: Hz = Field(default=433_920_000, ge=0, le=1e12)
    gain_db: Number = Field(default=29.7, ge=-10, le=100)
    ppm: Count = Field(default=0, ge=-488, le=488)
    bias_tee: bool = False
    direct_sampling: Annotated[Literal["off", "i", "q"], ANY_CASE] = "off"
    format: Annotated[Literal["cu8", "cs8", "cs16", "cf32"], ANY_CASE] | None = None


class Gps(Section):
    """A GPS receiver, a fixed position, or both."""

    port: str | None = None
    baud: Count = Field(default=9600, ge=300, le=4_000_000)
    latitude_deg: Number | None = Field(default=None, ge=-90, le=90)
    longitude_deg: Number | None = Field(default=None, ge=-180, le=180)

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise InputError("a fixed position needs both latitude_deg and longitude_deg")
        return self

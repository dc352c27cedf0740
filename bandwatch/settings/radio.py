"""A node's hardware: `[radio]` and `[gps]`."""

import logging
import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from bandwatch.errors import InputError
from bandwatch.settings.fields import (
    ANY_CASE,
    CentreHz,
    Count,
    Number,
    RateHz,
    Section,
    read_number,
)

_MAX_PPM = 488

_log = logging.getLogger(__name__)


class Radio(Section):
    """Which radio to open, and how to tune it."""

    source: str = Field(default="rtlsdr", min_length=1)
    rate_hz: RateHz = Field(default=2_048_000, ge=1000, le=1e9)
    centre_hz: CentreHz = Field(default=433_920_000, ge=0, le=1e12)
    gain_db: Number = Field(default=29.7, ge=-10, le=100)
    ppm: int = Field(default=0, ge=-_MAX_PPM, le=_MAX_PPM)
    bias_tee: bool = False
    direct_sampling: Annotated[Literal["off", "i", "q"], ANY_CASE] = "off"
    retune_s: Number | None = Field(default=None, ge=0, le=5, examples=["0.16"])
    format: Annotated[Literal["cu8", "cs8", "cs16", "cf32"], ANY_CASE] | None = None

    @field_validator("gain_db", mode="before")
    @classmethod
    def _fixed_gain(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() in ("auto", "automatic", "agc"):
            raise InputError(
                "the gain must be fixed: automatic gain moves the noise floor away from its "
                "calibration, so the false-alarm rate would not hold"
            )
        return value

    @field_validator("ppm", mode="before")
    @classmethod
    def _whole_ppm(cls, value: Any, info: ValidationInfo) -> Any:
        ppm = read_number(value, info)
        if not (isinstance(ppm, float) and abs(ppm) <= _MAX_PPM):
            return ppm
        whole = int(ppm + math.copysign(0.5, ppm))
        if whole != ppm:
            _log.info("the driver takes whole ppm, so %g is rounded to %d", ppm, whole)
        return whole


class Gps(Section):
    """A GPS receiver, a fixed position, or both."""

    port: str | None = Field(default=None, examples=['"/dev/ttyACM0"'])
    baud: Count = Field(default=9600, ge=300, le=4_000_000)
    latitude_deg: Number | None = Field(default=None, ge=-90, le=90)
    longitude_deg: Number | None = Field(default=None, ge=-180, le=180)

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise InputError("a fixed position needs both latitude_deg and longitude_deg")
        return self

"""What to watch and how: `[sensing]` and `[[channels]]`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bandwatch.errors import InputError
from bandwatch.names import Name
from bandwatch.settings.fields import ANY_CASE, Count, FrequencyHz, Number, Section, SpanHz

DEFAULT_EPOCH_S = 0.5
MAX_WINDOW = 65_536
MAX_WINDOWS = 100_000


class Sensing(Section):
    """The epoch, the false-alarm rate and the noise reference."""

    window: Count = Field(default=1024, ge=2, le=MAX_WINDOW)
    windows: Count | None = Field(default=None, ge=1, le=MAX_WINDOWS)
    fading: Annotated[Literal["slow", "fast"], ANY_CASE] = "slow"
    pfa: Number = Field(default=0.01, ge=1e-6, le=0.5)
    noise: Annotated[Literal["guard", "known"], ANY_CASE] | None = None
    calibrate_s: Number = Field(default=10, gt=0, le=3600)
    calibration_max_age_days: Number = Field(default=90, gt=0)
    track: bool = True
    noise_power_dbfs: Number | None = Field(default=None, ge=-200, le=200)
    noise_uncertainty_db: Number | None = Field(default=None, ge=0, le=20)

    def windows_at(self, rate_hz: float) -> int:
        """L: as set, or as many windows as fit in the default epoch."""
        fitting = int(DEFAULT_EPOCH_S * rate_hz / self.window)
        return self.windows or min(max(fitting, 1), MAX_WINDOWS)


class Channel(Section):
    """A stretch of spectrum that gets its own decisions."""

    name: Name | None = None
    offset_hz: SpanHz | None = None
    frequency_hz: FrequencyHz | None = Field(default=None, gt=0)
    width_hz: SpanHz = Field(gt=0)

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        name, _, place = value.rpartition("=")
        offset, colon, width = place.partition(":")
        if not colon:
            raise InputError("write [NAME=]HZ:WIDTH_HZ, like 433.96M:25k or, as an offset, 30k:25k")
        return {"name": name or None, "offset_hz": offset, "width_hz": width}

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        if (self.offset_hz is None) == (self.frequency_hz is None):
            raise InputError("give either offset_hz (from the tuned centre) or frequency_hz")
        return self

"""What one node's search found in one epoch. A view travels inside a report."""

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

MAX_SIGHTINGS = 512
MAX_VIEW_BYTES = 170 * MAX_SIGHTINGS
"""No view is longer as JSON, even with a duty for each sighting and no number rounded."""
MIN_SCORE, MAX_SCORE = -0.6, 300.0
"""A node lists what noise would give less than four times an epoch, which is 10^0.6."""
MAX_SNR_DB = 200.0
STANDING_REPEAT_S = 5.0
"""A node repeats each standing line after searching for this long."""

_MAX_EPOCH_S = 1e5
_MAX_OMITTED = 10**6
_Offset = Annotated[int, Field(ge=-(10**9), le=10**9)]


class Sighting(NamedTuple):
    """A box in time and frequency that held more power than noise. In JSON it is an array."""

    start_s: Annotated[float, Field(ge=-_MAX_EPOCH_S, le=_MAX_EPOCH_S)]
    """From the start of the epoch. It is negative if the box reaches into earlier epochs."""
    duration_s: Annotated[float, Field(ge=0, le=_MAX_EPOCH_S)]
    """0 says that a standing line has gone."""
    offset_hz: _Offset
    width_hz: Annotated[int, Field(ge=1, le=10**9)]
    snr_db: Annotated[float, Field(ge=-MAX_SNR_DB, le=MAX_SNR_DB)]
    """Within its own width and duration."""
    score: Annotated[float, Field(ge=MIN_SCORE, le=MAX_SCORE)]
    """Noise alone gives at most 10^-score sightings an epoch that score as high."""
    standing: bool = False
    """A line that is part of the node's floor, because it was there all along."""


class View(BaseModel):
    """One node's sightings in one epoch, and where it looked."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    centre_hz: float | None = Field(default=None, ge=0, le=1e12)
    low_hz: _Offset
    high_hz: _Offset
    """The span that was searched, as offsets from the centre."""
    bins: int = Field(default=0, ge=0, le=2**24)
    """The FFT bins in that span, which say how many shapes a box can have; 0 if not known."""
    sightings: tuple[Sighting, ...] = Field(default=(), max_length=MAX_SIGHTINGS)
    omitted: int = Field(default=0, ge=0, le=_MAX_OMITTED)
    """How many more sightings did not fit."""
    duties: dict[int, Annotated[float, Field(ge=0, le=1)]] | None = None
    """The busy regions, whose bursts are too short or dense to resolve: by the index of its
    sighting, the share of its time that each was on."""

    @model_validator(mode="after")
    def _within_the_span(self) -> Self:
        span_hz = self.high_hz - self.low_hz
        if span_hz <= 0:
            raise ValueError("a view's low_hz must be under its high_hz")
        for each in self.sightings:
            if not self.low_hz <= each.offset_hz <= self.high_hz or each.width_hz > span_hz:
                raise ValueError("a sighting lies outside the span that was searched")
            if not (each.duration_s or each.standing):
                raise ValueError("only a standing sighting may have no duration")
        if not all(0 <= index < len(self.sightings) for index in self.duties or ()):
            raise ValueError("a duty belongs to no sighting")
        return self

    def filled(
        self, sightings: Sequence[Sighting], duties: Mapping[int, float] | None = None
    ) -> "View":
        """This span with the first `MAX_SIGHTINGS` sightings. The rest add to `omitted`."""
        count = min(len(sightings), MAX_SIGHTINGS)
        kept = {index: duty for index, duty in (duties or {}).items() if index < count}
        return View(
            centre_hz=self.centre_hz,
            low_hz=self.low_hz,
            high_hz=self.high_hz,
            bins=self.bins,
            sightings=tuple(sightings[:count]),
            omitted=min(self.omitted + len(sightings) - count, _MAX_OMITTED),
            duties=kept or None,
        )

    def first(self, count: int) -> "View":
        """This view with only its first `count` sightings. The rest add to `omitted`."""
        span = self.model_copy(update={"omitted": self.omitted + len(self.sightings[count:])})
        return span.filled(self.sightings[:count], self.duties)

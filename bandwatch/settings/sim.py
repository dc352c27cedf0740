"""The scene that simulated radios hear: `[sim]`."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, field_validator

from bandwatch.settings.fields import ANY_CASE, Count, Number, Section, SpanHz

Impairment = Literal[
    "quantization",
    "clipping",
    "dc",
    "rolloff",
    "spurs",
    "impulses",
    "gain_drift",
    "tilt_drift",
    "neighbour",
]


class Sim(Section):
    """The simulated transmitter, its paths to the nodes and the receivers' flaws."""

    seed: Count = Field(default=0, ge=0, lt=2**63)
    snr_db: Number = Field(default=-15, ge=-100, le=80)
    on_s: Number = Field(default=3, ge=0, le=1e9)
    off_s: Number = Field(default=3, ge=0, le=1e9)
    fading: Annotated[Literal["slow", "fast", "none"], ANY_CASE] = "slow"
    near_m: Number = Field(default=1000, gt=0)
    far_m: Number = Field(default=1500, gt=0)
    shadowing_db: Number = Field(default=2, ge=0, le=30)
    correlation: Number = Field(default=0.5, ge=0, lt=1)
    noise_dbfs: Number = Field(default=-30, ge=-100, le=0)
    impairments: frozenset[Annotated[Impairment, ANY_CASE]] = Field(
        default=frozenset(), examples=['"dc,spurs"']
    )
    gain_drift_db: Number = Field(default=2, ge=0, le=20)
    tilt_drift_db: Number = Field(default=0.5, ge=0, le=10)
    drift_period_s: Number = Field(default=600, ge=1)
    neighbour_db: Number = Field(default=30, ge=-30, le=80)
    neighbour_gap_hz: SpanHz | None = Field(default=None, ge=0)
    neighbour_period_s: Number = Field(default=3.7, ge=0.001)

    @field_validator("impairments", mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        groups = {"all": get_args(Impairment), "none": ()}
        return groups.get(value.strip().lower(), value.split(","))

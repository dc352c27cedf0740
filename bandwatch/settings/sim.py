"""The scene that simulated radios hear: `[sim]`."""

from collections import Counter
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from bandwatch.errors import InputError
from bandwatch.names import Name
from bandwatch.settings.fields import ANY_CASE, Count, FrequencyHz, Number, Section, SpanHz

MAX_TRANSMITTERS = 1000
MAX_PLACED_NODES = 1000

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


class _Placed(Section):
    """Something that may have a position."""

    latitude_deg: Number | None = Field(default=None, ge=-85, le=85)
    longitude_deg: Number | None = Field(default=None, ge=-180, le=180)

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise InputError("a position needs both latitude_deg and longitude_deg")
        return self


class SimTransmitter(_Placed):
    """A simulated transmitter at a frequency of its own. With no `off_s` it is always on."""

    name: Name | None = None
    frequency_hz: FrequencyHz = Field(gt=0, le=1e12)
    width_hz: SpanHz = Field(ge=0, le=1e9)
    """Zero makes a carrier."""
    snr_db: Number = Field(default=20, ge=-100, le=100)
    """Within its own width, or 1 kHz for a carrier. With a position, as heard 1 km away."""
    on_s: Number = Field(default=1, ge=1e-4, le=1e9)
    off_s: Number = Field(default=0, ge=0, le=1e9)
    start_s: Number = Field(default=0, ge=0, le=1e10)
    """A Unix time at which one of its periods starts."""
    timing: Annotated[Literal["periodic", "random"], ANY_CASE] = "periodic"

    @model_validator(mode="after")
    def _whole_timing(self) -> Self:
        given = {"on_s", "off_s"} & self.model_fields_set
        if given == {"on_s"} or (given == {"off_s"} and self.off_s):
            raise InputError("give both on_s and off_s, or neither if it is always on")
        return self


class SimNode(_Placed):
    """Where the simulated node of this name stands."""

    id: Name
    latitude_deg: Number = Field(ge=-85, le=85)
    longitude_deg: Number = Field(ge=-180, le=180)


class Sim(_Placed):
    """The simulated transmitters, their paths to the nodes and the receivers' flaws.

    The keys outside `transmitters` describe the transmitter that fills the first channel.
    """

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
    exponent: Number = Field(default=4, ge=0, le=8)
    retune_s: Number = Field(default=0.05, ge=0, le=5)
    retune_jitter_s: Number = Field(default=0, ge=0, le=5)
    tuning_gain_db: Number = Field(default=0, ge=0, le=20)
    tuning_floor_db: Number = Field(default=0, ge=0, le=20)
    transmitters: tuple[SimTransmitter, ...] = Field(
        default=(),
        max_length=MAX_TRANSMITTERS,
        examples=['[{frequency_hz = "433.96M", width_hz = "25k"}]'],
    )
    nodes: tuple[SimNode, ...] = Field(
        default=(),
        max_length=MAX_PLACED_NODES,
        examples=['[{id = "roof", latitude_deg = 46.62, longitude_deg = 14.31}]'],
    )

    @field_validator("nodes")
    @classmethod
    def _each_once(cls, nodes: tuple[SimNode, ...]) -> tuple[SimNode, ...]:
        for name, count in Counter(node.id for node in nodes).items():
            if count > 1:
                raise InputError(f"two nodes are called {name!r}", "rename or remove one")
        return nodes

    @field_validator("impairments", mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        groups = {"all": get_args(Impairment), "none": ()}
        return groups.get(value.strip().lower(), value.split(","))

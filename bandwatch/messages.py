"""What nodes and hosts say to each other, as JSON. Readers ignore fields that they do not know."""

import zlib
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from bandwatch.emissions.sightings import View
from bandwatch.errors import Fault
from bandwatch.names import Name
from bandwatch.settings.sensing import MAX_WINDOW, MAX_WINDOWS
from bandwatch.visits import Visits

# Far above any real sum, and small enough that a million of them still add up.
MAX_LLR = 1e18
MAX_SPECTRUM_POINTS = 128
MAX_NAMED_CHANNELS = 64
MAX_OUTBOX_CHANNELS = 128
MAX_BATCH_CHANNELS = 256
MAX_RECEIPT_RUNS = 256
MAX_SHARES = 32
MAX_FAULTS = 16
MAX_EMISSION_NODES = 128

Epoch = Annotated[int, Field(ge=0, lt=2**53)]
Text = Annotated[str, Field(max_length=500)]
Moved = Annotated[float, Field(ge=-1e11, le=1e11)]
State = Literal["occupied", "idle", "unknown"]
EndReason = Literal["released", "gap", "sensing_changed", "input_ended"]


class _Part(BaseModel):
    """A message or a part of one: checked strictly, and never changed."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)


class Profile(_Part):
    """The sensing settings that all reports on one channel must share, to be added."""

    rate_hz: float = Field(ge=1000, le=1e9)
    window: int = Field(ge=2, le=MAX_WINDOW)
    windows: int = Field(ge=1, le=MAX_WINDOWS)
    fading: Literal["slow", "fast"]
    width_hz: float = Field(gt=0, le=1e9)
    frequency_hz: float | None = None
    visits: Visits | None = None
    """When the channel is heard, if its nodes hop. Its epochs are then its visits."""

    @model_validator(mode="after")
    def _fits_its_slot(self) -> Self:
        if self.visits and self.visits.slot_s < self.epoch_s:
            raise ValueError("a slot is shorter than its epoch")
        return self

    @property
    def m(self) -> int:
        """M, the time-bandwidth product of one window in this channel."""
        return min(max(round(self.window * self.width_hz / self.rate_hz), 2), self.window)

    @property
    def epoch_s(self) -> float:
        return self.window * self.windows / self.rate_hz

    @property
    def revisit_s(self) -> float:
        """The longest time from the start of one epoch to that of the next."""
        return self.visits.longest_s if self.visits else self.epoch_s

    def start_s(self, epoch: int) -> float:
        """When an epoch starts. They count from time 0, so nodes agree without talking."""
        if self.visits:
            return self.visits.end_s(epoch) - self.epoch_s
        return epoch * self.window * self.windows / self.rate_hz

    def end_s(self, epoch: int) -> float:
        return self.visits.end_s(epoch) if self.visits else self.start_s(epoch + 1)

    def epoch_at(self, time_s: float) -> int:
        """The last epoch that has started by this time."""
        if self.visits:
            return self.visits.last_ended(time_s + self.epoch_s)
        # The time may be the start of an epoch itself, less a rounding error.
        return int((time_s + 1e-6) // self.epoch_s)

    def first_epoch_from(self, time_s: float) -> int:
        """The first epoch that starts at this time or later."""
        epoch = self.epoch_at(time_s)
        return epoch if self.start_s(epoch) >= time_s else epoch + 1


class Health(_Part):
    """How the receiver fared during one epoch."""

    noise_dbfs: float | None = None
    """Noise power in the channel."""
    snr_db: float | None = None
    """Power in the channel beyond the noise, over the noise; none if there was no excess."""
    clipped: float = Field(default=0.0, ge=0, le=1)
    """The share of I and Q values at the converter's rails."""


class ClockState(_Part):
    """Which state of a node's clock gave a report its epoch."""

    run: str = Field(pattern=r"^[0-9a-z]{1,32}$")
    """The `instance` of the heartbeats that the node sent at the time."""
    moved_s: Moved
    """How far that run's clock had been stepped or slewed by then."""
    later_s: Moved | None = None
    """In a resent report: how much further it was moved afterwards."""


class Report(_Part):
    """One node's evidence on one channel in one epoch."""

    v: Literal[1] = 1
    node: Name
    channel: Name
    epoch: Epoch
    sensing: Profile
    status: str = Field(default="ok", pattern=r"^[a-z_]{1,32}$")
    """`ok`, or why the node could not measure, such as `calibrating`, `dead` or `clipping`."""
    llr: float | None = Field(default=None, ge=0, le=MAX_LLR)
    strength: float | None = Field(default=None, ge=0)
    health: Health = Health()
    resent: bool = False
    """From the outbox. Only such a report can still settle an epoch that closed `unknown`."""
    clock: ClockState | None = None
    view: View | None = None
    """What the node's search found in the whole capture. One report of each epoch carries it."""
    spare: Literal[True] | None = None
    """A copy of the report before it, cut for any older host. A newer one ignores it."""

    @property
    def stamp(self) -> int | None:
        """Tells apart two reports with one epoch, from before and after a clock was set back."""
        clock = self.clock
        return zlib.crc32(f"{clock.run} {clock.moved_s:.3f}".encode()) if clock else None

    @model_validator(mode="after")
    def _evidence_or_reason(self) -> Self:
        if (self.status == "ok") != (self.llr is not None):
            raise ValueError("a report has an llr exactly when its status is ok")
        return self


class Spectrum(_Part):
    """A recent mean spectrum, in equal steps from the lowest frequency to the highest."""

    centre_hz: float | None
    span_hz: float = Field(gt=0)
    level_dbfs: tuple[float, ...] = Field(max_length=MAX_SPECTRUM_POINTS)
    roles: str = Field(pattern=r"^[cg.]*$", max_length=MAX_SPECTRUM_POINTS)
    """One letter a point: `c` in a channel, `g` in use as guard, `.` neither."""


class Location(_Part):
    """Where a node is, and what its GPS says of its clock."""

    fix: Literal["fixed", "gps", "no_fix", "no_data"]
    latitude_deg: float | None = Field(default=None, ge=-90, le=90)
    longitude_deg: float | None = Field(default=None, ge=-180, le=180)
    clock_offset_s: float | None = None
    """System time minus GPS time."""


class Heartbeat(_Part):
    """A node's sign of life. With `online` false it is its goodbye or its last will."""

    v: Literal[1] = 1
    node: Name
    online: bool = True
    sent_s: float | None = None
    channels: tuple[Name, ...] = Field(default=(), max_length=MAX_NAMED_CHANNELS)
    more_channels: int | None = Field(default=None, ge=1, le=10**6)
    """How many channels it watches beyond those that are named."""
    problem: Text | None = None
    """What an operator should mend, if anything."""
    faults: tuple[Fault, ...] | None = Field(default=None, max_length=MAX_FAULTS)
    """The same, each with its code, cause and fix."""
    calibration_age_s: float | None = None
    dropped_epochs: int = Field(default=0, ge=0, lt=2**53)
    spectrum: Spectrum | None = None
    location: Location | None = None
    instance: str | None = Field(default=None, max_length=32)
    """Drawn anew at each start, to tell two nodes under one name apart."""
    moved_s: Moved | None = None
    """How far its clock has been stepped or slewed since that start."""
    unsent_s: dict[Name, float] | None = Field(default=None, max_length=MAX_OUTBOX_CHANNELS)
    """By channel, when the oldest report that lacks a receipt starts. None without an outbox."""
    others_unsent_s: float | None = None
    """The same for all the channels that `unsent_s` has no room for."""

    def with_faults(self, more: Sequence[Fault]) -> Self:
        """A copy that also has these faults, as fields and as text."""
        if not more:
            return self
        texts = [*filter(None, [self.problem]), *map(str, more)]
        faults = (*(self.faults or ()), *more)[:MAX_FAULTS]
        return self.model_copy(update={"problem": " · ".join(texts)[:500], "faults": faults})


class Receipt(_Part):
    """The host's word that a node may forget some of its reports on one channel."""

    v: Literal[1] = 1
    epochs: tuple[tuple[Epoch, Epoch], ...] = Field(max_length=MAX_RECEIPT_RUNS)
    """Runs of epochs, each as its first and its last."""
    also: tuple[Name, ...] | None = Field(default=None, max_length=MAX_BATCH_CHANNELS)
    """More channels for which all of this holds. Only a node that sends batches is told so."""
    stamp: int | None = None
    """If given, the receipt is only for the reports that have this stamp."""
    refused: Text | None = None
    """Why the host cannot use some of the node's reports."""
    fault: Fault | None = None
    """The same, with its code, cause and fix."""
    resend_per_s: float | None = Field(default=None, gt=0)
    """How many old reports a second the host can take from this node on this channel."""
    max_sightings: int | None = Field(default=None, ge=0)
    """How many sightings the host takes in a view. An older host does not say."""

    @property
    def is_greeting(self) -> bool:
        """It answers a node's first heartbeat, and says nothing of any report."""
        return not (self.epochs or self.refusal())

    def refusal(self) -> Fault | None:
        """Why reports were rejected. An older host says so only as text."""
        return self.fault or (Fault("refused", self.refused) if self.refused else None)


class Decision(_Part):
    """The network's verdict on one channel in one epoch."""

    v: Literal[1] = 1
    epoch: Epoch
    start_s: float
    duration_s: float
    channel: Name
    state: State
    statistic: float | None
    threshold: float | None
    nodes: int
    """How many nodes were summed."""
    pfa: float
    reason: str | None = None
    """Why the state is `unknown`."""
    backfilled: bool = False
    stretch: int = 0
    """Counts up when the channel's time goes back or its sensing changes, as epochs may repeat."""


class Event(_Part):
    """A confirmed use of one channel. A later message with the same id replaces an earlier one."""

    v: Literal[1] = 1
    id: int
    """Unique in its log."""
    channel: Name
    start_s: float
    end_s: float | None
    """None while it is open."""
    last_s: float
    """The end of its last occupied epoch so far."""
    reason: EndReason | None
    """Why it ended."""
    occupied_epochs: int
    peak_statistic: float
    peak_threshold: float
    peak_s: float
    """The start of the epoch with the largest statistic."""
    shares: dict[Name, float] = Field(max_length=MAX_SHARES)
    """The nodes that gave the most evidence, largest first, each with its share of all of it."""
    backfilled: bool = False
    """Found or extended after an outage."""
    replaces: tuple[int, ...] = ()
    """Earlier events that a backfill has shown to be part of this one."""
    stretch: int = 0
    """As in its decisions."""


class Emission(_Part):
    """One transmission, as a box in time and frequency. A later message with its id replaces it."""

    v: Literal[1] = 1
    id: int
    """Unique in its log."""
    start_s: float
    duration_s: float
    offset_hz: float
    """From the tuned centre."""
    centre_hz: float | None
    """Its own frequency, if the tuning is known."""
    width_hz: float
    snr_db: float
    """Within its own width and duration, at the strongest node that is trusted."""
    nodes: int
    """How many nodes heard it."""
    node_snr_db: dict[Name, float] = Field(max_length=MAX_EMISSION_NODES)
    """Its SNR at each of them, strongest first."""
    standing: bool
    """It was there all along, so it may be a spur."""
    ended: bool
    false_per_day: float
    """The least budget of false events at which it would have been listed."""
    backfilled: bool = False
    replaces: tuple[int, ...] = ()
    """Earlier emissions that have turned out to be part of this one."""
    stretch: int = 0
    duty: float | None = Field(default=None, ge=0, le=1)
    """In a busy region, whose bursts cannot be resolved: the share of its time that it was on."""

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    @property
    def frequency_hz(self) -> float:
        """Its centre, or its offset if the tuning is unknown."""
        return self.offset_hz if self.centre_hz is None else self.centre_hz

    def apart_hz(self, profile: Profile, offset_hz: float | None = None) -> float | None:
        """How far its centre is from a channel's, if that is known.

        Without a known tuning, the channel's place is its `offset_hz`.
        """
        if profile.frequency_hz is not None and self.centre_hz is not None:
            return abs(self.centre_hz - profile.frequency_hz)
        if offset_hz is not None or profile.width_hz == profile.rate_hz:
            return abs(self.offset_hz - (offset_hz or 0))
        return None

    def lies_in(self, profile: Profile, offset_hz: float | None = None) -> bool:
        """Whether its centre is in a channel, or it covers half of it."""
        apart_hz = self.apart_hz(profile, offset_hz)
        return apart_hz is not None and apart_hz <= max(profile.width_hz, self.width_hz) / 2

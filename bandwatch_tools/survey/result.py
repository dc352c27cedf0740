"""What a survey found. Read fields by name, because more may be added."""

from dataclasses import dataclass, field

from bandwatch.errors import Fault


@dataclass(frozen=True, kw_only=True)
class SurveyEmission:
    """One transmission, from when it was first heard to when it was last heard."""

    start_s: float
    duration_s: float
    """It is taken to have gone on while the radio was elsewhere, if both visits heard it."""
    offset_hz: float
    """From the middle of the band."""
    centre_hz: float
    width_hz: float
    snr_db: float
    """Within its own width and duration."""
    nodes: int = 1
    standing: bool
    """It was there all along, so it may be a spur."""
    whole: bool
    """It was heard without a break from its start to its end, so its duration is measured."""
    duty: float | None = None
    """If it is a busy region of bursts too short to resolve, the share of its time they fill."""


@dataclass(frozen=True, kw_only=True)
class Occupancy:
    """The share of the time observed in which a stretch of spectrum was in use."""

    low_hz: float
    high_hz: float
    occupancy: float
    occupancy_low: float
    occupancy_high: float
    """With `occupancy_low`, its 95% interval."""
    observed_s: float
    visits: int


@dataclass(frozen=True, kw_only=True)
class SurveyTransmitter:
    """The emissions that share a frequency and a width. They may have several senders."""

    centre_hz: float
    width_hz: float
    snr_db: float
    """The median of its emissions'."""
    standing: bool
    occupancy: Occupancy
    emissions: list[SurveyEmission] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class SurveyResult:
    """A whole survey, or as much of one as was done before it was stopped."""

    transmitters: list[SurveyTransmitter]
    """Lowest first."""
    band: Occupancy | None
    """What those transmitters take of the band's time and width. None if nothing was observed."""
    unheard_high: float
    """At a frequency where nothing was heard, the upper end of the occupancy's 95% interval."""
    unobserved_hz: list[tuple[float, float]]
    """The parts of the band of which nothing is known."""
    sweeps: int
    elapsed_s: float
    warnings: list[str]
    fault: Fault | None = None
    """What cut the survey short, if the radio or a file failed."""

    @property
    def emissions(self) -> list[SurveyEmission]:
        """Oldest first."""
        every = (each for transmitter in self.transmitters for each in transmitter.emissions)
        return sorted(every, key=lambda each: (each.start_s, each.centre_hz))

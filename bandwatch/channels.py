"""From the channels that a user asks for to their place in one radio's capture."""

from dataclasses import dataclass

from bandwatch.errors import InputError
from bandwatch.messages import Profile
from bandwatch.settings import Settings
from bandwatch.settings.fields import LOWEST_RADIO_HZ
from bandwatch.settings.sensing import Channel
from bandwatch.units import format_hz

WHOLE_CAPTURE = "capture"
MAX_EPOCH_SAMPLES = 2**25
# The lowest frequency of a dongle's tuner, and far more than an offset in its capture.
_LOWEST_TUNED_HZ = 24e6


@dataclass(frozen=True)
class PlacedChannel:
    """A channel with its name, and its offset from the centre that one radio is tuned to."""

    name: str
    offset_hz: float
    profile: Profile


def place_channels(
    settings: Settings, rate_hz: float, centre_hz: float | None
) -> tuple[PlacedChannel, ...]:
    """The channels of a capture, which is itself the one channel if none is set."""
    window, windows = settings.sensing.window, settings.sensing.windows_at(rate_hz)
    if window * windows > MAX_EPOCH_SAMPLES:
        raise InputError(
            f"an epoch of {window * windows:,} samples is over the limit of {MAX_EPOCH_SAMPLES:,}",
            "lower --window or --windows",
        )
    whole = Channel(name=WHOLE_CAPTURE, offset_hz=0, width_hz=rate_hz)
    placed: dict[str, PlacedChannel] = {}
    for given in settings.all_channels or (whole,):
        channel = as_meant(given, centre_hz, rate_hz)
        name = channel_name(channel, centre_hz, rate_hz)
        offset_hz = _offset_hz(channel, centre_hz)
        _check_fit(name, channel, offset_hz, rate_hz, window)
        profile = Profile(
            rate_hz=rate_hz,
            window=window,
            windows=windows,
            fading=settings.sensing.fading,
            width_hz=channel.width_hz,
            frequency_hz=None if centre_hz is None else round(centre_hz + offset_hz),
        )
        if name in placed:
            raise InputError(f"two channels are called {name!r}", "rename or remove one")
        placed[name] = PlacedChannel(name, offset_hz, profile)
    return tuple(placed.values())


def as_frequency(channel: Channel, rate_hz: float) -> Channel:
    """The channel with its offset read as a frequency, if no capture at this rate holds it."""
    place_hz = channel.offset_hz or 0
    if place_hz <= 0 or fits(place_hz, channel.width_hz, rate_hz):
        return channel
    return channel.model_copy(update={"offset_hz": None, "frequency_hz": place_hz})


def as_meant(channel: Channel, centre_hz: float | None, rate_hz: float) -> Channel:
    """An offset that fits in the capture is an offset. One that does not may be a frequency."""
    place_hz = channel.offset_hz or 0
    near_centre = centre_hz is not None and abs(place_hz - centre_hz) < place_hz
    return (
        as_frequency(channel, rate_hz) if near_centre or place_hz >= _LOWEST_TUNED_HZ else channel
    )


def channel_name(channel: Channel, centre_hz: float | None, rate_hz: float) -> str:
    """Its own name, or else its frequency and width, so that differently tuned nodes agree."""
    channel = as_meant(channel, centre_hz, rate_hz)
    frequency_hz = channel.frequency_hz or (centre_hz or 0) + (channel.offset_hz or 0)
    return channel.name or f"{format_hz(round(frequency_hz))}:{format_hz(channel.width_hz)}"


def _offset_hz(channel: Channel, centre_hz: float | None) -> float:
    if channel.frequency_hz is None:
        return channel.offset_hz or 0.0
    if centre_hz is None:
        raise InputError(
            "a channel is set by frequency, but the centre is unknown", "give --centre"
        )
    return channel.frequency_hz - centre_hz


def fits(offset_hz: float, width_hz: float, rate_hz: float) -> bool:
    """Whether a channel lies wholly within a capture."""
    return abs(offset_hz) + width_hz / 2 <= rate_hz / 2


def _check_fit(name: str, channel: Channel, offset_hz: float, rate_hz: float, window: int) -> None:
    width_hz, frequency_hz = channel.width_hz, channel.frequency_hz
    if not fits(offset_hz, width_hz, rate_hz):
        fix = "move it, or change --centre or --rate"
        if frequency_hz is None:
            fix = f"its offset counts from the tuned centre, so {fix}"
        elif frequency_hz < LOWEST_RADIO_HZ:
            fix = f"did you mean {frequency_hz:.10g}M?"
        raise InputError(
            f"channel {name!r} reaches {format_hz(abs(offset_hz) + width_hz / 2)}Hz from the "
            f"centre, but the capture ends at ±{format_hz(rate_hz / 2)}Hz",
            fix,
        )
    if width_hz * window < 2 * rate_hz:
        meant = f"{width_hz:g}{'M' if width_hz < 3 else 'k'}"
        raise InputError(
            f"channel {name!r} is narrower than two FFT bins of {format_hz(rate_hz / window)}Hz",
            (f"did you mean a width of {meant}? If not, " if width_hz < 1000 else "")
            + "widen it or raise --window",
        )

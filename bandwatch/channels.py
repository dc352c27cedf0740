"""From the channels that a user asks for to their place in one radio's capture."""

from dataclasses import dataclass

from bandwatch.errors import InputError
from bandwatch.messages import Profile
from bandwatch.settings import Settings
from bandwatch.settings.sensing import Channel
from bandwatch.units import format_hz

WHOLE_CAPTURE = "capture"
MAX_EPOCH_SAMPLES = 2**25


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
    placed: list[PlacedChannel] = []
    for channel in settings.channels or (whole,):
        name = channel_name(channel, centre_hz)
        offset_hz = _offset_hz(channel, centre_hz)
        _check_fit(name, offset_hz, channel.width_hz, rate_hz, window)
        profile = Profile(
            rate_hz=rate_hz,
            window=window,
            windows=windows,
            fading=settings.sensing.fading,
            width_hz=channel.width_hz,
            frequency_hz=None if centre_hz is None else round(centre_hz + offset_hz),
        )
        if any(other.name == name for other in placed):
            raise InputError(f"two channels are called {name!r}", "rename or remove one")
        placed.append(PlacedChannel(name, offset_hz, profile))
    return tuple(placed)


def channel_name(channel: Channel, centre_hz: float | None) -> str:
    """Its own name, or else its frequency and width, so that differently tuned nodes agree."""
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


def _check_fit(name: str, offset_hz: float, width_hz: float, rate_hz: float, window: int) -> None:
    if abs(offset_hz) + width_hz / 2 > rate_hz / 2:
        raise InputError(
            f"channel {name!r} reaches {format_hz(abs(offset_hz) + width_hz / 2)}Hz from the "
            f"centre, but the capture ends at ±{format_hz(rate_hz / 2)}Hz",
            "its offset counts from the tuned centre, so move it, or change --centre or --rate",
        )
    if width_hz * window < 2 * rate_hz:
        raise InputError(
            f"channel {name!r} is narrower than two FFT bins of {format_hz(rate_hz / window)}Hz",
            "widen it or raise --window",
        )

"""The demo's settings: its radios, and what it puts on the air where."""

from collections.abc import Iterator

from bandwatch.fixes import Position
from bandwatch.hopping import plan_hops
from bandwatch.settings import Settings, load_settings
from bandwatch.settings.bands import Band
from bandwatch.settings.sim import SimTransmitter
from bandwatch.simulation.examples import busy_band
from bandwatch.simulation.places import moved, position_of
from bandwatch.simulation.scene import Scene

# A low rate lets eight radios be simulated on one core.
DEFAULTS = {
    "radio.source": "sim",
    "radio.rate_hz": "256k",
    "channels": ["40k:32k"],
    "hopping.settle_s": 0.15,
    "sensing.window": 256,
    "sensing.windows": 250,
    "sensing.calibrate_s": 4,
    "sim.snr_db": -13,
    "sim.far_m": 1150,
    "sim.shadowing_db": 1,
    "sim.impairments": "all",
    # The simulated nodes are alike, on open ground, and the host is told so.
    "locating.path_loss_exponent": 4,
    "locating.shadowing_db": 3,
    "locating.gain_spread_db": 0,
}
_BAND = Band.model_validate("433.5M:434.3M:25k")
# Every hop calibrates for itself, and a demo should start soon.
_HOPPING_CALIBRATE_S = 2.5
# The nodes stand in a rough ring about this place, and the transmitters at these metres east and
# north of it.
_MIDDLE = Position(46.62, 14.28)
_PLACES_M = ((450, 200), (-300, 450), (-150, -500), (350, -350), (-500, -50), (50, 300))
# A node may be much nearer than the kilometre at which an SNR is given.
_NEARER_DB = 8


def staged(settings: Settings, *, survey: bool) -> Settings:
    """Settings that were loaded over `DEFAULTS`, with a scene wherever the user has given none."""
    usual = load_settings(defaults=DEFAULTS)
    if (survey or settings.bands) and settings.channels == usual.channels:
        settings = settings.model_copy(update={"channels": (), "bands": settings.bands or (_BAND,)})
    if hopping := plan_hops(settings).hopping:
        settings = _for_hopping(settings, usual)
    middle = position_of(settings.sim) or _MIDDLE
    if not settings.sim.transmitters:
        made = _on_channels(settings) if hopping else _bursts(settings)
        placed = (
            each.model_copy(update=moved(middle, *place_m)._asdict())
            for each, place_m in zip(made, _PLACES_M, strict=False)
        )
        settings = settings.changed("sim", transmitters=tuple(placed))
    elif not position_of(settings.sim):
        middle = next(filter(None, map(position_of, settings.sim.transmitters)), middle)
    return settings.changed("sim", **middle._asdict())


def _for_hopping(settings: Settings, usual: Settings) -> Settings:
    sim = settings.sim
    if sim.snr_db == usual.sim.snr_db:
        settings = settings.changed("sim", on_s=0, impairments=sim.impairments - {"neighbour"})
    if not {"tuning_gain_db", "tuning_floor_db"} & sim.model_fields_set:
        settings = settings.changed("sim", tuning_gain_db=3, tuning_floor_db=1)
    if settings.sensing.calibrate_s == usual.sensing.calibrate_s:
        settings = settings.changed("sensing", calibrate_s=_HOPPING_CALIBRATE_S)
    return settings


def _bursts(settings: Settings) -> Iterator[SimTransmitter]:
    """Two beside the channel, and one within it while the weak transmitter is off."""
    scene = Scene.of(settings)
    for name, offset_hz, width_hz, on_s, period_s in (
        ("sensor", -0.39 * scene.rate_hz, 10e3, 0.05, 2),
        ("pager", 0.42 * scene.rate_hz, 6e3, 0.12, 3),
        ("key fob", scene.channel.offset_hz, 8e3, 0.04, 6),
    ):
        yield SimTransmitter.model_construct(
            name=name,
            frequency_hz=round(scene.centre_hz + offset_hz, -3),
            width_hz=width_hz,
            snr_db=8,
            on_s=on_s,
            off_s=period_s - on_s,
            start_s=1.6,
            timing="periodic" if name == "key fob" else "random",
        )


def _on_channels(settings: Settings) -> Iterator[SimTransmitter]:
    """The transmitters of a busy band, spread over the channels."""
    channels = sorted(
        (channel.profile.frequency_hz or 0, channel.profile.width_hz)
        for channel in plan_hops(settings).channels
    )
    band, taken = busy_band(0, 1e9), set()
    for each in band:
        if (index := int(each.frequency_hz / 1e9 * len(channels))) not in taken:
            taken.add(index)
            frequency_hz, room_hz = channels[index]
            update = {"frequency_hz": frequency_hz, "width_hz": min(each.width_hz, 0.7 * room_hz)}
            yield each.model_copy(update=update | {"snr_db": each.snr_db - _NEARER_DB})

"""A scene for those who have written none."""

from bandwatch.settings.sim import SimTransmitter

# Each one's name, its place in the band, its width and SNR, and its seconds on and off.
_BUSY_BAND = (
    ("data link", 0.13, 400e3, 12, None),
    ("telemetry", 0.27, 25e3, 18, (0.1, 0.9)),
    ("weather sensor", 0.392, 40e3, 15, (0.02, 0.48)),
    ("beacon", 0.53, 0, 25, None),
    ("handheld", 0.68, 12.5e3, 28, (2.0, 5.0)),
    ("repeater", 0.865, 12.5e3, 22, (4.0, 4.0)),
)


def busy_band(start_hz: float, stop_hz: float) -> tuple[SimTransmitter, ...]:
    """Six transmitters, spread over a band: wide and narrow, always on and brief."""
    span_hz = stop_hz - start_hz
    return tuple(
        SimTransmitter.model_construct(
            name=name,
            frequency_hz=start_hz + round(place * span_hz),
            width_hz=min(width_hz, span_hz / 20),
            snr_db=snr_db,
            on_s=timing[0] if timing else 1.0,
            off_s=timing[1] if timing else 0.0,
            timing="random",
        )
        for name, place, width_hz, snr_db, timing in _BUSY_BAND
    )

"""The bands that a radio reaches, and how to say that it does not."""

from collections.abc import Sequence

from bandwatch.errors import Fault
from bandwatch.units import format_hz

Bands = Sequence[tuple[float, float]]
"""Each one's lowest and highest frequency, in Hz."""


def reaches(bands: Bands, low_hz: float, high_hz: float) -> bool:
    """Whether the bands, which may touch or overlap, cover the whole range."""
    for low, high in sorted(bands):
        if low <= low_hz <= high:
            if high_hz <= high:
                return True
            low_hz = high
    return False


def format_bands(bands: Bands) -> str:
    return " and ".join(f"from {format_hz(low)}Hz to {format_hz(high)}Hz" for low, high in bands)


def beyond(name: str, what: str, bands: Bands, low_hz: float, high_hz: float) -> Fault | None:
    """The fault of a range that is not covered. `what` leads up to the bands: "it reaches"."""
    if reaches(bands, low_hz, high_hz):
        return None
    where = f"to {format_hz(low_hz)}Hz" if low_hz == high_hz else format_bands([(low_hz, high_hz)])
    fix = f"{what} {format_bands(bands)}, so keep within that"
    return Fault("out_of_range", f"{name} cannot tune {where}", fix)

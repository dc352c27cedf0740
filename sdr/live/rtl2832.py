"""What an RTL-SDR can do, and how rtl_tcp speaks of it."""

import struct
from enum import IntEnum

from bandwatch.errors import Fault, InputError
from bandwatch.settings.radio import Radio
from bandwatch.units import format_hz
from sdr.live.reach import Bands, beyond, format_bands, reaches

RATES = "above 225k up to 300k, or above 900k up to 3.2M"

# Magic, tuner, count of gains.
HEADER = struct.Struct(">4sII")
MAGIC = b"RTL0"
COMMAND = struct.Struct(">BI")


class Command(IntEnum):
    """The numbers of rtl_tcp's commands."""

    CENTRE = 1
    RATE = 2
    MANUAL_GAIN = 3
    GAIN = 4
    PPM = 5
    TEST_MODE = 7
    AGC = 8
    DIRECT_SAMPLING = 9
    OFFSET_TUNING = 10
    CRYSTAL = 11
    BIAS_TEE = 14


CRYSTAL_HZ = 28_800_000
DIRECT_SAMPLING = {"off": 0, "i": 1, "q": 2}
"""librtlsdr's number for each value of the setting."""

UNKNOWN_TUNER, E4000, R820T, R828D = 0, 1, 5, 6
# Each tuner's name and the bands that it reaches, in MHz.
_TUNERS: dict[int, tuple[str, tuple[tuple[float, float], ...]]] = {
    E4000: ("E4000", ((52, 2200),)),
    2: ("FC0012", ((22, 948.6),)),
    3: ("FC0013", ((22, 1100),)),
    4: ("FC2580", ((146, 308), (438, 924))),
    R820T: ("R820T", ((24, 1766),)),
    R828D: ("R828D", ((24, 1766),)),
}
_UPCONVERTED_MHZ = ((0.5, 1766),)
_ANY_DONGLE_MHZ = ((0.5, 2200),)
# The edges of an E4000's gap differ from chip to chip. A fixed centre is left to try its luck.
_SURE_E4000_MHZ = ((52, 1100), (1250, 2200))
# librtlsdr has no divider for an oscillator under 27.66 MHz, which is the centre plus an IF of
# 1.3 MHz or more, by the rate. It then sets the divider for 1.7 GHz, and reports no error.
_SURE_FROM_HZ = 26_400_000
_R82XX_GAINS_DB = (
    "0 0.9 1.4 2.7 3.7 7.7 8.7 12.5 14.4 15.7 16.6 19.7 20.7 22.9 25.4 28 29.7 32.8 33.8 36.4 37.2 "
    "38.6 40.2 42.1 43.4 43.9 44.5 48 49.6"
)
# By librtlsdr's number for the tuner: E4000, FC0012, FC0013, R820T and R828D.
_GAINS_DB = {
    1: "-1 1.5 4 6.5 9 11.5 14 16.5 19 21.5 24 29 34 42",
    2: "-9.9 -4 7.1 17.9 19.2",
    3: "-9.9 -7.3 -6.5 -6.3 -6 -5.8 -5.4 5.8 6.1 6.3 6.5 6.7 6.8 7 7.1 17.9 18.1 18.2 18.4 18.6 "
    "18.8 19.1 19.7",
    R820T: _R82XX_GAINS_DB,
    R828D: _R82XX_GAINS_DB,
}
# Long buffers cost the least. A radio that hops waits for one at every hop, so its are short.
_BUFFER_S, _HOPPING_BUFFER_S = 0.064, 0.008
_BUFFER_STEP_BYTES, _HOPPING_STEP_BYTES = 16_384, 4096
_ALL_BUFFERS_S = 0.96
_MIN_BUFFERS, _MAX_BUFFERS = 15, 128


def usb_buffers(rate_hz: float, *, hops: bool) -> tuple[int, int]:
    """The size in bytes and the number of buffers that give the driver about a second of slack."""
    buffer_s, step_bytes = (
        (_HOPPING_BUFFER_S, _HOPPING_STEP_BYTES) if hops else (_BUFFER_S, _BUFFER_STEP_BYTES)
    )
    size = max(round(2 * rate_hz * buffer_s / step_bytes), 1) * step_bytes
    return size, min(max(round(2 * rate_hz * _ALL_BUFFERS_S / size), _MIN_BUFFERS), _MAX_BUFFERS)


def gains_db(tuner: int) -> list[float]:
    """The tuner's steps, or none if they are not known."""
    return [float(gain) for gain in _GAINS_DB.get(tuner, "").split()]


def nearest_gain_db(steps_db: list[float], wanted_db: float) -> float:
    return min(steps_db, key=lambda step_db: abs(step_db - wanted_db), default=round(wanted_db, 1))


def out_of_range(
    tuner: int, centre_hz: float, *, direct: bool = False, upconverts: bool = False
) -> Fault | None:
    """Why a dongle cannot listen there. No library says so: each tunes somewhere else instead."""
    cause = f"the dongle cannot tune to {format_hz(centre_hz)}Hz"
    if direct:
        if centre_hz < CRYSTAL_HZ:
            return None
        fix = "that ends at 28.8MHz, so change --centre or give --direct-sampling off"
        return Fault("out_of_range", f"{cause} by direct sampling", fix)
    if tuner not in _TUNERS:
        return None
    name, bands_mhz = _TUNERS[tuner]
    bands_mhz = _UPCONVERTED_MHZ if upconverts else bands_mhz
    if reaches(_in_hz(bands_mhz), centre_hz, centre_hz):
        return None
    fix = f"its {name} tuner reaches {format_bands(_in_hz(bands_mhz))}, so change --centre"
    if centre_hz < CRYSTAL_HZ and not upconverts:
        fix += ", or give --direct-sampling q if the dongle is wired for HF, as a Blog V3 is"
    return Fault("out_of_range", cause, fix)


def out_of_reach(
    tuner: int | None,
    low_hz: float,
    high_hz: float,
    *,
    direct: bool = False,
    upconverts: bool = False,
) -> Fault | None:
    """Why a dongle cannot hop over this range of centres. `tuner` is None until it is known."""
    bands_mhz: tuple[tuple[float, float], ...]
    if tuner is None:
        # A V4 ignores the wish for direct sampling, so that cannot be judged yet.
        what, bands_mhz = "no RTL-SDR reaches further than", _ANY_DONGLE_MHZ
        bands_mhz = ((0, bands_mhz[0][1]),) if direct else bands_mhz
    elif direct:
        what, bands_mhz = "direct sampling reaches", ((0, CRYSTAL_HZ / 1e6),)
    elif tuner in _TUNERS:
        name, bands_mhz = _TUNERS[tuner]
        what = f"its {name} tuner reaches"
        bands_mhz = _SURE_E4000_MHZ if tuner == E4000 else bands_mhz
        bands_mhz = _UPCONVERTED_MHZ if upconverts else bands_mhz
    else:
        return beyond("the radio", "rtl_tcp's commands reach", [(1, 4.294e9)], low_hz, high_hz)
    return beyond("the dongle", what, _in_hz(bands_mhz), low_hz, high_hz)


def _in_hz(bands_mhz: tuple[tuple[float, float], ...]) -> Bands:
    return [(low * 1e6, high * 1e6) for low, high in bands_mhz]


def near_lower_edge(tuner: int, centre_hz: float) -> Fault | None:
    """For a centre that is in the tuner's range, and reaches it with no upconverter."""
    if tuner not in (R820T, R828D) or centre_hz >= _SURE_FROM_HZ:
        return None
    return Fault(
        "out_of_range",
        "under 26.4MHz librtlsdr may tune this dongle to another frequency",
        "check it with a known transmitter, raise --centre, or give --direct-sampling q",
    )


def is_dongle_rate(rate_hz: float) -> bool:
    return 225_000 < rate_hz <= 300_000 or 900_000 < rate_hz <= 3_200_000


def check_whole_hertz(radio: Radio) -> None:
    """The driver takes unsigned 32-bit numbers, and would silently wrap a larger one."""
    if not 1 <= radio.centre_hz < 2**32 - 1:
        raise InputError(
            f"an RTL-SDR cannot tune to {format_hz(radio.centre_hz)}Hz",
            "most reach from 24M to 1.766G, so change --centre",
        )
    if radio.rate_hz % 1:
        raise InputError("an RTL-SDR needs a whole sample rate", f"give --rate {radio.rate_hz:.0f}")


def radio_name(device: str, radio: Radio) -> str:
    """The bias tee powers an amplifier, and direct sampling skips the tuner.

    Either makes it another receiver to calibrate.
    """
    bias_tee = " bias-tee" if radio.bias_tee else ""
    direct = "" if radio.direct_sampling == "off" else f" direct-{radio.direct_sampling}"
    return device + bias_tee + direct

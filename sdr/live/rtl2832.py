"""What an RTL-SDR can do, and how rtl_tcp speaks of it."""

import struct
from enum import IntEnum

from bandwatch.errors import InputError
from bandwatch.settings.radio import Radio
from bandwatch.units import format_hz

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
    AGC = 8
    BIAS_TEE = 14


R820T = 5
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
    6: _R82XX_GAINS_DB,
}


def gains_db(tuner: int) -> list[float]:
    """The tuner's steps, or none if they are not known."""
    return [float(gain) for gain in _GAINS_DB.get(tuner, "").split()]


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
    """The bias tee powers an amplifier, which makes it another receiver to calibrate."""
    return f"{device} bias-tee" if radio.bias_tee else device

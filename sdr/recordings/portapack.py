"""PortaPack captures: raw samples in a .C16 or .C8 file, and their tuning in a .TXT beside it."""

import re

from bandwatch.errors import InputError
from bandwatch.units import parse_hz
from sdr.recordings.layout import File, Given, Layout

ENDINGS = (".c16", ".c8")
NOTES = ".txt"
MAX_NOTES_BYTES = 2**16


def read(file: File, notes: File, given: Given) -> Layout:
    text = notes.text(MAX_NOTES_BYTES)
    return Layout(
        file.extent,
        file.path,
        rate_hz=_value(text, "sample_rate", notes.origin, "--rate", given.rate_hz),
        centre_hz=_value(text, "center_frequency", notes.origin, "--centre", given.centre_hz),
        stated_by=notes.name,
        raw=True,
    )


def _value(text: str, key: str, origin: str, flag: str, given_hz: float | None) -> float | None:
    values_hz = set()
    try:
        for line in text.split("\n"):
            name, *value = re.split("[=:]", line, maxsplit=1)
            if value and re.sub(r"[\s_-]+", "_", name.strip().lower()) == key:
                values_hz.add(parse_hz(value[0].partition("#")[0].strip().strip("\"'")))
        if len(values_hz) > 1:
            raise InputError("it has two different values")
    except InputError as error:
        if given_hz is not None:
            return None
        raise InputError(
            f"{origin}: {key}: {error.fault.cause}", f"write it once, in hertz, or give {flag}"
        ) from None
    return max(values_hz, default=0) or None

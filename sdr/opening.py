"""From the `radio.source` setting to a source. Each kind is imported only when it is opened."""

import difflib
import re
from pathlib import Path
from typing import Literal

from bandwatch.errors import InputError
from bandwatch.settings import Settings
from sdr.source import Source

_Kind = Literal["sim", "rtlsdr", "rtl_tcp", "soapy", "-", "recording"]

_CHOICES = (
    "sim, rtlsdr, rtlsdr:SERIAL, rtlsdr:index=N, rtl_tcp://HOST:PORT, soapy:driver=NAME, "
    "- (standard input) or the path of a recording"
)


def is_live(settings: Settings) -> bool:
    """Whether the source is a real radio: a dongle, rtl_tcp, SoapySDR or standard input."""
    return _kind(settings.radio.source) in ("rtlsdr", "rtl_tcp", "soapy", "-")


def open_source(settings: Settings) -> Source:
    """The source that the settings name. A radio is not touched until its blocks are read."""
    match _kind(settings.radio.source):
        case "sim":
            from sdr.simulated import SimulatedSource

            return SimulatedSource(settings)
        case "rtlsdr":
            from sdr.live.dongle import open_dongle

            return open_dongle(settings.radio)
        case "rtl_tcp":
            from sdr.live.rtl_tcp import open_rtl_tcp

            return open_rtl_tcp(settings.radio)
        case "soapy":
            from sdr.live.soapy import open_soapy

            return open_soapy(settings.radio)
        case "-":
            from sdr.live.piped import open_standard_input

            return open_standard_input(settings.radio)
        case "recording":
            from sdr.paced import PacedRecording, open_as_set

            return PacedRecording(open_as_set(Path(settings.radio.source), settings.radio))


def _kind(source: str) -> _Kind:
    word, colon, _ = source.lower().partition(":")
    if word == "rtlsdr":
        return "rtlsdr"
    if word == "rtl_tcp":
        return "rtl_tcp"
    if word == "soapy":
        return "soapy"
    if word in ("sim", "-") and not colon:
        return "sim" if word == "sim" else "-"
    # What looks like a path is left to the recordings, whose errors say more about files.
    if (not colon and re.search(r"[./]", source)) or _exists(source):
        return "recording"
    spellings = {"sim": "sim", "rtlsdr": "rtlsdr", "rtl_tcp": "rtl_tcp://HOST:PORT", "stdin": "-"}
    spellings |= dict.fromkeys(("soapysdr", "driver=", "airspy", "hackrf"), "soapy:driver=NAME")
    close = difflib.get_close_matches(word[:20], spellings, 1, 0.5)
    hint = f" (did you mean {spellings[close[0]]}?)" if close else ""
    raise InputError(f"there is no source or file {source[:80]!r}{hint}", f"give {_CHOICES}")


def _exists(source: str) -> bool:
    try:
        return Path(source).expanduser().exists()
    except (OSError, RuntimeError):
        return False

"""Open a recording of any kind. What the user gives wins over metadata, and that over the name."""

import logging
import math
import os
from pathlib import Path

from bandwatch.errors import InputError
from bandwatch.units import format_hz
from sdr.recordings import plausibility, portapack
from sdr.recordings.datatypes import FORMATS, Stored, to_sigmf
from sdr.recordings.kinds import read_layout
from sdr.recordings.layout import READ_ERRORS, File, Given, Layout, reason
from sdr.recordings.names import read_name
from sdr.recordings.recording import Recording
from sdr.recordings.sigmf_files import ARCHIVES, DATA, META, beside
from sdr.source import Tuning

log = logging.getLogger(__name__)

_RATES_HZ = (1e3, 1e9)
_CENTRES_HZ = (0.0, 1e12)


def open_recording(
    path: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    centre_hz: float | None = None,
    format: str | None = None,
) -> Recording:
    """Open a recording, and log how it is read. Raises `InputError` if it cannot be used."""
    given = Given(format and format.lower(), rate_hz, centre_hz)
    if given.format is not None and given.format not in FORMATS:
        raise InputError(f"{format!r} is not a format", f"give --format {'|'.join(FORMATS)}")
    try:
        path = _find(Path(path))
        layout = read_layout(File.at(path), given)
        stretches = plausibility.probes(layout)
    except READ_ERRORS as error:
        is_denied = isinstance(error, OSError) and error.errno is not None
        raise InputError(
            f"cannot read {getattr(error, 'filename', None) or path}: {reason(error)}",
            "check the path and its permissions" if is_denied else "unpack it, or copy it again",
        ) from error
    named = read_name(layout.name, layout.rate_hz).over(read_name(path.name, layout.rate_hz))

    stored = _choose_type(path, layout, given.format, named.format)
    rate_hz = _choose(path, "--rate", rate_hz, layout.rate_hz or named.rate_hz, _RATES_HZ)
    if stored is None or rate_hz is None:
        likely = plausibility.likely_format(stretches, None) if stored is None else None
        raise InputError(_ask_for(path, likely, format=stored is None, rate=rate_hz is None))
    stated_hz = layout.centre_hz or named.centre_hz
    centre_hz = _choose(path, "--centre", centre_hz, stated_hz, _CENTRES_HZ)
    radio = layout.radio or f"recording {path.resolve()}"
    recording = Recording(path, Tuning(radio, rate_hz, centre_hz, layout.gain_db), layout, stored)
    _check_samples(recording, stretches)
    log.info(_as_taken(recording, given))
    return recording


def _format_name(stored: Stored) -> str:
    return next((name for name in FORMATS if FORMATS[name] == stored), to_sigmf(stored))


def _choose_type(path: Path, layout: Layout, given: str | None, named: str | None) -> Stored | None:
    stated = FORMATS.get(named or "") if layout.stored is None else layout.stored
    if given is None or stated is None or stated == FORMATS[given]:
        return FORMATS[given] if given else stated
    # A header is not wrong about its own samples, but WAV has no way to say signed 8-bit.
    if layout.raw or (layout.is_wav and stated.itemsize == FORMATS[given].itemsize == 1):
        log.warning(f"{path} says {to_sigmf(stated)}; using --format {given} instead")
        return FORMATS[given]
    log.warning(f"{path}: ignoring --format {given}, as {layout.stated_by} gives the format")
    return stated


def _check_samples(recording: Recording, stretches: list[bytes]) -> None:
    path, layout, format = recording.path, recording.layout, _format_name(recording.stored)
    can_differ = format in FORMATS and (layout.raw or (format in ("cu8", "cs8") and layout.is_wav))
    if can_differ and (likely := plausibility.likely_format(stretches, format)):
        log.warning(
            f"{path} is read as {format}, but its samples look like {likely}; try --format {likely}"
        )
    elif cause := plausibility.why_not_iq(stretches, recording.stored, is_wav=layout.is_wav):
        raise InputError(
            f"{path} is mono audio in stereo, not IQ: {cause}", "record the baseband, not the audio"
        )


def _as_taken(recording: Recording, given: Given) -> str:
    """The format, rate and centre that were taken, and from where."""
    layout, tuning = recording.layout, recording.tuning

    def whence(is_given: bool, stated: object) -> str:
        if is_given:
            return "as given"
        return f"from {'its name' if stated is None else layout.stated_by}"

    format = "24-bit" if layout.full_scale else _format_name(recording.stored)
    format_is_given = given.format == format
    centre = "unknown"
    if tuning.centre_hz is not None:
        origin = whence(given.centre_hz is not None, layout.centre_hz)
        centre = f"{format_hz(tuning.centre_hz)}Hz ({origin})"
    return (
        f"{recording.path}: format {format} ({whence(format_is_given, layout.stored)}), "
        f"rate {format_hz(tuning.rate_hz)}S/s "
        f"({whence(given.rate_hz is not None, layout.rate_hz)}), centre {centre}"
    )


def _find(path: Path) -> Path:
    """The file itself, or the SigMF recording that has `path` as its stem."""
    if path.is_dir():
        raise InputError(f"{path} is a folder", "name a recording in it")
    if path.is_file():
        return path
    if path.exists():
        raise InputError(f"{path} is not a regular file", "pipe a stream into --source - instead")
    # Metadata comes last: beside an archive it holds only annotations.
    for ending in (DATA, *ARCHIVES, META):
        if found := beside(path, ending):
            return found
    raise InputError(f"{path} does not exist", "check the path")


def _choose(
    path: Path,
    flag: str,
    given_hz: float | None,
    stated_hz: float | None,
    limits_hz: tuple[float, float],
) -> float | None:
    value_hz = stated_hz if given_hz is None else given_hz
    if value_hz is None:
        return None
    if not limits_hz[0] <= value_hz <= limits_hz[1]:
        low, high = map(format_hz, limits_hz)
        raise InputError(
            f"{path}: a {flag[2:]} of {format_hz(value_hz)}Hz is not between {low}Hz and {high}Hz",
            f"give the right one with {flag}",
        )
    if stated_hz is not None and not math.isclose(value_hz, stated_hz):
        log.warning(
            f"{path} says {format_hz(stated_hz)}Hz; using {flag} {format_hz(value_hz)} instead"
        )
    return float(value_hz)


def _ask_for(path: Path, likely: str | None, *, format: bool, rate: bool) -> str:
    unknown, flags = [], []
    if format:
        unknown.append("format")
        flags.append(f"--format {'|'.join(FORMATS)}")
    if rate:
        unknown.append("sample rate")
        flags.append("--rate HZ")
    message = f"{path} does not state its {' or '.join(unknown)}; give {' and '.join(flags)}"
    if likely:
        message += f" (its samples look like {likely})"
    if path.suffix.lower() in portapack.ENDINGS:
        return f"{message}, or put {path.stem}.TXT, with its sample_rate line, in the same folder"
    if path.suffix.lower() == ".data":
        return f"{message} (rtl_433 records at 250k unless told otherwise)"
    if path.suffix.lower() == DATA and not beside(path.with_suffix(""), META):
        return f"{message}, or put {path.stem}{META} in the same folder"
    return message

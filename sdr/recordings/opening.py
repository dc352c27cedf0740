"""Open a recording of any kind. What the user gives wins over metadata, and that over the name."""

import logging
import math
import os
from pathlib import Path

from bandwatch.errors import InputError
from bandwatch.units import format_hz
from sdr.recordings import sigmf_files, wav
from sdr.recordings.datatypes import FORMATS, to_sigmf
from sdr.recordings.layout import Extent, Given, Layout, reason
from sdr.recordings.names import read_name
from sdr.recordings.recording import Recording
from sdr.recordings.sigmf_files import ARCHIVES, DATA, META, beside
from sdr.source import Tuning

log = logging.getLogger(__name__)

_RATES_HZ = (1e3, 1e9)
_CENTRES_HZ = (0.0, 1e12)
_PACKED = (".sigmf", ".tar", ".tgz", ".gz", ".xz", ".bz2", ".zip")


def open_recording(
    path: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    centre_hz: float | None = None,
    format: str | None = None,
) -> Recording:
    """Open a raw, WAV or SigMF recording. Raises `InputError` if it cannot be used."""
    given = Given(format and format.lower(), rate_hz, centre_hz)
    if given.format is not None and given.format not in FORMATS:
        raise InputError(f"{format!r} is not a format", f"give --format {'|'.join(FORMATS)}")
    try:
        path = _find(Path(path))
        layout = _read_layout(path, given)
    except OSError as error:
        raise InputError(
            f"cannot read {error.filename or path}: {reason(error)}",
            "check the path and its permissions",
        ) from error
    hints = read_name(path.name, layout.rate_hz)

    stated = FORMATS.get(hints.format or "") if layout.stored is None else layout.stored
    stored = FORMATS[given.format] if given.format else stated
    rate_hz = _choose(path, "--rate", rate_hz, layout.rate_hz or hints.rate_hz, _RATES_HZ)
    if stored is None or rate_hz is None:
        raise InputError(_ask_for(path, format=stored is None, rate=rate_hz is None))
    if stated is not None and stated != stored:
        log.warning(f"{path} says {to_sigmf(stated)}; using --format {given.format} instead")
    stated_hz = layout.centre_hz or hints.centre_hz
    centre_hz = _choose(path, "--centre", centre_hz, stated_hz, _CENTRES_HZ)
    radio = layout.radio or f"recording {path.resolve()}"
    return Recording(path, Tuning(radio, rate_hz, centre_hz, layout.gain_db), layout, stored)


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


def _read_layout(path: Path, given: Given) -> Layout:
    with path.open("rb") as file:
        head = file.read(12)
    if not head:
        raise InputError(f"{path} is empty", "record or copy it again")
    ending = path.suffix.lower()
    if ending == META:
        return sigmf_files.read_pair(path, given)
    if ending == DATA and (meta_path := beside(path.with_suffix(""), META)):
        return sigmf_files.read_pair(meta_path, given)
    if ending in _PACKED:
        return sigmf_files.read_archive(path, given)
    if ending == ".sigmf-collection":
        raise InputError(f"{path} is a SigMF collection", "name its recordings instead")
    if wav.is_wav(head):
        return wav.read_wav(path)
    if ending == ".wav" and given.format is None:
        raise InputError(f"{path} has no WAV header", "if it holds raw samples, give --format")
    return Layout(Extent.of(path), path)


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


def _ask_for(path: Path, *, format: bool, rate: bool) -> str:
    unknown, flags = [], []
    if format:
        unknown.append("format")
        flags.append(f"--format {'|'.join(FORMATS)}")
    if rate:
        unknown.append("sample rate")
        flags.append("--rate HZ")
    message = f"{path} does not state its {' or '.join(unknown)}; give {' and '.join(flags)}"
    if path.suffix.lower() == ".data":
        return f"{message} (rtl_433 records at 250k unless told otherwise)"
    if path.suffix.lower() == DATA and not beside(path.with_suffix(""), META):
        return f"{message}, or put {path.stem}{META} in the same folder"
    return message

"""What each kind of file says about its samples: where they are, and what they mean."""

import glob
import logging
import lzma
import math
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from bandwatch.errors import InputError
from bandwatch.files import decode_text
from bandwatch.units import format_hz
from sdr.recordings.datatypes import Stored
from sdr.recordings.extents import Extent

log = logging.getLogger(__name__)

READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


def reason(error: Exception) -> str:
    """Why reading or writing failed, without the error number and the path."""
    return getattr(error, "strerror", None) or str(error)


@dataclass(frozen=True)
class File:
    """A file on disk, in an archive, or as it unpacks."""

    extent: Extent
    name: str
    origin: str
    """Names it in messages."""
    beside: Callable[[str], "File | None"]
    """Finds a file in the same folder, with its ending in any letter case."""
    path: Path | None = None
    """Where these very bytes lie on disk, if they do."""

    @classmethod
    def at(cls, path: Path) -> "File":
        return cls(Extent.of(path), path.name, str(path), partial(_in_folder, path.parent), path)

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def ending(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    def text(self, limit_bytes: int) -> str:
        if self.extent.size_bytes > limit_bytes:
            raise InputError(
                f"{self.origin} is over the limit of {limit_bytes:,} bytes", "shorten it"
            )
        return decode_text(self.extent.head(limit_bytes), self.origin)


def _in_folder(folder: Path, name: str) -> File | None:
    """Endings match in any case. Two stems that differ in case may be two recordings."""
    stem, dot, ending = name.rpartition(".") if "." in name else (name, "", "")
    pattern = glob.escape(stem + dot) + "".join(
        f"[{c.lower()}{c.upper()}]" if c.isascii() and c.isalpha() else glob.escape(c)
        for c in ending
    )
    paths = [path for path in folder.glob(pattern) if path.is_file()]
    return File.at(min(paths, key=lambda path: (path.name != name, path))) if paths else None


@dataclass(frozen=True)
class Segment:
    """Samples that lie in one piece, from the sample `first` to the next segment."""

    first: int = 0
    header_bytes: int = 0
    after_gap: bool = False


@dataclass(frozen=True)
class Layout:
    """What a file states. What it leaves open is None."""

    extent: Extent
    data_path: Path | None
    """The file that holds the samples, if SigMF can describe them as they lie there."""
    stored: Stored | None = None
    rate_hz: float | None = None
    centre_hz: float | None = None
    segments: tuple[Segment, ...] = (Segment(),)
    trailing_bytes: int = 0
    radio: str | None = None
    gain_db: float | None = None
    document: dict[str, Any] | None = None
    """A SigMF recording's metadata, whole."""
    first_index: int = 0
    """The index that this metadata gives the first sample."""
    meta_path: Path | None = None
    stated_by: str = "its header"
    """What states the type, the rate and the centre, in words for the user."""
    name: str = ""
    """The name of the file inside any packing."""
    raw: bool = False
    """Whether only a name or a description, and no header, gives the type of the samples."""
    is_wav: bool = False
    full_scale: float | None = None
    """The value at the converter's rails, if it is not the stored type's own."""


@dataclass(frozen=True)
class Given:
    """What the user says of a recording, which wins over what it says of itself."""

    format: str | None = None
    rate_hz: float | None = None
    centre_hz: float | None = None


def steady(
    values_hz: Iterable[float | None], flag: str, given_hz: float | None, origin: str
) -> float | None:
    """The one rate or centre of a file's parts. Writers with no tuner to ask put 0."""
    stated_hz = sorted({hz for hz in values_hz if hz is not None})
    if len(stated_hz) < 2 or math.isclose(stated_hz[0], stated_hz[-1], rel_tol=1e-12):
        return max(stated_hz, default=0) or None
    change = "changes its sample rate" if flag == "--rate" else "is retuned"
    changed = (
        f"{origin} {change} part-way, between {format_hz(stated_hz[0])}Hz and "
        f"{format_hz(stated_hz[-1])}Hz"
    )
    if given_hz is None:
        raise InputError(changed, f"split it, or give {flag} to read it as one capture")
    log.warning(f"{changed}; using {flag} throughout")
    return None

"""What each kind of file says about its samples: where they are, and what they mean."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from sdr.recordings.datatypes import Stored

READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


def reason(error: Exception) -> str:
    """Why reading or writing failed, without the error number and the path."""
    return getattr(error, "strerror", None) or str(error)


def _open_bytes(path: Path) -> IO[bytes]:
    return path.open("rb")


@dataclass(frozen=True)
class Extent:
    """A run of bytes in a file, or in the stream that a compressed file unpacks to."""

    open: Callable[[], AbstractContextManager[IO[bytes]]]
    start_bytes: int
    size_bytes: int
    compressed: bool = False

    @classmethod
    def of(cls, path: Path) -> "Extent":
        return cls(partial(_open_bytes, path.absolute()), 0, path.stat().st_size)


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
    """The file that holds the samples, unless they are in an archive."""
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


@dataclass(frozen=True)
class Given:
    """What the user says of a recording, which wins over what it says of itself."""

    format: str | None = None
    rate_hz: float | None = None
    centre_hz: float | None = None

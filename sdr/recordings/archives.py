"""Find the files in a SigMF archive (tar, compressed tar or zip) without unpacking it."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from bandwatch.errors import InputError
from sdr.recordings.layout import Extent

MAX_MEMBERS = 1000
_MAX_READ_BYTES = 2**20
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
}


def members(path: Path) -> dict[str, Extent]:
    """The archive's files by name. Raises one of `READ_ERRORS` if it is damaged."""
    with path.open("rb") as file:
        head = file.read(8)
    found: dict[str, Extent] = {}
    entries = _in_zip(path) if head.startswith(b"PK\3\4") else _in_tar(path, head)
    for count, (name, extent) in enumerate(entries):
        if count == MAX_MEMBERS:
            raise InputError(f"{path} holds over {MAX_MEMBERS:,} files", "unpack the one you need")
        if extent:
            found[name] = extent
    return found


class _SmallReads:
    """tarfile reads a long name whole, however long a damaged header says that it is."""

    def __init__(self, file: IO[bytes]) -> None:
        self._read, self.seek, self.tell = file.read, file.seek, file.tell

    def read(self, size_bytes: int) -> bytes:
        if not 0 <= size_bytes <= _MAX_READ_BYTES:
            raise tarfile.ReadError("a header is too long")
        return self._read(size_bytes)


def _in_tar(path: Path, head: bytes) -> Iterator[tuple[str, Extent | None]]:
    unpack = next((how for magic, how in _DECOMPRESSORS.items() if head.startswith(magic)), None)
    opener = partial(unpack, path.absolute(), "rb") if unpack else Extent.of(path).open
    with opener() as file, tarfile.TarFile(fileobj=cast(IO[bytes], _SmallReads(file))) as tar:
        for member in tar:
            extent = Extent(opener, member.offset_data, member.size, unpack is not None)
            yield member.name, extent if member.isfile() and not member.issparse() else None
        # A compressed stream's checksum is at its end.
        while unpack and file.read(_MAX_READ_BYTES):
            pass


def _in_zip(path: Path) -> Iterator[tuple[str, Extent | None]]:
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from error
    for entry in entries:
        extent = Extent(partial(_open_in_zip, path.absolute(), entry), 0, entry.file_size, True)
        yield entry.filename, None if entry.filename.endswith("/") else extent


@contextmanager
def _open_in_zip(path: Path, entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive:
        try:
            file = archive.open(entry)
        except (RuntimeError, ValueError) as error:  # A password, or an unknown compression.
            raise zipfile.BadZipFile(error) from error
        with file:
            yield file

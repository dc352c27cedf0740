"""Find the files in a tar or zip archive without unpacking it."""

import re
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, cast

from bandwatch.errors import InputError
from sdr.recordings.compression import seekable
from sdr.recordings.extents import Extent
from sdr.recordings.layout import File

MAX_MEMBERS = 1000
_MAX_READ_BYTES = 2**20
# A first file, with its version, flags and method; or the end of an empty archive.
_ZIP = re.compile(rb"PK\x03\x04[\x0a-\x3f][\x00-\x13]..[\x00-\x63]\x00|PK\x05\x06\x00{16}", re.S)


def kind_of(head: bytes) -> str | None:
    if _ZIP.match(head):
        return "zip"
    try:
        tarfile.TarInfo.frombuf(head[: tarfile.BLOCKSIZE], "utf-8", "replace")
    except tarfile.HeaderError:
        return "tar" if head[257:263] in (b"ustar\0", b"ustar ") else None
    return "tar"


def members(archive: File, kind: str) -> list[File]:
    """The archive's files, less the hidden ones. Raises one of `READ_ERRORS` if it is damaged."""
    found: dict[str, File] = {}

    def beside(folder: PurePosixPath, name: str) -> File | None:
        return found.get(str(folder / name).lower())

    files = []
    for count, (name, extent) in enumerate((_in_zip if kind == "zip" else _in_tar)(archive.extent)):
        if count == MAX_MEMBERS:
            raise InputError(
                f"{archive.origin} holds over {MAX_MEMBERS:,} files", "unpack the one you need"
            )
        path = PurePosixPath(name)
        # macOS adds a ._ twin of each file.
        if extent and not path.name.startswith(("._", ".DS_Store")):
            origin = f"{archive.origin}: {path.name}"
            files.append(File(extent, path.name, origin, partial(beside, path.parent)))
            found[str(path).lower()] = files[-1]
    return files


class _SmallReads:
    """tarfile reads a long name whole, however long a damaged header says that it is."""

    def __init__(self, file: IO[bytes]) -> None:
        self._read, self.seek, self.tell = file.read, file.seek, file.tell

    def read(self, size_bytes: int) -> bytes:
        if not 0 <= size_bytes <= _MAX_READ_BYTES:
            raise tarfile.ReadError("a header is too long")
        return self._read(size_bytes)


def _in_tar(whole: Extent) -> Iterator[tuple[str, Extent | None]]:
    with whole.open() as file, tarfile.TarFile(fileobj=cast(IO[bytes], _SmallReads(file))) as tar:
        for member in tar:
            extent = whole.part(member.offset_data, member.size)
            yield member.name, extent if member.isfile() and not member.issparse() else None


def _in_zip(whole: Extent) -> Iterator[tuple[str, Extent | None]]:
    try:
        with whole.open() as file, zipfile.ZipFile(file) as archive:
            entries = archive.infolist()
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from error
    for entry in entries:
        extent = seekable(partial(_open_in_zip, whole, entry), entry.file_size)
        yield entry.filename, None if entry.filename.endswith("/") else extent


@contextmanager
def _open_in_zip(whole: Extent, entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with whole.open() as packed, zipfile.ZipFile(packed) as archive:
        try:
            file = archive.open(entry)
        except (RuntimeError, ValueError) as error:  # A password, or an unknown compression.
            raise zipfile.BadZipFile(error) from error
        with file:
            yield file

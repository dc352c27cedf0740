"""Compressed data as an `Extent`: constant memory, and linear time in any order of reading."""

import bz2
import gzip
import importlib
import io
import lzma
import os
import re
import sys
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import IO, Any

from bandwatch.errors import InputError
from sdr.recordings.extents import Cursor, Extent, Opener

ENDINGS = (".gz", ".bz2", ".xz", ".lzma", ".zst", ".zstd")
_SIGNATURES = {
    "gzip": rb"\x1f\x8b\x08[\x00-\x1f]",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "lzma": rb"\x5d\x00\x00[\x01\x02\x04\x08\x10\x20\x40\x80\x00][\x00-\x04]\xff{8}\x00",
    "zstd": rb"(\x50\x2a\x4d\x18\x04\x00{3}.{4})?\x28\xb5\x2f\xfd",
}
_ZSTD_MODULE = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_CHUNK_BYTES = 2**18
# Finding an archive's members and headers skips through it a few times, and should need no disk.
_SKIPPED_PASSES = 6


def method_of(head: bytes, name: str) -> str | None:
    """The compression of a file that starts with `head`, if it has any."""
    method = next((key for key, mark in _SIGNATURES.items() if re.match(mark, head, re.S)), None)
    if method == "gzip" and not name.lower().endswith("gz"):
        # Samples can start with so short a signature, but they do not go on to unpack.
        trial = zlib.decompressobj(wbits=31)
        try:
            return method if trial.decompress(head, _CHUNK_BYTES) or trial.eof else None
        except zlib.error:
            return None
    return method


def unpack(packed: Extent, method: str, origin: str, *, unfinished: bool = False) -> Extent:
    """Unpack once, to check and measure. An `unfinished` stream may lack its end mark."""
    if method == "zstd":
        try:
            importlib.import_module(_ZSTD_MODULE)
        except ImportError:
            raise InputError(
                f"{origin} is compressed with zstd, which this Python cannot unpack",
                "run `pip install backports.zstd`",
            ) from None
    opener = partial(_open_stream, packed, method)
    size_bytes = 0
    try:
        with closing(_Stream(opener)) as stream:
            while data := stream.read(_CHUNK_BYTES):
                size_bytes += len(data)
    except EOFError:
        if not (unfinished and size_bytes):
            raise
    return seekable(opener, size_bytes)


def seekable(opener: Opener, size_bytes: int) -> Extent:
    """The extent of a stream that can only be read forwards."""
    return Extent(_Unpacked(opener, size_bytes).open, size_bytes, compressed=True)


@contextmanager
def _open_stream(packed: Extent, method: str) -> Iterator[IO[bytes]]:
    module: Any = {"gzip": gzip, "bzip2": bz2, "xz": lzma, "lzma": lzma}.get(method)
    module = module or importlib.import_module(_ZSTD_MODULE)
    with packed.open() as file, module.open(file, "rb") as stream:
        yield stream


class _Stream:
    """One reader's place in the unpacked bytes."""

    def __init__(self, opener: Opener) -> None:
        self._opener, self._stack = opener, ExitStack()
        self._file: Any = None
        self.offset = 0

    def read(self, size_bytes: int) -> bytes:
        self._file = self._file or self._stack.enter_context(self._opener())
        try:
            data = self._file.read1(min(size_bytes, _CHUNK_BYTES))
        except getattr(sys.modules.get(_ZSTD_MODULE), "ZstdError", ()) as error:
            raise OSError(str(error)) from error
        self.offset += len(data)
        return data

    def close(self) -> None:
        """The next read starts again."""
        self._stack.close()
        self._file, self.offset = None, 0


class _Unpacked:
    """Going back means unpacking from the start, so readers that jump about get a copy on disk."""

    def __init__(self, opener: Opener, size_bytes: int) -> None:
        self._opener, self._size_bytes = opener, size_bytes
        self._skipped_bytes = 0
        self._copy: IO[bytes] | None = None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with closing(_Stream(self._opener)) as stream:
            yield io.BufferedReader(Cursor(partial(self._read_at, stream), self._size_bytes))

    def _read_at(self, stream: _Stream, offset: int, size_bytes: int) -> bytes:
        if self._copy is None and self._skipped_bytes > _SKIPPED_PASSES * self._size_bytes:
            self._copy = self._copy_to_disk()
        if self._copy is not None:
            return os.pread(self._copy.fileno(), size_bytes, offset)
        if offset < stream.offset:
            stream.close()
        self._skipped_bytes += offset - stream.offset
        while stream.offset < offset:
            if not stream.read(offset - stream.offset):
                return b""
        return stream.read(size_bytes)

    def _copy_to_disk(self) -> IO[bytes]:
        # /tmp is often kept in memory.
        on_disk = "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK)
        folder = "/var/tmp" if on_disk else tempfile.gettempdir()
        with ExitStack() as stack, closing(_Stream(self._opener)) as stream:
            try:
                copy = stack.enter_context(tempfile.TemporaryFile(dir=folder))
                while (left := self._size_bytes - stream.offset) and (data := stream.read(left)):
                    copy.write(data)
                copy.flush()
            except OSError as error:
                raise OSError(
                    f"unpacking {self._size_bytes:,} bytes into {folder} failed "
                    f"({error.strerror or error}), and TMPDIR can name another folder"
                ) from error
            weakref.finalize(self, stack.pop_all().close)
        return copy

"""Runs of bytes that read like files: on disk, inside another run, or scattered through one."""

import bisect
import io
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


class Cursor(io.RawIOBase):
    """A file made of `read_at(offset, size)`, which may return less than it is asked for."""

    def __init__(self, read_at: Callable[[int, int], bytes], size_bytes: int) -> None:
        self._read_at, self._size_bytes, self._offset = read_at, size_bytes, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._offset = max((0, self._offset, self._size_bytes)[whence] + offset, 0)
        return self._offset

    def readinto(self, buffer: Any) -> int:
        wanted = min(len(buffer), self._size_bytes - self._offset)
        data = self._read_at(self._offset, wanted) if wanted > 0 else b""
        buffer[: len(data)] = data
        self._offset += len(data)
        return len(data)


@dataclass(frozen=True)
class Extent:
    """A run of bytes in a file, or in the stream that a compressed file unpacks to."""

    open: Opener
    size_bytes: int
    compressed: bool = False

    @classmethod
    def of(cls, path: Path) -> "Extent":
        return cls(partial(_open_bytes, path.absolute()), path.stat().st_size)

    def head(self, size_bytes: int) -> bytes:
        with self.open() as file:
            return file.read(min(size_bytes, self.size_bytes))

    def part(self, start_bytes: int, size_bytes: int) -> "Extent":
        pieces = Pieces(self)
        pieces.add(start_bytes, size_bytes)
        return pieces.joined()


def _open_bytes(path: Path) -> IO[bytes]:
    return path.open("rb")


@dataclass
class _Run:
    """Pieces of one size at even steps. `first` is its place among the joined bytes."""

    first: int
    start_bytes: int
    piece_bytes: int
    step_bytes: int = 0
    count: int = 1


class Pieces:
    """Joins the pieces that lie between a file's headers. Regular ones take no memory."""

    def __init__(self, whole: Extent) -> None:
        self._whole = whole
        self._runs: list[_Run] = []
        self.size_bytes = 0

    def add(self, start_bytes: int, size_bytes: int) -> None:
        """Append a piece, or as much of it as the file holds."""
        size_bytes = min(size_bytes, self._whole.size_bytes - start_bytes)
        if size_bytes <= 0:
            return
        run = self._runs[-1] if self._runs else None
        if run and run.count == 1:
            run.step_bytes = start_bytes - run.start_bytes
        if run and (size_bytes, start_bytes) == (
            run.piece_bytes,
            run.start_bytes + run.count * run.step_bytes,
        ):
            run.count += 1
        else:
            self._runs.append(_Run(self.size_bytes, start_bytes, size_bytes))
        self.size_bytes += size_bytes

    def joined(self) -> Extent:
        return Extent(self._open, self.size_bytes, self._whole.compressed)

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with self._whole.open() as file:
            yield io.BufferedReader(Cursor(partial(self._read_at, file), self.size_bytes))

    def _read_at(self, file: IO[bytes], offset: int, size_bytes: int) -> bytes:
        run = self._runs[bisect.bisect_right(self._runs, offset, key=lambda run: run.first) - 1]
        index, inside = divmod(offset - run.first, run.piece_bytes)
        file.seek(run.start_bytes + index * run.step_bytes + inside)
        return file.read(min(size_bytes, run.piece_bytes - inside))

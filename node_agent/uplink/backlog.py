"""The unreceipted parcels of one set of channels on disk, in small append-only files.

Nothing is rewritten in place, and a file is deleted whole. Only the oldest is held in memory.
"""

import contextlib
import logging
import os
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from bandwatch.batch import MAX_BATCH_BYTES
from bandwatch.link.topics import encode
from node_agent.uplink.limits import OLD_SIGHTINGS, cut
from node_agent.uplink.parcels import Key, Parcel, channels_of, key_of, read_parcel

MAX_SEGMENT_BYTES = 65_536
_BLOCK_BYTES = 4096

# While the disk refuses them, this many reports of a queue wait in memory.
_MAX_UNSAVED = 2000

_log = logging.getLogger(__name__)


@dataclass
class _Segment:
    """One file of the queue."""

    number: int
    # Kept, as pathlib interns each name anew, and that churn fragments the heap.
    path: Path
    size_bytes: int = 0

    @property
    def disk_bytes(self) -> int:
        return -(-self.size_bytes // _BLOCK_BYTES) * _BLOCK_BYTES


class Backlog:
    """The files `<key>-<number>.jsonl` in a folder, with one parcel a line."""

    def __init__(self, folder: Path, key: str, segment_bytes: int) -> None:
        self._folder, self._key, self._segment_bytes = folder, key, segment_bytes
        sizes = {
            int(number): path.stat().st_size
            for path in folder.glob(f"{key}-*.jsonl")
            if (number := path.stem.partition("-")[2]).isdecimal()
        }
        self._segments = deque(self._segment(number, sizes[number]) for number in sorted(sizes))
        self._next_number = max(sizes, default=-1) + 1
        self.disk_bytes = sum(segment.disk_bytes for segment in self._segments)
        # A file from an earlier run may end in a torn line, so it is never added to.
        self._growing: _Segment | None = None
        self._unsaved: dict[Key, Parcel] = {}
        self._oldest: dict[Key, Parcel] = {}

    def append(self, parcel: Parcel) -> None:
        """Add a parcel. Raises OSError if it can only be kept in memory."""
        parcel = parcel.model_copy(update={"resent": True})
        line = encode(parcel) + b"\n"
        if self._growing and self._growing.size_bytes + len(line) > self._segment_bytes:
            self.seal()
        if self._growing is None:
            self._growing = self._segment(self._next_number)
            self._next_number += 1
            self._segments.append(self._growing)
        segment = self._growing
        self.disk_bytes -= segment.disk_bytes
        try:
            # No fsync: this outlives the process, and the kernel gathers many lines in a write.
            with segment.path.open("ab") as file:
                file.write(line)
            segment.size_bytes += len(line)
        except OSError:
            self._growing = None
            # So many whole views of a crowded band would not fit in a Pi's memory.
            self._unsaved[key_of(parcel)] = cut(parcel, OLD_SIGHTINGS)
            if len(self._unsaved) * len(channels_of(parcel)) > _MAX_UNSAVED:
                del self._unsaved[next(iter(self._unsaved))]
            if not segment.size_bytes:
                self._delete(self._segments.pop())
            raise
        finally:
            self.disk_bytes += segment.disk_bytes

    def oldest(self) -> dict[Key, Parcel]:
        """The parcels of the oldest file that still lack a receipt, or else those in memory."""
        while not self._oldest and self._segments:
            if self._segments[0] is self._growing:
                self._growing = None
            self._oldest = self._read(self._segments[0].path)
            if not self._oldest:
                self.drop_oldest()
        return self._oldest or self._unsaved

    def held(self) -> list[Key]:
        """The parcels that are in memory, which alone a receipt can be for."""
        return [*self._oldest, *self._unsaved]

    def forget(self, receipted: Callable[[Key], bool]) -> None:
        self._unsaved = {key: p for key, p in self._unsaved.items() if not receipted(key)}
        if self._oldest:
            self._oldest = {key: p for key, p in self._oldest.items() if not receipted(key)}
            if not self._oldest:
                self.drop_oldest()

    def drop_oldest(self) -> None:
        segment = self._segments.popleft()
        self._delete(segment)
        self.disk_bytes -= segment.disk_bytes
        self._oldest = {}
        if segment is self._growing:
            self._growing = None

    def seal(self) -> None:
        """Make the newest file safe from a power cut, and add no more to it."""
        segment, self._growing = self._growing, None
        if segment is not None:
            with contextlib.suppress(OSError), segment.path.open("rb") as file:
                os.fsync(file.fileno())

    def _segment(self, number: int, size_bytes: int = 0) -> _Segment:
        return _Segment(number, self._folder / f"{self._key}-{number:010d}.jsonl", size_bytes)

    def _delete(self, segment: _Segment) -> None:
        with contextlib.suppress(OSError):
            segment.path.unlink()

    @staticmethod
    def _read(path: Path) -> dict[Key, Parcel]:
        try:
            with path.open("rb") as file:
                # A parcel that is longer than a segment has a file of its own.
                lines = file.read(2 * MAX_BATCH_BYTES).splitlines()
        except OSError as error:
            _log.warning("cannot read %s: %s; its reports are lost", path, error.strerror)
            return {}
        parcels = []
        for line in lines:
            with contextlib.suppress(ValidationError):
                parcels.append(read_parcel(line))
        if len(parcels) < len(lines):
            _log.warning("skipped %d damaged lines in %s", len(lines) - len(parcels), path)
        return {key_of(parcel): parcel for parcel in parcels}

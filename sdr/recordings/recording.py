"""An opened recording: its samples in order, or from any place."""

import bisect
import logging
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from bandwatch.errors import InputError, SourceError
from sdr.recordings.datatypes import Stored, decode
from sdr.recordings.layout import READ_ERRORS, Layout, reason
from sdr.source import Block, Iq, Tuning

log = logging.getLogger(__name__)

# The smallest window. Whoever knows the epoch checks for more.
MIN_SAMPLES = 2
_BLOCK_SAMPLES = 2**16


class Recording:
    """A `Source` whose sample n is at n / rate seconds. It needs no closing."""

    def __init__(self, path: Path, tuning: Tuning, layout: Layout, stored: Stored) -> None:
        self.path = path
        self.tuning = tuning
        self.layout = layout
        self.stored = stored
        self._sample_bytes = 2 * stored.itemsize
        self._unpacker: IO[bytes] | None = None
        # For each segment: its first sample, and the header bytes up to there.
        self._firsts: list[int] = []
        self._skipped_bytes: list[int] = []
        self.samples = self._locate_segments()
        self._gaps = {c.first for c in layout.segments if c.after_gap and c.first > 0}

    @property
    def duration_s(self) -> float:
        return self.samples / self.tuning.rate_hz

    def blocks(self, stop: threading.Event) -> Iterator[Block]:
        """Every sample in order, as fast as they are asked for. Each call starts again."""
        with self._reporting_faults(), self.layout.extent.open() as file:
            for first, count in self._pieces(0, self.samples):
                if stop.is_set():
                    return
                iq = self._decode(self._read_piece(file, first, count))
                yield Block(iq, first / self.tuning.rate_hz, first in self._gaps)

    def read(self, first: int, count: int) -> Iq:
        """`count` samples from the sample `first` on, or fewer where the recording ends."""
        if first < 0 or count < 0:
            raise InputError(f"cannot read {count} samples from {first}", "neither may be negative")
        data = bytearray()
        with self._reporting_faults(), self._random_access() as file:
            for piece in self._pieces(first, min(first + count, self.samples)):
                data += self._read_piece(file, *piece)
        return self._decode(data)

    def _decode(self, data: bytearray) -> Iq:
        return decode(data, self.stored, self.layout.full_scale)

    def _locate_segments(self) -> int:
        """Find each segment that the file reaches, and count the samples."""
        size_bytes = self.layout.extent.size_bytes - self.layout.trailing_bytes
        skipped_bytes = sample_bytes = 0
        for segment in self.layout.segments:
            before_bytes = segment.first * self._sample_bytes
            if before_bytes > max(size_bytes - skipped_bytes, 0):
                log.warning(f"{self.path} ends before its last capture starts; it may be cut")
                break
            skipped_bytes += segment.header_bytes
            sample_bytes = max(size_bytes - skipped_bytes, before_bytes)
            self._firsts.append(segment.first)
            self._skipped_bytes.append(skipped_bytes)
        samples, cut_bytes = divmod(sample_bytes, self._sample_bytes)
        if sample_bytes == 0:
            raise InputError(
                f"{self.path} is empty: it holds no samples", "record or copy it again"
            )
        if samples < MIN_SAMPLES:
            raise InputError(
                f"{self.path} is too short: {sample_bytes} bytes of samples do not fill a window",
                "record for longer",
            )
        if cut_bytes:
            log.warning(
                f"{self.path}: dropped its last sample, which is cut after {cut_bytes} of "
                f"{self._sample_bytes} bytes"
            )
        return samples

    def _pieces(self, first: int, end: int) -> Iterator[tuple[int, int]]:
        """Split a range into (first, count) of at most a block, each inside one segment."""
        while first < end:
            later = bisect.bisect_right(self._firsts, first)
            stop = min(first + _BLOCK_SAMPLES, end, *self._firsts[later : later + 1])
            yield first, stop - first
            first = stop

    def _read_piece(self, file: IO[bytes], first: int, count: int) -> bytearray:
        skipped_bytes = self._skipped_bytes[bisect.bisect_right(self._firsts, first) - 1]
        file.seek(skipped_bytes + first * self._sample_bytes)
        data = bytearray(file.read(count * self._sample_bytes))
        if len(data) < count * self._sample_bytes:
            raise EOFError("it is shorter than when it was opened")
        return data

    @contextmanager
    def _random_access(self) -> Iterator[IO[bytes]]:
        extent = self.layout.extent
        if not extent.compressed:
            with extent.open() as file:
                yield file
            return
        # Kept open, or each read would unpack the archive from its start.
        if self._unpacker is None:
            stack = ExitStack()
            self._unpacker = stack.enter_context(extent.open())
            weakref.finalize(self, stack.close)
        yield self._unpacker

    @contextmanager
    def _reporting_faults(self) -> Iterator[None]:
        try:
            yield
        except READ_ERRORS as error:
            raise SourceError(
                f"cannot read {self.path}: {reason(error)}", "check the file and its disk"
            ) from error

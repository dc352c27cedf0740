"""Keeps clips as SigMF recordings within a limit, on a thread of its own, as a card may stall."""

import contextlib
import queue
import re
import shutil
import threading
from collections import deque
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from bandwatch.errors import BandwatchError, Fault
from node_agent.clips.cutting import MAX_CLIP_BYTES, Clip
from sdr.recordings import metadata
from sdr.recordings.layout import reason
from sdr.recordings.sigmf_files import DATA, META
from sdr.recordings.writer import RecordingWriter
from sdr.source import Block, Tuning

# The outbox and the calibrations need room too.
_SPARE_BYTES = 100_000_000
# What a clip's metadata and the unused ends of its two files take on the disk.
_OVERHEAD_BYTES = 8192
_MAX_WAITING_BYTES = MAX_CLIP_BYTES
_OWN_NAME = re.compile(r"\d{8}T\d{6}\.\d{6}Z_[+-]\d+Hz")


class ClipStore:
    """A folder of clips, from which the oldest are deleted. Use it as a context manager."""

    def __init__(self, folder: Path, limit_bytes: float) -> None:
        self.fault: Fault | None = None
        """Why the last clip was not saved."""
        self._folder, self._limit_bytes = folder, limit_bytes
        self._kept: deque[tuple[str, int]] | None = None
        self._kept_bytes = self._offered_bytes = self._taken_bytes = 0
        self._queue: queue.SimpleQueue[tuple[Clip, Tuning] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="clips", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._queue.put(None)
        self._thread.join()

    def put(self, clip: Clip, tuning: Tuning) -> None:
        if self._offered_bytes - self._taken_bytes > _MAX_WAITING_BYTES:
            self._fail("the disk does not keep up with the emissions", "use a faster one")
            return
        self._offered_bytes += clip.iq.nbytes
        self._queue.put((clip, tuning))

    def _run(self) -> None:
        while job := self._queue.get():
            try:
                self._save(*job)
            except BandwatchError as error:
                self._fail(error.fault.cause, "check the node's state directory")
            except OSError as error:
                self._fail(f"{self._folder}: {reason(error)}", "check the node's state directory")
            self._taken_bytes += job[0].iq.nbytes

    def _save(self, clip: Clip, tuning: Tuning) -> None:
        size, emission = clip.iq.nbytes + _OVERHEAD_BYTES, clip.emission
        if size > self._limit_bytes:
            self._fail(f"a clip of {size / 1e6:.1f} MB is over the limit", "raise --save-iq-mb")
            return
        kept = self._list()
        while kept and (self._kept_bytes + size > self._limit_bytes or not self._has_room(size)):
            name, freed = kept.popleft()
            self._kept_bytes -= freed
            for ending in (DATA, META):
                (self._folder / (name + ending)).unlink(missing_ok=True)
        if not self._has_room(size):
            self._fail(f"the disk has under {_SPARE_BYTES / 1e6:g} MB free", "free some space")
            return
        start = datetime.fromtimestamp(clip.start_s + clip.first / tuning.rate_hz, UTC)
        name = f"{start:%Y%m%dT%H%M%S.%f}Z_{round(emission.offset_hz):+d}Hz"
        centre_hz = (tuning.centre_hz or 0) + emission.offset_hz
        label = metadata.emission_label(emission.snr_db)
        box = metadata.annotation(clip.first, clip.end, centre_hz, emission.width_hz, label)
        with RecordingWriter(self._folder / (name + META), annotations=[box]) as writer:
            kept.append((name, size))
            self._kept_bytes += size
            writer.write(Block(clip.iq, clip.start_s), tuning)
        self.fault = None

    def _list(self) -> deque[tuple[str, int]]:
        """The clips of earlier runs count too. Files with other names are never touched."""
        if self._kept is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._kept = deque()
            for path in sorted(self._folder.glob(f"*{DATA}")):
                with contextlib.suppress(FileNotFoundError):
                    if _OWN_NAME.fullmatch(path.stem):
                        self._kept.append((path.stem, path.stat().st_size + _OVERHEAD_BYTES))
            self._kept_bytes = sum(size for _, size in self._kept)
        return self._kept

    def _has_room(self, size: int) -> bool:
        return shutil.disk_usage(self._folder).free - size > _SPARE_BYTES

    def _fail(self, cause: str, fix: str) -> None:
        self.fault = Fault("iq_not_saved", f"an emission's IQ was not saved: {cause}", fix)

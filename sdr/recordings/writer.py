"""Save a source's blocks as a SigMF pair that is valid at every moment."""

import contextlib
import os
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from bandwatch import __version__
from bandwatch.errors import InputError, StorageError
from bandwatch.files import write_atomically
from sdr.recordings import metadata
from sdr.recordings.datatypes import to_sigmf
from sdr.recordings.layout import reason
from sdr.recordings.recording import MIN_SAMPLES
from sdr.recordings.sigmf_files import ARCHIVES, DATA, META, beside, stem_of
from sdr.source import Block, Tuning

MAX_GAPS = 10_000
# An earlier time (this is in 2001) counts from a recording's start, or is a clock never set.
_FIRST_DATE_S = 1e9


class RecordingWriter:
    """Writes one recording.

    A context manager. Metadata goes to disk before its samples, so no crash orphans them.
    """

    def __init__(
        self,
        path: Path,
        *,
        latitude_deg: float | None = None,
        longitude_deg: float | None = None,
        annotations: Sequence[metadata.Document] = (),
    ) -> None:
        if path.name.lower().endswith(ARCHIVES):
            raise InputError(f"{path} names an archive, but a pair is written", "drop its ending")
        stem = stem_of(path)
        self.meta_path = stem.with_name(stem.name + META)
        self.data_path = stem.with_name(stem.name + DATA)
        self.samples = 0
        self._sample_bytes, self._annotations = 1, list(annotations)
        self._captures: list[metadata.Document] = []
        self._position_deg = (latitude_deg, longitude_deg)
        self._fields: metadata.Document = {}
        if existing := beside(stem, META) or beside(stem, DATA):
            raise InputError(f"{existing} exists and is kept", "choose another name or remove it")
        try:
            stem.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.data_path.open("xb", buffering=0)
        except OSError as error:
            raise StorageError(
                f"cannot create {self.data_path}: {reason(error)}", "choose another place"
            ) from error

    @property
    def gaps(self) -> int:
        return max(len(self._captures) - 1, 0)

    def write(self, block: Block, tuning: Tuning) -> None:
        """`tuning` comes with the block, since a radio knows its true gain only once open."""
        if not len(block.iq):
            return
        try:
            if block.after_gap or not self._captures:
                self._begin_capture(block, tuning)
            data = memoryview(block.iq.tobytes())
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise StorageError(
                f"cannot write {self.data_path}: {reason(error)}", "free some space or record less"
            ) from error
        finally:
            self.samples = self._file.tell() // self._sample_bytes

    def _begin_capture(self, block: Block, tuning: Tuning) -> None:
        if len(self._captures) > MAX_GAPS:
            raise StorageError(
                f"stopped at the limit of {MAX_GAPS:,} gaps", "lower --rate or use a faster disk"
            )
        capture: metadata.Document = {"core:sample_start": self.samples}
        if tuning.centre_hz is not None:
            capture["core:frequency"] = tuning.centre_hz
        if block.start_s > _FIRST_DATE_S:
            start = datetime.fromtimestamp(block.start_s, UTC)
            capture["core:datetime"] = f"{start:%Y-%m-%dT%H:%M:%S.%f}Z"
        self._sample_bytes = 2 * block.iq.itemsize
        self._fields = self._fields or _global_fields(tuning, *self._position_deg)
        document = {
            "global": {"core:datatype": to_sigmf(block.iq.dtype), **self._fields},
            "captures": [*self._captures, capture],
            "annotations": self._annotations,
        }
        write_atomically(self.meta_path, metadata.encode(document))
        self._captures.append(capture)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            if self.samples < MIN_SAMPLES:
                # No reader takes an empty recording, and it would block the next try.
                self.samples = 0
                for path in (self.data_path, self.meta_path):
                    with contextlib.suppress(OSError):
                        path.unlink()
                return
            try:
                # A full disk may have taken part of a sample.
                self._file.truncate(self.samples * self._sample_bytes)
                os.fsync(self._file.fileno())
            except OSError as error:
                raise StorageError(
                    f"cannot finish {self.data_path}: {reason(error)}", "check the disk"
                ) from error


def _global_fields(
    tuning: Tuning, latitude_deg: float | None, longitude_deg: float | None
) -> metadata.Document:
    fields: metadata.Document = {
        "core:version": metadata.SIGMF_VERSION,
        "core:sample_rate": tuning.rate_hz,
        "core:recorder": f"Bandwatch {__version__}",
        "core:hw": tuning.radio,
        "core:extensions": [metadata.EXTENSION],
        "bandwatch:radio": tuning.radio,
    }
    if tuning.gain_db is not None:
        fields["bandwatch:gain_db"] = tuning.gain_db
    if latitude_deg is not None and longitude_deg is not None:
        fields["core:geolocation"] = {"type": "Point", "coordinates": [longitude_deg, latitude_deg]}
    return fields

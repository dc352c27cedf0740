"""Write detections as SigMF annotations, beside whatever the metadata already holds."""

import copy
import json
import logging
import os
import stat
import warnings
from pathlib import Path
from typing import Self

from bandwatch.errors import InputError, StorageError
from bandwatch.files import write_atomically
from bandwatch.messages import Emission
from sdr.recordings import metadata
from sdr.recordings.datatypes import to_sigmf
from sdr.recordings.layout import reason
from sdr.recordings.metadata import Document
from sdr.recordings.recording import Recording
from sdr.recordings.sigmf_files import ARCHIVES, DATA, META, beside, stem_of

log = logging.getLogger(__name__)

_START, _COUNT = "core:sample_start", "core:sample_count"
# What one annotation takes in the file besides its label, with room to spare.
_ANNOTATION_BYTES = 320


class AnnotationWriter:
    """Collects detections, and on `close` adds them to the metadata file `path`.

    `path` gains the ending `.sigmf-meta` if it lacks it. Whatever would stop the writing is
    raised at once where it can be foreseen, before the work of a replay.
    """

    def __init__(self, recording: Recording, path: str | os.PathLike[str]) -> None:
        path = Path(path)
        if path.name.lower().endswith(ARCHIVES):
            raise InputError(f"cannot annotate inside the archive {path}", f"name a {META} file")
        self._stem = stem_of(path)
        self.path = beside(self._stem, META) or self._stem.with_name(self._stem.name + META)
        self._recording = recording
        self._added: list[Document] = []
        self._latest: dict[str, Document] = {}
        self._full = False
        self._check_writable()
        document = self._document()
        _validate(document, self.path if self.path.exists() else recording.path)
        self._room_bytes = metadata.MAX_METADATA_BYTES - len(metadata.encode(document))
        # A viewer places the edges by the metadata's centre, even if --centre overrode it.
        centres_hz = (capture.get("core:frequency") for capture in document["captures"])
        self._centre_hz = next((hz for hz in centres_hz if hz is not None), 0.0)

    def add(
        self,
        start_s: float,
        duration_s: float,
        channel_name: str,
        offset_hz: float,
        width_hz: float,
    ) -> None:
        """Note one occupied epoch. Each channel's epochs come in time order."""
        first, end = self._samples(start_s, duration_s)
        latest = self._latest.get(channel_name)
        if latest and first <= latest[_START] + latest[_COUNT]:
            latest[_COUNT] = max(latest[_COUNT], end - latest[_START])
        elif end > first and self._take_room(channel_name):
            centre_hz = self._centre_hz + offset_hz
            added = metadata.annotation(first, end, centre_hz, width_hz, channel_name)
            self._latest[channel_name] = added
            self._added.append(added)

    def add_emission(self, emission: Emission) -> None:
        first, end = self._samples(emission.start_s, emission.duration_s)
        label = metadata.emission_label(emission.snr_db, standing=emission.standing)
        if end > first and self._take_room(label):
            centre_hz = self._centre_hz + emission.offset_hz
            self._added.append(metadata.annotation(first, end, centre_hz, emission.width_hz, label))

    def _samples(self, start_s: float, duration_s: float) -> tuple[int, int]:
        recording = self._recording
        first, end = (
            recording.layout.first_index
            + min(max(round(time_s * recording.tuning.rate_hz), 0), recording.samples)
            for time_s in (start_s, start_s + duration_s)
        )
        return first, end

    def close(self) -> None:
        """Write the file in one step. An annotation that it already has is not repeated."""
        # Read again, since the user may have edited the file during a long replay.
        document = self._document()
        present = {_identity(annotation) for annotation in document["annotations"]}
        document["annotations"] += [a for a in self._added if _identity(a) not in present]
        document["annotations"].sort(key=lambda annotation: annotation[_START])
        target = self.path.resolve()
        try:
            mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else None
            write_atomically(target, metadata.encode(document))
            if mode is not None and mode != stat.S_IMODE(target.stat().st_mode):
                target.chmod(mode)
        except OSError as error:
            raise StorageError(
                f"cannot write {self.path}: {reason(error)}", "choose another place"
            ) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take_room(self, label: str) -> bool:
        """Metadata over the limit could not be read again, so the annotations stop short of it."""
        self._room_bytes -= _ANNOTATION_BYTES + len(json.dumps(label))
        if self._room_bytes < 0 and not self._full:
            self._full = True
            log.warning(
                f"{self.path} has reached the limit of {metadata.MAX_METADATA_BYTES:,} bytes, so "
                f"detections after the first {len(self._added):,} are left out of it; lower --pfa"
            )
        return not self._full

    def _check_writable(self) -> None:
        target = self.path.resolve()
        folder = next(parent for parent in target.parents if parent.exists())
        for place in (folder, target) if target.exists() else (folder,):
            if not (os.access(place, os.W_OK) and folder.is_dir() and not target.is_dir()):
                raise StorageError(
                    f"cannot write {self.path}: {place} is not writable", "choose another place"
                )

    def _document(self) -> Document:
        """The metadata to add to: the file's own, or else the recording's."""
        link = self._connection()
        if self.path.exists():
            document = metadata.read_document(self.path)
            self._check_same_recording(document, link)
        else:
            document = copy.deepcopy(self._recording.layout.document or self._describe())
            for key in ("core:dataset", "core:metadata_only", "bandwatch:recording"):
                document["global"].pop(key, None)
            document["global"].update(link)
        self._complete(document)
        return document

    def _connection(self) -> Document:
        """The fields that tie the file to the samples. SigMF can only point within a folder."""
        data_path = self._recording.layout.data_path
        own = self._recording.layout.meta_path
        if own and not data_path and self.path.exists() and own.samefile(self.path):
            return {}
        if twin := beside(self._stem, DATA):
            if data_path and twin.samefile(data_path):
                return {}
            raise InputError(f"{self.path} belongs to the recording {twin}", "choose another name")
        if data_path and data_path.parent.resolve() == self.path.parent.resolve():
            return {"core:dataset": data_path.name}
        origin = (data_path or self._recording.path).resolve()
        return {"core:metadata_only": True, "bandwatch:recording": str(origin)}

    def _check_same_recording(self, document: Document, link: Document) -> None:
        fields = document["global"]
        if not link and self._recording.layout.data_path is None:
            return
        if name := fields.get("core:dataset"):
            data_path = self._recording.layout.data_path
            named = self.path.parent / str(name)
            same = data_path is not None and named.is_file() and named.samefile(data_path)
        elif "bandwatch:recording" in link:
            same = fields.get("bandwatch:recording") == link["bandwatch:recording"]
        else:
            same = not link
        if not same:
            raise InputError(
                f"{self.path} describes another recording than {self._recording.path}",
                "choose another name",
            )

    def _describe(self) -> Document:
        layout = self._recording.layout
        document: Document = {"global": {}, "captures": [{_START: 0}]}
        if header_bytes := layout.segments[0].header_bytes:
            document["captures"][0]["core:header_bytes"] = header_bytes
        sample_bytes = self._recording.samples * 2 * self._recording.stored.itemsize
        if trailing_bytes := layout.extent.size_bytes - header_bytes - sample_bytes:
            document["global"]["core:trailing_bytes"] = trailing_bytes
        return document

    def _complete(self, document: Document) -> None:
        """Add what SigMF requires, and what only the flags or the name said. Change nothing."""
        recording, fields = self._recording, document["global"]
        fields.setdefault("core:datatype", to_sigmf(recording.stored))
        fields.setdefault("core:version", metadata.SIGMF_VERSION)
        fields.setdefault("core:sample_rate", recording.tuning.rate_hz)
        for key in ("captures", "annotations"):
            entries = document[key] = document.get(key) or []
            if not isinstance(entries, list) or not all(
                isinstance(entry, dict) and isinstance(entry.get(_START), int | float)
                for entry in entries
            ):
                raise InputError(
                    f"cannot annotate {recording.path}: each of its {key} needs a number as "
                    f"{_START}",
                    "mend the metadata",
                )
            entries.sort(key=lambda entry: entry[_START])
        captures = document["captures"] = document["captures"] or [
            {_START: recording.layout.first_index}
        ]
        if recording.tuning.centre_hz and not any("core:frequency" in c for c in captures):
            for capture in captures:
                capture["core:frequency"] = recording.tuning.centre_hz
        if "bandwatch:recording" in fields:
            extensions = fields.setdefault("core:extensions", [])
            if isinstance(extensions, list) and metadata.EXTENSION not in extensions:
                extensions.append(metadata.EXTENSION)


def _identity(annotation: Document) -> str:
    return json.dumps(annotation, sort_keys=True)


def _validate(document: Document, origin: Path) -> None:
    # Imported here, as they are heavy and a node has no use for them.
    from jsonschema import ValidationError  # type: ignore[import-untyped]
    from sigmf.validate import validate

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of the user's own undeclared extensions.
            validate(document)
    except ValidationError as error:
        where = " ".join(map(str, error.absolute_path))[:100]
        raise InputError(
            f"cannot annotate: the metadata of {origin} is not valid SigMF at "
            f"{where or 'the top'}: {error.message[:200]}",
            "mend it there",
        ) from None

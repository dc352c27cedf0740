"""SigMF recordings. The sigmf package would map or load a whole file, so it is not used."""

import glob
import logging
from itertools import pairwise
from pathlib import Path, PurePosixPath

from bandwatch.errors import InputError
from sdr.recordings import compression, metadata
from sdr.recordings.datatypes import Stored, from_sigmf
from sdr.recordings.layout import File, Given, Layout, Segment, steady

log = logging.getLogger(__name__)

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = tuple(f".sigmf{ending}" for ending in ("", *compression.ENDINGS, ".zip"))


def stem_of(path: Path) -> Path:
    """The name that both files of a pair to be written share."""
    if path.is_dir():
        raise InputError(f"{path} is a folder", "name a file in it")
    return path.with_suffix("") if path.suffix.lower() in (META, DATA) else path


def beside(stem: Path, ending: str) -> Path | None:
    """The file named `stem` plus `ending`, with the ending in any letter case."""
    if (exact := stem.with_name(stem.name + ending)).is_file():
        return exact
    pattern = glob.escape(stem.name) + "".join(f"[{c}{c.upper()}]" for c in ending)
    return min((path for path in stem.parent.glob(pattern) if path.is_file()), default=None)


def read_pair(meta: File, given: Given) -> tuple[Layout, File]:
    """What the metadata states, and the file of samples that it describes."""
    document = metadata.parse_document(meta.text(metadata.MAX_METADATA_BYTES), meta.origin)
    fields = metadata.interpret(document, meta.origin)
    data = _data(meta, fields.top.dataset)
    return _layout(document, fields, meta, data, given), data


def _data(meta: File, dataset: str | None) -> File:
    # An archive renames its dataset, and may keep the old name in the metadata.
    packed = meta.path is None
    if dataset and not packed and (PurePosixPath(dataset).name != dataset or "\0" in dataset):
        raise InputError(
            f"{meta.origin}: core:dataset must be a bare file name",
            "put the samples in that folder",
        )
    names = [dataset] if dataset and PurePosixPath(dataset).name == dataset else []
    if packed or not dataset:
        names.append(meta.stem + DATA)
    for name in names:
        for ending in ("", *compression.ENDINGS):
            if data := meta.beside(name + ending):
                return data
    raise InputError(f"{meta.origin} has no samples: put {names[0]} in the same folder")


def _layout(
    document: metadata.Document, fields: metadata.Metadata, meta: File, data: File, given: Given
) -> Layout:
    top, origin = fields.top, meta.origin
    try:
        stored = _stored(top, origin)
    except InputError:
        if given.format is None:
            raise
        log.warning(f"{origin} does not describe one channel of IQ; using --format all the same")
        stored = None
    segments = sorted(fields.captures, key=lambda segment: segment.sample_start)
    # Indexes should count from core:offset, but some writers count from 0 all the same.
    first_index = top.offset if not segments or segments[0].sample_start >= top.offset else 0
    rates_hz = [part.sample_rate or None for part in segments] + [top.sample_rate or None]
    return Layout(
        data.extent,
        data.path,
        stored,
        steady(rates_hz, "--rate", given.rate_hz, origin),
        steady((part.frequency for part in segments), "--centre", given.centre_hz, origin),
        _captures(segments, first_index),
        top.trailing_bytes,
        top.radio,
        top.gain_db,
        document,
        first_index,
        meta.path,
        stated_by="its SigMF metadata",
        raw=True,
    )


def _stored(top: metadata.Global, origin: str) -> Stored | None:
    if top.datatype and top.datatype.startswith(("rf", "ri", "ru")):
        raise InputError(
            f"{origin} describes real-valued samples ({top.datatype[:8]}), but sensing needs IQ",
            "record complex samples, or give --format if its values are I and Q in turn",
        )
    if top.num_channels > 1:
        raise InputError(
            f"{origin} interleaves {top.num_channels} receivers", "save each as its own recording"
        )
    if top.datatype is None:
        return None
    if (stored := from_sigmf(top.datatype)) is None:
        raise InputError(
            f"{origin}: core:datatype {top.datatype[:40]!r} is not a SigMF type such as cu8, "
            "ci16_le or cf32_le",
            "mend it there, or give --format",
        )
    return stored


def _captures(segments: list[metadata.CaptureFields], first_index: int) -> tuple[Segment, ...]:
    if not segments or segments[0].sample_start > first_index:
        segments = [
            metadata.CaptureFields.model_validate({"core:sample_start": first_index}),
            *segments,
        ]
    return (
        Segment(0, segments[0].header_bytes),
        *(
            Segment(new.sample_start - first_index, new.header_bytes, not _continues(old, new))
            for old, new in pairwise(segments)
        ),
    )


def _continues(old: metadata.CaptureFields, new: metadata.CaptureFields) -> bool:
    """Whether no samples were lost: the stream's own count says so, or only a header is new."""
    if new.global_index is None:
        return new.header_bytes > 0 and new.datetime is None
    old_index = old.sample_start if old.global_index is None else old.global_index
    return new.global_index - old_index == new.sample_start - old.sample_start

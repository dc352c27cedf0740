"""SigMF pairs and archives. The sigmf package would map or load a whole file, so it is not used."""

import glob
import logging
from itertools import pairwise
from pathlib import Path, PurePosixPath

from bandwatch.errors import InputError
from bandwatch.files import decode_text
from bandwatch.units import format_hz
from sdr.recordings import archives, metadata
from sdr.recordings.datatypes import Stored, from_sigmf
from sdr.recordings.layout import READ_ERRORS, Extent, Given, Layout, Segment, reason

log = logging.getLogger(__name__)

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")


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


def read_pair(meta_path: Path, given: Given) -> Layout:
    document = metadata.read_document(meta_path)
    fields = metadata.interpret(document, str(meta_path))
    name = fields.top.dataset
    if name and (PurePosixPath(name).name != name or "\0" in name):
        raise InputError(
            f"{meta_path}: core:dataset must be a bare file name", "put the samples in that folder"
        )
    data_path = meta_path.with_name(name) if name else beside(meta_path.with_suffix(""), DATA)
    if data_path is None or not data_path.is_file():
        raise InputError(
            f"{meta_path} has no samples: put {name or meta_path.stem + DATA} in the same folder"
        )
    return _layout(document, fields, str(meta_path), Extent.of(data_path), data_path, given)


def read_archive(path: Path, given: Given) -> Layout:
    try:
        files = {PurePosixPath(name): extent for name, extent in archives.members(path).items()}
        # macOS adds a ._ twin of each file.
        metas = [f for f in files if f.suffix.lower() == META and not f.name.startswith("._")]
        if len(metas) != 1:
            raise InputError(
                f"{path} holds {len(metas)} SigMF recordings, not one", "unpack it and name a file"
            )
        meta, origin = metas[0], f"{path}: {metas[0].name}"
        document = metadata.parse_document(_text(files[meta], origin), origin)
    except READ_ERRORS as error:
        raise InputError(
            f"cannot read {path} as a SigMF archive: {reason(error)}", "unpack it, or copy it again"
        ) from error
    fields = metadata.interpret(document, origin)
    folded = {str(name).lower(): extent for name, extent in files.items()}
    for name in (fields.top.dataset, meta.stem + DATA):
        if name and (extent := folded.get(str(meta.parent / name).lower())):
            return _layout(document, fields, origin, extent, None, given)
    raise InputError(f"{path} holds metadata but no samples", f"pack its {DATA} file too")


def _text(extent: Extent, origin: str) -> str:
    if extent.size_bytes > metadata.MAX_METADATA_BYTES:
        raise InputError(
            f"{origin} is over the limit of {metadata.MAX_METADATA_BYTES:,} bytes",
            "remove some annotations",
        )
    with extent.open() as file:
        file.seek(extent.start_bytes)
        return decode_text(file.read(extent.size_bytes), origin)


def _layout(
    document: metadata.Document,
    fields: metadata.Metadata,
    origin: str,
    extent: Extent,
    data_path: Path | None,
    given: Given,
) -> Layout:
    top = fields.top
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
    return Layout(
        extent,
        data_path,
        stored,
        top.sample_rate or None,
        _centre_hz(segments, origin, given),
        _captures(segments, first_index),
        top.trailing_bytes,
        top.radio,
        top.gain_db,
        document,
        first_index,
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


def _centre_hz(segments: list[metadata.CaptureFields], origin: str, given: Given) -> float | None:
    centres_hz = sorted({s.frequency for s in segments if s.frequency is not None})
    if len(centres_hz) > 1:
        retuned = (
            f"{origin} is retuned part-way, between {format_hz(centres_hz[0])}Hz and "
            f"{format_hz(centres_hz[-1])}Hz"
        )
        if given.centre_hz is None:
            raise InputError(f"{retuned}", "split it, or give --centre to read it as one capture")
        log.warning(f"{retuned}; using --centre throughout")
        return None
    # Writers with no tuner to ask put 0.
    return max(centres_hz, default=0) or None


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

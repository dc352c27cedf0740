"""Know a file by its content before its name, and hand it to the reader of its kind."""

import logging
from dataclasses import replace

from bandwatch.errors import InputError
from sdr.recordings import (
    archives,
    compression,
    foreign,
    gnuradio,
    headers,
    portapack,
    sigmf_files,
    wav,
)
from sdr.recordings.layout import READ_ERRORS, File, Given, Layout, reason
from sdr.recordings.sigmf_files import DATA, META

log = logging.getLogger(__name__)

MAX_LAYERS = 4
_HEAD_BYTES = 2**16
_READERS = (
    (wav.is_wav, wav.read_wav, "a WAV file"),
    (headers.is_sdriq, headers.read_sdriq, "an SDRangel file"),
    (headers.is_ziq, headers.read_ziq, "a SatDump ZIQ file"),
    (headers.is_npy, headers.read_npy, "a NumPy file"),
    (gnuradio.is_header, gnuradio.read_inline, "a GNU Radio meta file"),
)
# Endings that promise a header. Without it, only --format makes the file raw samples.
_PROMISED = {
    ".wav": "WAV",
    ".npy": "NumPy",
    ".zip": "zip",
    ".tar": "tar",
    ".tgz": "gzip",
    ".sigmf": "SigMF archive",
}
# Kinds that no signature marks, or not in every version.
_NEVER_RAW = {
    ".sdriq": ("an SDRangel file with an old or damaged header", "mend it with rescuesdriq"),
    ".ziq": ("a SatDump ZIQ file of another version, or a damaged one", "convert it to cs16"),
    ".sigmf-collection": ("a SigMF collection", "name its recordings instead"),
    ".br": ("compressed with Brotli", "unpack it"),
    ".z": ("compressed with compress or zlib", "unpack it"),
    ".tif": ("a TIFF image", "give a file of IQ samples"),
    ".tiff": ("a TIFF image", "give a file of IQ samples"),
}
_COMPANIONS = (portapack.NOTES, gnuradio.DETACHED, ".md", ".json", ".xml", ".png", ".jpg", ".pdf")


def read_layout(file: File, given: Given) -> Layout:
    """Unwrap a file down to its samples, and read what it says of them."""
    for _ in range(MAX_LAYERS + 1):
        head = file.extent.head(_HEAD_BYTES)
        if not head:
            raise InputError(f"{file.origin} is empty", "record or copy it again")
        if (inner := _decompressed(file, head) or _member(file, head)) is None:
            return replace(_read_unwrapped(file, head, given), name=_plain_name(file))
        file = inner
    raise InputError(f"{file.origin} is packed over {MAX_LAYERS} layers deep", "unpack it")


def _plain_name(file: File) -> str:
    """The name without the ending of a compression, which a browser may have undone."""
    return file.stem if file.ending in compression.ENDINGS else file.name


def _decompressed(file: File, head: bytes) -> File | None:
    if (method := compression.method_of(head, file.name)) is None:
        return None
    try:
        extent = compression.unpack(file.extent, method, file.origin)
    except READ_ERRORS as error:
        raise _damaged(file, f"{method} data", error) from error
    return replace(file, extent=extent, name=_plain_name(file), path=None)


def _member(archive: File, head: bytes) -> File | None:
    """The one recording in an archive."""
    if (kind := archives.kind_of(head)) is None:
        return None
    try:
        files = archives.members(archive, kind)
    except READ_ERRORS as error:
        raise _damaged(archive, f"a {kind} archive", error) from error
    metas = [file for file in files if file.ending == META]
    found = metas or [file for file in files if file.ending not in _COMPANIONS] or files
    if len(found) != 1:
        what = "SigMF recordings" if metas else "files"
        raise InputError(
            f"{archive.origin} is a {kind} archive that holds {len(found)} {what}, not one",
            "unpack it and name a file",
        )
    return found[0]


def _damaged(file: File, kind: str, error: Exception) -> InputError:
    return InputError(
        f"cannot read {file.origin} as {kind}: {reason(error)}", "unpack it, or copy it again"
    )


def _read_unwrapped(file: File, head: bytes, given: Given) -> Layout:
    if file.ending == gnuradio.DETACHED and gnuradio.is_header(head):
        if (data := file.beside(file.stem)) is None:
            raise InputError(
                f"{file.origin} holds only GNU Radio headers", f"put {file.stem} in the same folder"
            )
        return gnuradio.read(data, file, given)
    if file.ending == DATA and (meta := file.beside(file.stem + META)):
        return _read_sigmf(meta, given)
    for matches, read, _ in _READERS:
        if matches(head):
            return read(file, given)
    text = foreign.as_text(head) or ""
    if file.ending == META or (text.lstrip().startswith("{") and '"core:' in text):
        return _read_sigmf(file, given)
    if text and file.ending == portapack.NOTES:
        for ending in portapack.ENDINGS:
            if data := file.beside(file.stem + ending):
                raise InputError(f"{file.origin} is PortaPack's text file", f"name {data.name}")
    if found := foreign.describe(head) or _NEVER_RAW.get(file.ending):
        raise InputError(f"{file.origin} is {found[0]}, not raw IQ samples", found[1])
    return _read_raw(file, given)


def _read_raw(file: File, given: Given) -> Layout:
    if file.ending in _PROMISED and given.format is None:
        raise InputError(
            f"{file.origin} has no {_PROMISED[file.ending]} header",
            "copy it again or, if it holds raw samples, give --format",
        )
    if file.ending in compression.ENDINGS:
        log.warning(f"{file.origin} is not compressed, despite its name")
    detached = file.beside(file.name + gnuradio.DETACHED)
    if detached and gnuradio.is_header(detached.extent.head(_HEAD_BYTES)):
        return gnuradio.read(file, detached, given)
    if file.ending in portapack.ENDINGS and (notes := file.beside(file.stem + portapack.NOTES)):
        return portapack.read(file, notes, given)
    return Layout(file.extent, file.path, raw=True)


def _read_sigmf(meta: File, given: Given) -> Layout:
    layout, data = sigmf_files.read_pair(meta, given)
    if layout.segments[0].header_bytes:
        return layout
    head = data.extent.head(_HEAD_BYTES)
    if unpacked := _decompressed(data, head):
        layout = replace(layout, extent=unpacked.extent, data_path=None)
        head = unpacked.extent.head(_HEAD_BYTES)
    kinds = [kind for matches, _, kind in _READERS if matches(head)]
    if packing := archives.kind_of(head) or compression.method_of(head, ""):
        kinds.append(f"packed with {packing}")
    if kind := next(iter(kinds or foreign.describe(head) or ()), None):
        raise InputError(
            f"{data.origin} is {kind}, not the raw samples that {meta.name} describes",
            f"open it under a name that does not end in {DATA}, or replace it",
        )
    return layout

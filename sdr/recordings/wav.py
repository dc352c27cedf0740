"""Two-channel WAV, I left and Q right. The standard library's reader takes no floats."""

import logging
import os
import re
import struct
from dataclasses import replace
from typing import IO

import numpy as np

from bandwatch.errors import InputError
from sdr.recordings.datatypes import Stored
from sdr.recordings.extents import Extent, Pieces
from sdr.recordings.layout import File, Given, Layout, Segment

log = logging.getLogger(__name__)

MAX_CHUNKS = 1000
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 8): "u1",
    (_PCM, 16): "i2",
    (_PCM, 32): "i4",
    (_FLOAT, 32): "f4",
    (_FLOAT, 64): "f8",
}
_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
# Writers that cannot seek back claim about 2 or 4 GiB.
_PLACEHOLDER_BYTES = 0x7FFF0000
# Up to this much after the data, and no chunk, is taken for padding.
_PADDING_BYTES = 4096
_KEPT_BYTES = {b"fmt ": 40, b"ds64": 40, b"auxi": 2**14}


def is_wav(head: bytes) -> bool:
    return head[:4] in _BYTE_ORDERS and head[8:12] == b"WAVE"


def read_wav(wav: File, given: Given) -> Layout:
    extent, path = wav.extent, wav.origin
    chunks: dict[bytes, bytes] = {}
    with extent.open() as file:
        order = _BYTE_ORDERS[file.read(12)[:4]]
        claimed_bytes = _next_data(file, order, chunks)
        if claimed_bytes is None:
            raise InputError(
                f"{path} is a WAV file that is cut or damaged before its data", "copy it again"
            )
        start_bytes = file.tell()
        if claimed_bytes == 0xFFFFFFFF and len(chunks.get(b"ds64", b"")) >= 16:
            (claimed_bytes,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        stored, rate_hz = _format(chunks.get(b"fmt ", b""), order, path)
        size_bytes = _data_bytes(file, order, claimed_bytes, extent.size_bytes - start_bytes)
        if b"kiwi" in chunks:
            size_bytes = claimed_bytes
        elif size_bytes not in (0, claimed_bytes) and 0 < claimed_bytes < _PLACEHOLDER_BYTES:
            log.warning(
                f"{path}: its header counts {claimed_bytes:,} bytes of samples, but it holds "
                f"{size_bytes:,}; reading what is there"
            )
        joined = _all_data(extent, file, order, chunks, start_bytes, size_bytes)
        if b"kiwi" in chunks and file.tell() < extent.size_bytes:
            log.warning(f"{path} is damaged at byte {file.tell():,}; reading up to there")
    layout = Layout(
        joined,
        None,
        stored,
        rate_hz or None,
        _centre_hz(chunks.get(b"auxi", b"")) or None,
        stated_by="its WAV header",
        is_wav=True,
    )
    if joined.size_bytes != size_bytes:
        return layout
    return replace(
        layout,
        extent=extent,
        data_path=wav.path,
        segments=(Segment(header_bytes=start_bytes),),
        trailing_bytes=extent.size_bytes - start_bytes - size_bytes,
    )


def _next_data(file: IO[bytes], order: str, chunks: dict[bytes, bytes]) -> int | None:
    """The size of the next data chunk, at which `file` is left. Notes the chunks on the way."""
    for _ in range(MAX_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, size_bytes = struct.unpack(f"{order}4sI", header)
        if name == b"data":
            return size_bytes
        if b"data" in chunks and not _CHUNK_NAME.fullmatch(name):
            break
        kept = file.read(min(size_bytes, _KEPT_BYTES.get(name, 0)))
        if name in _KEPT_BYTES or name == b"kiwi":
            chunks[name] = kept
        file.seek(size_bytes + size_bytes % 2 - len(kept), os.SEEK_CUR)
    return None


def _all_data(
    extent: Extent,
    file: IO[bytes],
    order: str,
    chunks: dict[bytes, bytes],
    start_bytes: int,
    size_bytes: int,
) -> Extent:
    """Join every data chunk. A KiwiSDR writes one for each time stamp."""
    pieces = Pieces(extent)
    chunks[b"data"] = b""
    while True:
        pieces.add(start_bytes, size_bytes)
        file.seek(min(start_bytes + size_bytes + size_bytes % 2, extent.size_bytes))
        if (next_bytes := _next_data(file, order, chunks)) is None:
            return pieces.joined()
        start_bytes, size_bytes = file.tell(), next_bytes


def _centre_hz(auxi: bytes) -> float:
    """SDR Console writes XML. The others write two 16-byte times, and then the centre."""
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:16] or b"<SDR" in text[:16]:
        match = re.search(rb'RadioCenterFreq="(\d{1,12})"', text)
        return float(match[1]) if match else 0.0
    return float(int.from_bytes(auxi[32:36], "little")) if len(auxi) >= 36 else 0.0


def _format(chunk: bytes, order: str, path: str) -> tuple[Stored, float]:
    if len(chunk) < 16:
        raise InputError(f"{path} is a WAV file without a whole format chunk", "copy it again")
    encoding, channels, rate_hz, _, _, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if encoding == _EXTENSIBLE and len(chunk) >= 28:
        (encoding,) = struct.unpack_from(f"{order}I", chunk, 24)
    if channels != 2:
        found = "is mono" if channels == 1 else f"has {channels} channels"
        raise InputError(
            f"{path} {found}, but IQ needs two channels", "record the baseband, not the audio"
        )
    if (encoding, bits) not in _TYPES:
        raise InputError(
            f"{path} holds {bits}-bit samples in WAV encoding {encoding}",
            "convert it to 16-bit PCM or 32-bit float",
        )
    return np.dtype(order + _TYPES[encoding, bits]), float(rate_hz)


def _data_bytes(file: IO[bytes], order: str, claimed_bytes: int, left_bytes: int) -> int:
    """The claimed size if what follows bears it out, or else all that is left of the file."""
    if claimed_bytes >= left_bytes:
        return left_bytes
    after_bytes = left_bytes - claimed_bytes
    file.seek(claimed_bytes, os.SEEK_CUR)
    after = file.read(_PADDING_BYTES)
    header = after[claimed_bytes % 2 :][:8]
    if len(header) == 8 and _CHUNK_NAME.fullmatch(header[:4]):
        (chunk_bytes,) = struct.unpack(f"{order}I", header[4:])
        if chunk_bytes <= after_bytes - 8:
            return claimed_bytes
    file.seek(-len(after), os.SEEK_END)
    is_filler = len(set(after + file.read(len(after)))) == 1
    is_padding = after_bytes <= _PADDING_BYTES or is_filler or after.startswith(b"ID3")
    return claimed_bytes if claimed_bytes and is_padding else left_bytes

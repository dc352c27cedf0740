"""GNU Radio's File Meta Sink: a header for each segment, inline or in a .hdr file beside it.

A header is two serialized dictionaries, the sink's own and the stream's tags, in big-endian PMT.
"""

import logging
import re
import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from bandwatch.errors import InputError
from sdr.recordings.extents import Pieces
from sdr.recordings.layout import File, Given, Layout, Segment, steady

log = logging.getLogger(__name__)

DETACHED = ".hdr"
MAX_TAG_BYTES = 2**20
_HEADER_BYTES = 149
# An entry is a dictionary (a pair, in older versions), a pair, and the key as a symbol.
_ENTRY = rb"[\x07\x09]\x07\x02\x00"
_KEYS = rb"(\x04strt|\x05bytes|\x07rx_rate|\x07rx_time|\x04cplx|\x04type|\x04size|\x07version)"
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}


def is_header(head: bytes) -> bool:
    return bool(re.match(_ENTRY + _KEYS, head))


def read_inline(file: File, given: Given) -> Layout:
    return read(file, file, given)


def read(data: File, headers: File, given: Given) -> Layout:
    pieces, segments = Pieces(data.extent), [Segment()]
    rates_hz, centres_hz, types = set(), set(), set()
    due_s = None
    for header, start_bytes, size_bytes in _segments(data, headers):
        if not size_bytes:
            continue
        rate_hz, time_s = _number(header, "rx_rate"), _time_s(header)
        stored = _stored(header, data.origin)
        sample_bytes = 2 * stored.itemsize
        # The sink counts time on by itself, so a later time is the radio's mark of lost samples.
        if rate_hz and due_s is not None and time_s - due_s > 1.5 / rate_hz + 1e-6:
            segments.append(Segment(pieces.size_bytes // sample_bytes, after_gap=True))
        due_s = time_s + size_bytes / sample_bytes / rate_hz if rate_hz else None
        pieces.add(start_bytes, size_bytes)
        types.add(stored)
        # A rate of 1 is the sink's default.
        rates_hz.add(None if rate_hz == 1 else rate_hz)
        centres_hz.add(_number(header, "rx_freq"))
    if len(types) > 1:
        raise InputError(f"{data.origin} changes its GNU Radio type part-way", "split it")
    return Layout(
        pieces.joined(),
        None,
        types.pop() if types else np.dtype("<f4"),
        steady(rates_hz, "--rate", given.rate_hz, data.origin),
        steady(centres_hz, "--centre", given.centre_hz, data.origin),
        tuple(segments),
        stated_by="its GNU Radio header",
    )


def _segments(data: File, headers: File) -> Iterator[tuple[bytes, int, int]]:
    """Each header, with the start and the size of its samples."""
    end_bytes = 0
    with headers.extent.open() as file:
        while (place := file.tell()) < headers.extent.size_bytes:
            header = _next_header(file)
            size = _number(header, "bytes")
            if size is None or not 0 <= size < 2**63:
                if place and headers.extent.size_bytes <= file.tell():
                    log.warning(f"{headers.origin} is cut inside a header; reading what is there")
                    return
                raise InputError(
                    f"{headers.origin} has a damaged GNU Radio header at byte {place:,}",
                    "copy it again",
                )
            start_bytes = file.tell() if data is headers else end_bytes
            left_bytes = max(data.extent.size_bytes - start_bytes, 0)
            # The sink fills in the size when a segment ends, so a killed one leaves 0.
            unfinished = not size and not _header_follows(file)
            size_bytes = left_bytes if unfinished else min(int(size), left_bytes)
            if size > left_bytes:
                log.warning(f"{data.origin} is shorter than its header says; reading what is there")
            yield header, start_bytes, size_bytes
            end_bytes = start_bytes + size_bytes
            if end_bytes >= data.extent.size_bytes:
                return
            if data is headers:
                file.seek(end_bytes)


def _header_follows(file: IO[bytes]) -> bool:
    place, follows = file.tell(), is_header(file.read(16))
    file.seek(place)
    return follows


def _next_header(file: IO[bytes]) -> bytes:
    """Both dictionaries, or nothing if they are not whole."""
    header = file.read(_HEADER_BYTES)
    size_bytes = _number(header, "strt") or 0
    if not is_header(header) or not _HEADER_BYTES <= size_bytes <= MAX_TAG_BYTES:
        return b""
    header += file.read(int(size_bytes) - _HEADER_BYTES)
    return header if len(header) == size_bytes else b""


def _value(header: bytes, key: str) -> bytes:
    """The bytes from a key's value on. Searching passes over tags of any type unread."""
    entry = re.search(_ENTRY + re.escape(bytes([len(key)]) + key.encode()), header)
    return header[entry.end() : entry.end() + 32] if entry else b""


def _decode(value: bytes) -> float | None:
    code = _NUMBERS.get(value[0]) if value else None
    if code is None or len(value) <= struct.calcsize(code):
        return None
    return struct.unpack_from(code, value, 1)[0]


def _number(header: bytes, key: str) -> float | None:
    return _decode(_value(header, key))


def _time_s(header: bytes) -> float:
    """A tuple, after its tag and length: whole seconds and their fraction."""
    value = _value(header, "rx_time")
    return (_decode(value[5:]) or 0) + (_decode(value[14:]) or 0)


def _stored(header: bytes, origin: str) -> np.dtype[Any]:
    code = _number(header, "type")
    stored = next((np.dtype(name) for key, name in _TYPES.items() if key == code), None)
    is_complex = _value(header, "cplx").startswith(b"\0")
    if stored is None or not is_complex or _number(header, "size") != 2 * stored.itemsize:
        raise InputError(
            f"{origin} is a GNU Radio file of real values or vectors, but sensing needs IQ",
            "record one complex stream",
        )
    return stored

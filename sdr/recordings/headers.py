"""Files with one header before their samples: SDRangel's .sdriq, SatDump's .ziq and NumPy's."""

import math
import re
import struct
import tokenize
import zlib

import numpy as np
from numpy.lib import format as npy

from bandwatch.errors import InputError
from sdr.recordings import compression
from sdr.recordings.datatypes import FORMATS, from_sigmf, to_sigmf
from sdr.recordings.layout import File, Given, Layout, Segment

# Rate, centre, start time, bits, filler, and a CRC-32 of all those.
_SDRIQ = struct.Struct("<IQQIII")
# Signature, whether it is compressed, bits, rate, and the length of a note that follows.
_ZIQ = struct.Struct("<4s?BQQ")
_ZIQ_TYPES = {8: "cs8", 16: "cs16", 32: "cf32"}


def is_sdriq(head: bytes) -> bool:
    if len(head) < _SDRIQ.size:
        return False
    *_, bits, _, crc = _SDRIQ.unpack_from(head)
    return bits in (16, 24) and crc == zlib.crc32(head[: _SDRIQ.size - 4])


def read_sdriq(file: File, given: Given) -> Layout:
    rate_hz, centre_hz, _, bits, _, _ = _SDRIQ.unpack(file.extent.head(_SDRIQ.size))
    return Layout(
        file.extent,
        # SigMF has no type for 24 bits kept in 32.
        file.path if bits == 16 else None,
        np.dtype("<i2" if bits == 16 else "<i4"),
        rate_hz or None,
        centre_hz or None,
        (Segment(header_bytes=_SDRIQ.size),),
        stated_by="its SDRangel header",
        full_scale=None if bits == 16 else 2.0**23,
    )


def is_ziq(head: bytes) -> bool:
    return bool(re.match(rb"ZIQ_[\x00\x01].{5}\x00{4}", head, re.DOTALL))


def read_ziq(file: File, given: Given) -> Layout:
    header = file.extent.head(_ZIQ.size).ljust(_ZIQ.size, b"\xff")
    _, compressed, bits, rate_hz, note_bytes = _ZIQ.unpack(header)
    start_bytes = _ZIQ.size + note_bytes
    if bits not in _ZIQ_TYPES or start_bytes > file.extent.size_bytes:
        raise InputError(f"{file.origin} is a SatDump ZIQ file with a bad header", "copy it again")
    extent = file.extent.part(start_bytes, file.extent.size_bytes)
    if compressed:
        origin = f"{file.origin}, a SatDump ZIQ file,"
        extent = compression.unpack(extent, "zstd", origin, unfinished=True)
    stored = FORMATS[_ZIQ_TYPES[bits]]
    return Layout(extent, None, stored, rate_hz or None, stated_by="its SatDump header")


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def read_npy(file: File, given: Given) -> Layout:
    with file.extent.open() as stream:
        try:
            first = npy.read_magic(stream) == (1, 0)
            read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, by_column, dtype = read(stream)
        except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
            raise InputError(
                f"{file.origin} is a NumPy file with a bad header", "save it again"
            ) from None
        start_bytes = stream.tell()
    sides = [side for side in shape if side != 1]
    if dtype.kind == "c":
        stored, in_turn = np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}"), len(sides) <= 1
    else:
        # A flat array may be real samples, unless the user says otherwise.
        flat = len(sides) == 1 and given.format is not None and FORMATS[given.format] == dtype
        stored, in_turn = dtype, flat or (sides[1:] == [2] and not by_column)
    if not in_turn or from_sigmf(to_sigmf(stored)) is None:
        raise InputError(
            f"{file.origin} is a NumPy array of {dtype.name} with the shape {shape}, "
            "which is not one stream of IQ",
            "save a one-dimensional complex array",
        )
    after_bytes = file.extent.size_bytes - start_bytes - math.prod(shape) * dtype.itemsize
    if after_bytes > 0:
        raise InputError(f"{file.origin} holds more than one NumPy array", "save them as one")
    segments = (Segment(header_bytes=start_bytes),)
    return Layout(file.extent, file.path, stored, segments=segments, stated_by="its NumPy header")

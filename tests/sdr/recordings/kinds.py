"""The same samples as other programs write them, and packed in every way."""

import bz2
import gzip
import io
import lzma
import struct
import sys
import tarfile
import zipfile
import zlib

import numpy as np
import pytest

from tests.sdr.recordings.making import wav

RATE_HZ, CENTRE_HZ = 250_000, 433_920_000


def noise(dtype="<i2", count=4096, level=0.03, seed=3):
    """A receiver's noise, with `level` as its share of full scale."""
    values, dtype = np.random.default_rng(seed).normal(0, level, (count, 2)), np.dtype(dtype)
    if dtype.kind == "f":
        return values.astype(dtype)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    return np.clip(np.rint((high + low + values * (high - low)) / 2), low, high).astype(dtype)


def zstd():
    return pytest.importorskip(
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    )


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


PACKERS = {
    ".gz": lambda name, data: gzip.compress(data, 1),
    ".bz2": lambda name, data: bz2.compress(data, 1),
    ".xz": lambda name, data: lzma.compress(data, preset=0),
    ".lzma": lambda name, data: lzma.compress(data, lzma.FORMAT_ALONE, preset=0),
    ".zst": lambda name, data: zstd().compress(data),
    ".zip": lambda name, data: zipped({name: data, f"__MACOSX/._{name}": b"\0", "a.txt": b"hi"}),
    ".tar": lambda name, data: tarred({f"folder/{name}": data}),
    ".tar.gz": lambda name, data: gzip.compress(tarred({name: data}), 1),
}


def sdriq(iq, bits=16):
    header = struct.pack("<IQQII", RATE_HZ, CENTRE_HZ, 1_700_000_000_000, bits, 0)
    data = iq if bits == 16 else iq.astype("<i4") * 256
    return header + struct.pack("<I", zlib.crc32(header)) + data.tobytes()


def ziq(iq, compressed=False, ended=True):
    data = iq.tobytes()
    if compressed:
        packer = zstd().ZstdCompressor()
        data = packer.compress(data, packer.FLUSH_FRAME if ended else packer.FLUSH_BLOCK)
    return b"ZIQ_" + struct.pack("<?BQQ", compressed, 8 * iq.itemsize, RATE_HZ, 2) + b"{}" + data


def chunk(name, data):
    return name + struct.pack("<I", len(data)) + data


def kiwi(iq, size=512):
    parts = (iq[first : first + size].tobytes() for first in range(0, len(iq), size))
    return wav(iq)[:36] + b"".join(chunk(b"kiwi", bytes(10)) + chunk(b"data", p) for p in parts)


AUXI = chunk(b"auxi", bytes(32) + struct.pack("<I", CENTRE_HZ) + bytes(128))
_XML = f'<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="{CENTRE_HZ}"/>'
AUXI_XML = chunk(b"auxi", _XML.encode("utf-16-le"))


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def gr_header(iq, time_s=0.0, *, rate_hz=RATE_HZ, centre_hz=CENTRE_HZ, tag=9, size=None, cplx=0):
    def dictionary(**entries):
        pairs = (bytes([tag, 7, 2, 0, len(k)]) + k.encode() + v for k, v in entries.items())
        return b"".join(pairs) + b"\6"

    extra = dictionary(note=b"\2\0\2hi", rx_freq=struct.pack(">Bd", 4, centre_hz))
    own = dictionary(
        strt=struct.pack(">BQ", 11, 149 + len(extra)),
        bytes=struct.pack(">BQ", 11, iq.nbytes if size is None else size),
        rx_rate=struct.pack(">Bd", 4, rate_hz),
        rx_time=struct.pack(">BIBQBd", 12, 2, 11, 1_700_000_000 + int(time_s), 4, time_s % 1),
        cplx=bytes([cplx]),
        type=struct.pack(">Bi", 3, {"i": 1, "f": 5}[iq.dtype.kind]),
        size=struct.pack(">Bi", 3, 2 * iq.itemsize),
        version=struct.pack(">Bi", 3, 0),
    )
    return own + extra


def gr_segments(iq, count=1000, **fields):
    parts = {first: iq[first : first + count] for first in range(0, len(iq), count)}
    return [(gr_header(part, first / RATE_HZ, **fields), part) for first, part in parts.items()]


def gr_inline(iq, **fields):
    return b"".join(header + part.tobytes() for header, part in gr_segments(iq, **fields))

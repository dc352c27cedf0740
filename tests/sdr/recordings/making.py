"""Small recordings for the tests, and checks on them."""

import json
import struct
import threading
import tracemalloc

import numpy as np
import sigmf

from sdr.recordings import open_recording

STEM = "take"


def samples(dtype="u1", count=1000):
    rng, dtype = np.random.default_rng(7), np.dtype(dtype)
    if dtype.kind == "f":
        return rng.uniform(-1, 1, (count, 2)).astype(dtype)
    limits = np.iinfo(dtype)
    return rng.integers(limits.min, limits.max, (count, 2), endpoint=True).astype(dtype)


def save(path, data):
    path.write_bytes(bytes(data))
    return path


def streamed(recording):
    return np.concatenate([block.iq.copy() for block in recording.blocks(threading.Event())])


def count_and_peak_bytes(path):
    """The samples of a recording, and the most memory that opening and reading it took."""
    tracemalloc.start()
    try:
        count = sum(len(block.iq) for block in open_recording(path).blocks(threading.Event()))
        return count, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def document(datatype="cu8", captures=None, **fields):
    core = {"datatype": datatype, "version": "1.2.0", "sample_rate": 250_000, **fields}
    captures = [{"sample_start": 0, "frequency": 433.92e6}] if captures is None else captures
    return {
        "global": _in_core(core),
        "captures": [_in_core(capture) for capture in captures],
        "annotations": [],
    }


def _in_core(fields):
    return {f"core:{key}": value for key, value in fields.items()}


def pair(folder, data, metadata=None):
    save(folder / f"{STEM}.sigmf-data", data)
    return save(folder / f"{STEM}.sigmf-meta", json.dumps(metadata or document()).encode())


def wav(iq, *, channels=2, size=None, before=b"", after=b"", extensible=False, magic=b"RIFF"):
    order = ">" if magic == b"RIFX" else "<"
    encoding, width = 3 if iq.dtype.kind == "f" else 1, iq.itemsize
    fields = (channels, 48_000, 48_000 * channels * width, channels * width, 8 * width)
    fmt = struct.pack(f"{order}HHIIHH", 0xFFFE if extensible else encoding, *fields)
    if extensible:
        fmt += struct.pack("<HHII", 22, 8 * width, 3, encoding) + bytes(12)
    body = b"WAVE" + before + b"fmt " + struct.pack(f"{order}I", len(fmt)) + fmt
    body += b"data" + struct.pack(f"{order}I", iq.nbytes if size is None else size)
    body += iq.tobytes() + after
    return magic + struct.pack(f"{order}I", len(body)) + body


def validated(meta_path):
    """The recording as the sigmf package opens it, once its validator has passed it."""
    opened = sigmf.fromfile(meta_path)
    opened.validate()
    # Opening fills in missing fields, so the file is checked as written too.
    sigmf.validate.validate(json.loads(meta_path.read_text()))
    return opened


def archive(folder, data, compression):
    """Packed by the sigmf package, with no loose files left beside it."""
    (folder / "loose").mkdir()
    loose = sigmf.fromfile(pair(folder / "loose", data), skip_checksum=True)
    path = folder / ".".join(filter(None, ("packed.sigmf", compression)))
    loose.archive(str(path), compression=compression)
    return path

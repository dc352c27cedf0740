"""How samples are stored, in SigMF's terms, and how they become the types that a node takes."""

import re
from typing import Any

import numpy as np

from sdr.source import Iq, zero_and_full_scale

# The type of one I or Q value in a file.
Stored = np.dtype[Any]

FORMATS: dict[str, Stored] = {
    "cu8": np.dtype("u1"),
    "cs8": np.dtype("i1"),
    "cs16": np.dtype("<i2"),
    "cf32": np.dtype("<f4"),
}

_DATATYPE = re.compile(r"c([iu])(8)(?:_le|_be)?|c([iuf](?=32)|[iu](?=16)|f(?=64))(\d\d)_(le|be)")


def from_sigmf(datatype: str) -> Stored | None:
    """The stored type of a complex SigMF datatype such as `ci16_be`, if it is one."""
    match = _DATATYPE.fullmatch(datatype)
    if not match:
        return None
    kind, bits = match[1] or match[3], match[2] or match[4]
    return np.dtype(f"{'>' if match[5] == 'be' else '<'}{kind}{int(bits) // 8}")


def to_sigmf(stored: Stored) -> str:
    order = {"<": "_le", ">": "_be", "|": ""}[stored.str[0]]
    return f"c{stored.kind}{stored.itemsize * 8}{order}"


def decode(data: bytearray, stored: Stored, full_scale: float | None = None) -> Iq:
    """The four types of `Iq` stay as they are. Any other becomes float32 with its rails at ±1."""
    values = np.frombuffer(data, stored).reshape(-1, 2)
    if stored.newbyteorder("<") in FORMATS.values():
        return values.astype(stored.newbyteorder("="), copy=False)
    zero, own_scale = zero_and_full_scale(stored)
    with np.errstate(over="ignore", invalid="ignore"):
        return ((values - zero) / (full_scale or own_scale)).astype(np.float32)

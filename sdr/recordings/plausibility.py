"""Look at the samples themselves: are they IQ, and in the format that they are said to have?"""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr.recordings.layout import Layout

_PROBES = 16
_PROBE_BYTES = 2**13
_LEAST_BYTES = 2**10
# Looking further into a compressed file would mean unpacking it once more.
_COMPRESSED_REACH_BYTES = 2**22
# The mean size of a signed byte is 64 if all values are alike. A receiver's noise is far below.
_GATHERED = 32
_SPREAD = 40


def probes(layout: Layout) -> list[bytes]:
    """Stretches spread over the first unbroken samples. Each starts on a sample in any format."""
    start_bytes = layout.segments[0].header_bytes
    size_bytes = layout.extent.size_bytes - layout.trailing_bytes - start_bytes
    if first := next((s.first for s in layout.segments[1:] if s.header_bytes), 0):
        size_bytes = min(size_bytes, first * 2 * (layout.stored or np.dtype("u1")).itemsize)
    if layout.extent.compressed:
        size_bytes = min(size_bytes, _COMPRESSED_REACH_BYTES)
    step_bytes = max(size_bytes // _PROBES // 16 * 16, _PROBE_BYTES)
    found = []
    with layout.extent.open() as file:
        for offset in range(0, size_bytes - _LEAST_BYTES + 1, step_bytes):
            file.seek(start_bytes + offset)
            data = file.read(min(_PROBE_BYTES, size_bytes - offset))
            found.append(data[: len(data) // 16 * 16])
    return [data for data in found if data]


def likely_format(stretches: list[bytes], stated: str | None) -> str | None:
    """The one format that the stretches plainly have, if it is not the stated one."""
    votes = Counter(map(_format_of, stretches))
    del votes[None]
    if not votes or stated in votes:
        return None
    format, count = votes.most_common(1)[0]
    # A strong transmission fills the range in any format, so only the quiet stretches tell.
    return format if 8 * count >= len(stretches) and len(votes) == 1 else None


def _format_of(data: bytes) -> str | None:
    floats = np.frombuffer(data, "<f4")
    with np.errstate(invalid="ignore"):
        floats = floats[floats != 0]
        ordinary = (abs(floats) > 1e-12) & (abs(floats) < 1e5)
        if len(floats) > 64 and ordinary.mean() > 0.99 and 0.1 < (floats < 0).mean() < 0.9:
            return "cf32"
    signed = np.frombuffer(data, "i1").reshape(-1, 2).astype(int)
    low, high = signed.T
    if abs(high).mean() < _GATHERED and len(set(data)) > 2:
        # The low byte of 16 bits is the whole value, or is unused, or takes any value.
        is_small = np.array_equal(high, -(low < 0).astype(int))
        if is_small or not np.ptp(low) or abs(low).mean() > max(_SPREAD, 2 * abs(high).mean()):
            return "cs16"
    if _is_noise(signed):
        return "cs8"
    return "cu8" if _is_noise(signed % 256 - 128) else None


def _is_noise(iq: NDArray[Any]) -> bool:
    """Whether 8-bit I and Q gather round zero, alike but apart."""
    spreads = iq.std(axis=0)
    if abs(iq).mean(axis=0).max() >= _GATHERED or not 0 < spreads.max() < 2 * spreads.min():
        return False
    # The two rails of one 8-bit format are the two middle values of the other.
    middle = np.isin(iq, (-1, 0)).mean()
    is_clipped = middle == 1 or (middle > 0.3 and spreads.max() > 3)
    return not is_clipped and abs(np.corrcoef(iq.T)[0, 1]) < 0.5


def why_not_iq(stretches: list[bytes], stored: np.dtype[Any], *, is_wav: bool) -> str | None:
    """A receiver's I and Q have noise of their own. The two sides of mono audio do not."""
    with np.errstate(all="ignore"):
        left, right = np.frombuffer(b"".join(stretches), stored).reshape(-1, 2).astype(float).T
        if max(len(np.unique(left)), len(np.unique(right))) < 8:
            return None
        # Dither, or a lossy step on the way, leaves the sides of audio slightly apart.
        if np.var(left - right) <= (1e-4 * np.var(left) if is_wav else 0):
            return "its left and right channels are equal"
        if is_wav and not (np.ptp(left) and np.ptp(right)):
            return "one of its two channels is silent"
    return None

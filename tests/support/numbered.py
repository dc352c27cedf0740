"""cu8 samples that spell their own index, which is their Unix time times the rate.

An even sample holds bits 1 to 15 of its index. An odd one holds bits 16 to 30, and its top bit is
set. So a test can tell from the samples alone whether a stamp or a gap flag is true.
"""

import numpy as np

_PERIOD = 2**31


def numbered(first, count):
    n = np.arange(first, first + count)
    words = np.where(n & 1, 0x8000 | (n >> 16) & 0x7FFF, (n >> 1) & 0x7FFF)
    return words.astype("<u2").view(np.uint8).reshape(-1, 2)


def first_index(block, rate_hz):
    """The index of the block's first sample. Fails unless the block is numbered throughout."""
    words = block.iq.reshape(-1).view("<u2")[:3].tolist()
    odd = words[0] >> 15
    index = (words[odd + 1] & 0x7FFF) << 16 | words[odd] << 1
    index += round((block.start_s * rate_hz - index) / _PERIOD) * _PERIOD - odd
    assert np.array_equal(block.iq, numbered(index, len(block.iq))), "a glitch or a hidden gap"
    return index


def check_stamps(blocks, rate_hz):
    """Every gap is flagged, and every block bears the time at which it was taken."""
    expected = None
    for block in blocks:
        if len(block.iq) < 3:
            expected = None
            continue
        index = first_index(block, rate_hz)
        assert block.after_gap or expected in (None, index), "a gap was not flagged"
        # Wide enough for a starved machine, and less than any fault in the tests would cause.
        assert abs(block.start_s - index / rate_hz) < 0.28
        expected = index + len(block.iq)

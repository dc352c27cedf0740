"""Noise with short, narrow transmissions at known places."""

import numpy as np

from tests.support.air import RATE_HZ, band, noise


def with_bursts(seconds, bursts, seed=0):
    """Each burst is a start and a length in seconds, an offset in Hz and an SNR in its 4 kHz."""
    rng, signals = np.random.default_rng(seed), np.random.default_rng(99)
    samples = noise(rng, round(seconds * RATE_HZ))
    for start_s, length_s, offset_hz, snr_db in bursts:
        first, count = round(start_s * RATE_HZ), round(length_s * RATE_HZ)
        samples[first : first + count] += band(signals, count, snr_db, offset_hz, 4000)
    return samples.astype(np.complex64)

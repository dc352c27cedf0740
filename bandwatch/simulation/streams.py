"""Random streams that any process can enter at any point, given the seed."""

import hashlib

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]


def stream(*labels: int | str) -> np.random.Generator:
    """The generator that belongs to these labels."""
    digest = hashlib.blake2b(repr(labels).encode(), digest_size=16).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest)))


def complex_normal(rng: np.random.Generator, *shape: int) -> Samples:
    """Circular Gaussian draws of unit power."""
    pairs = rng.standard_normal((*shape, 2), dtype=np.float32)
    pairs *= np.float32(0.5**0.5)
    return pairs.view(np.complex64)[..., 0]

"""Random streams that any process can enter at any point, given the seed."""

import hashlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

# Samples are made a frame at a time. A frame has several pieces, as FFTs run fastest in batches.
PIECE = 8192
PIECES = 4
FRAME = PIECE * PIECES


def stream(*labels: int | str) -> np.random.Generator:
    """The generator that belongs to these labels."""
    digest = hashlib.blake2b(repr(labels).encode(), digest_size=16).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest)))


def complex_normal(rng: np.random.Generator, *shape: int) -> Samples:
    """Circular Gaussian draws of unit power."""
    pairs = rng.standard_normal((*shape, 2), dtype=np.float32)
    pairs *= np.float32(0.5**0.5)
    return pairs.view(np.complex64)[..., 0]


def cut(frame: Callable[[int], Samples], first: int, count: int) -> Samples:
    """`count` samples from index `first` of the stream whose frames `frame` makes."""
    indexes = range(first // FRAME, (first + count - 1) // FRAME + 1)
    return np.concatenate(
        [frame(i)[max(first - i * FRAME, 0) : first + count - i * FRAME] for i in indexes]
    )

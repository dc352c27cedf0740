"""Epochs of every format and layout, and the comparison of two paths' results."""

import numpy as np

FORMATS = ("uint8", "int8", "int16", "float32")
# Windows and sizes: around a vector's width, prime, batched in FFTW, and past one partial sum.
SHAPES = ((1, 2), (3, 3), (5, 7), (9, 33), (67, 64), (6, 257), (5, 1000), (70, 1024))


def noise(dtype, windows, size, seed=0, deviation=0.1):
    """With a DC offset, and by default well inside the rails."""
    values = np.random.default_rng(seed).normal((0.2, -0.1), deviation, (windows, size, 2))
    zero, scale = {"uint8": (128, 128), "int8": (0, 128), "int16": (0, 32768)}.get(dtype, (0, 1))
    top = scale - 1 if scale > 1 else 1
    return (zero + np.clip(scale * values, -scale, top)).astype(dtype)


def layouts(iq):
    """The same values: read-only, strided, in Fortran's order, and at an odd address."""
    fixed = iq.copy()
    fixed.flags.writeable = False
    odd = np.frombuffer(b"\0" + iq.tobytes(), iq.dtype, offset=1).reshape(iq.shape)
    return fixed, np.repeat(iq, 2, axis=0)[::2], np.asfortranarray(iq), odd


def assert_alike(compiled, reference, tolerance=2e-5):
    """Within single precision of each value or of the mean, with NaN and infinity in one place."""
    if isinstance(reference, tuple | list):
        for one, other in zip(compiled, reference, strict=True):
            assert_alike(one, other, tolerance)
        return
    finite = np.abs(np.asarray(reference, float)[np.isfinite(reference)])
    floor = tolerance * finite.mean() if finite.size else 0
    np.testing.assert_allclose(compiled, reference, tolerance, floor, strict=True)

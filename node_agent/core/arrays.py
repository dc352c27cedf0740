"""The checks that stand between an array and the C code, which reads and writes by address."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from sdr.source import Iq

# In the order of `enum format` in core.h.
FORMATS = tuple(map(np.dtype, ("uint8", "int8", "int16", "float32")))


def source(values: ArrayLike, dtype: DTypeLike, *shape: int) -> NDArray[Any]:
    """An array to read. It is copied unless it is already laid out as C expects."""
    array = np.asarray(values, dtype, order="C")
    if array.shape != shape:
        raise ValueError(f"expected an array of shape {shape}, not {array.shape}")
    return array if array.flags.aligned else array.copy()


def target(array: NDArray[Any], dtype: DTypeLike, *shape: int) -> NDArray[Any]:
    """An array to write, which a copy cannot stand in for."""
    if array.shape != shape or array.dtype != dtype or not array.flags.carray:
        raise ValueError(f"expected a writable, contiguous {np.dtype(dtype)} array of {shape}")
    return np.asarray(array)


def epoch(iq: Iq) -> tuple[Iq, int, int, int]:
    """[windows, size, 2] as C takes it: the values, their format, the windows and their size."""
    windows, size, _ = iq.shape
    if not size:
        raise ValueError("a window needs at least one sample")
    dtype = iq.dtype if iq.dtype in FORMATS else FORMATS[-1]
    return source(iq, dtype, windows, size, 2), FORMATS.index(dtype), windows, size


def parts(value: complex) -> tuple[float, float]:
    return value.real, value.imag

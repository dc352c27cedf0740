"""The limits of every argument."""

from numbers import Integral, Real
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandwatch.errors import InputError

Fading = Literal["slow", "fast"]
Reals = NDArray[np.floating[Any] | np.integer[Any]]

MIN_M, MAX_M = 2, 65_536
MIN_PFA, MAX_PFA = 1e-9, 0.5
MAX_NODES = 1_000_000
MAX_WINDOWS = 100_000
# Far above any receiver, and low enough that products of two values cannot overflow.
MAX_ENERGY = 1e100


def check_fading(fading: Fading) -> Fading:
    if not isinstance(fading, str) or fading not in get_args(Fading):
        raise InputError(f"fading must be 'slow' or 'fast', not {fading!r}")
    return fading


def check_number(name: str, value: object, low: float, high: float) -> float:
    if not isinstance(value, Real) or value < low or not value <= high:
        raise InputError(f"{name} must be a number from {low:,g} to {high:,g}, not {value!r}")
    return float(value)


def check_m(m: float) -> float:
    return check_number("m (the samples or bins in a window)", m, MIN_M, MAX_M)


def check_count(name: str, value: object, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from 1 to {high:,}, not {value!r}")
    return int(value)


def check_energies(name: str, values: ArrayLike) -> Reals:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array with rows of equal length") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real energies, not values of type {array.dtype}")
    if array.size:
        # NaN spreads to both ends, and fails the comparison.
        for end in float(array.min()), float(array.max()):
            if not 0 <= end <= MAX_ENERGY:
                raise InputError(
                    f"{name} holds {end:g}", f"energies must be from 0 to {MAX_ENERGY:g}"
                )
    return array


def check_windows(x: ArrayLike) -> Reals:
    array = check_energies("x", x)
    if array.ndim == 0 or array.shape[-1] == 0:
        raise InputError(
            "x needs at least one window on its last axis", f"its shape is {array.shape}"
        )
    return array

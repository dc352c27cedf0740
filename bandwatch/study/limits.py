"""The limits of a study's inputs."""

from collections.abc import Iterable
from numbers import Integral, Real

from bandwatch.errors import InputError

MAX_POINTS = 64
MAX_RUNS = 100_000_000
MAX_SEED = 2**63 - 1
SNR_RANGE_DB = (-80, 60)


def check_number(name: str, value: object, low: float, high: float) -> float:
    if not isinstance(value, Real) or value < low or not value <= high:
        raise InputError(f"{name} must be a number from {low:,g} to {high:,g}, not {value!r}")
    return float(value)


def check_count(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")
    return int(value)


def check_points(name: str, values: Iterable[float], low: float, high: float) -> list[float]:
    """The points of a sweep, in rising order and each once."""
    points = sorted({check_number(name, value, low, high) for value in values})
    if not 1 <= len(points) <= MAX_POINTS:
        raise InputError(f"give 1 to {MAX_POINTS} values of {name}, not {len(points)}")
    return points

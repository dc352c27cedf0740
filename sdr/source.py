"""The protocol that every radio follows: real, recorded or simulated."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from bandwatch.errors import Fault

# Shape [samples, 2], I then Q, as the device gave them: uint8, int8, int16 or float32.
# The node converts them piece by piece, while they are in the CPU's cache.
Iq = NDArray[Any]

# The codes of the faults that a sound radio shows as it starts, or after a hiccup.
STARTING, LATE_SAMPLES = "radio_starting", "late_samples"
# The code of a retune that failed. The radio tries again until it is asked for another centre.
NOT_TUNED = "not_tuned"


@dataclass(frozen=True)
class Tuning:
    """The receiver and its settings: what a calibration is tied to."""

    radio: str
    rate_hz: float
    centre_hz: float | None = None
    gain_db: float | None = None
    caution: Fault | None = field(default=None, compare=False, repr=False)
    """Why the radio may not have taken these settings, if it cannot be asked."""


@dataclass(frozen=True)
class Block:
    """Consecutive samples. `iq` is valid only until the next block is asked for."""

    iq: Iq
    start_s: float
    """Time of the first sample: Unix time, or in a recording the seconds from its start."""
    after_gap: bool = False
    """Samples were lost before this block, or the clock was stepped."""
    moved_s: float = 0.0
    """How much of `start_s` comes from steps and slews of the clock since the radio started."""
    centre_hz: float | None = None
    """The centre that every sample is certain to have. None if the radio was never retuned."""


class Source(Protocol):
    """What `--source` names: a radio, or a recording that stands in for one."""

    @property
    def tuning(self) -> Tuning: ...

    def blocks(self, stop: threading.Event) -> Iterator[Block | Fault]:
        """Yield until `stop` is set or the samples end, and then release the device.

        A real radio yields at least once a second, a `Fault` if it has nothing else.
        A fault that retrying cannot mend raises `SourceError`.
        """
        ...


@runtime_checkable
class Tunable(Source, Protocol):
    """A radio that can move to another centre frequency while it streams.

    Its `tuning` stays as it was opened, and its block times stay true to UTC.
    """

    @property
    def settle_s(self) -> float:
        """How long after a call of `retune` the clean samples normally begin."""
        ...

    def retune(self, centre_hz: float) -> None:
        """Ask for another centre, between blocks or before the first, and return at once.

        Every later block has this `centre_hz`, exactly as given, and the first has `after_gap`.
        Samples whose tuning is in doubt are never yielded. A radio that is opened again after
        a fault comes back on the last centre asked for.
        """
        ...

    def check_reach(self, low_hz: float, high_hz: float) -> None:
        """Raise `InputError` unless the radio can be tuned to every centre in this range.

        Call it before `blocks`, once for each band. A radio that learns its limits only when it
        is opened checks the ranges again then, and `blocks` raises the error.
        """
        ...


def is_paced(source: Source) -> bool:
    """Whether its samples come in real time, however slowly they are read. It says so itself."""
    return getattr(source, "paced", False)


def zero_and_full_scale(dtype: np.dtype[Any]) -> tuple[float, float]:
    """The raw value of no signal, and the distance from there to the converter's rails."""
    if dtype.kind == "f":
        return 0.0, 1.0
    limits = np.iinfo(dtype)
    return (limits.max + limits.min) / 2, (limits.max - limits.min) / 2


def to_complex(iq: Iq) -> NDArray[np.complex64]:
    """Samples as complex numbers, with the rails at ±1."""
    zero, full_scale = zero_and_full_scale(iq.dtype)
    return ((iq.astype(np.float32) - zero) / full_scale).view(np.complex64)[:, 0]


def to_cu8(samples: NDArray[np.complex64]) -> NDArray[np.uint8]:
    """Quantize and clip as an RTL-SDR's 8-bit converter does."""
    steps = np.ascontiguousarray(samples, np.complex64).view(np.float32).reshape(-1, 2) * 127.5
    steps += 128
    return np.clip(steps, 0, 255, out=steps).astype(np.uint8)

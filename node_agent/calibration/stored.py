"""A calibration as stored data, tied to the set-up that it was measured with."""

import hashlib
import logging
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from bandwatch.errors import InputError, StorageError
from bandwatch.explain import explain
from bandwatch.files import read_text, write_atomically
from node_agent.noise.gamma import EXACT_M
from node_agent.noise.scores import Null

MAX_FILE_BYTES = 8 * 2**20
_SHOWN_CHANNELS = 4
_UNSOUND = "it was made by a release that left the dongle's IF gain automatic, or misread its gain"

_log = logging.getLogger(__name__)


class _Stored(BaseModel):
    """A part of the calibration file."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Setup(_Stored):
    """Everything that changes what a calibration measures."""

    radio: str
    rate_hz: float
    centre_hz: float | None
    gain_db: float | None
    window: int
    windows: int
    noise: Literal["guard", "known"]
    channels_hz: tuple[tuple[float, float], ...]
    """Each channel's offset and width."""

    @property
    def whole_capture(self) -> bool:
        return self.channels_hz == ((0, self.rate_hz),)


class ChannelNull(_Stored):
    """One channel's part of a `Null`."""

    offset: float = Field(default=0.0, ge=-100, le=100)
    offset_variance: float = Field(default=0.0, ge=0, le=1e6)
    dispersion: float = Field(default=1.0, ge=0.01, le=1e6)
    wander: float = Field(default=0.0, ge=0, le=1e6)
    freedom: float = Field(default=EXACT_M, ge=1)

    @classmethod
    def of(cls, null: Null, index: int) -> Self:
        return cls(**{name: getattr(null, name)[index] for name in cls.model_fields})


class Calibration(_Stored):
    """A receiver's noise, measured with one set-up."""

    version: Literal[1] = 1
    driver_revision: int = 2
    """Revision 1, whose files lack this field, did not control the gain of a dongle on USB."""
    setup: Setup
    made_s: float
    confirmed_s: float
    """When the noise last agreed with this calibration."""
    level_windows: float = Field(ge=1)
    """How many windows the levels are averaged from."""
    warnings: tuple[str, ...] = ()
    suspect: bool = False
    """Whether a transmitter may have been taken for noise."""
    nulls: tuple[ChannelNull, ...]
    levels: tuple[Annotated[float, Field(gt=0)], ...]
    """Noise power by FFT bin, lowest frequency first; one value for the whole capture."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        bins = 1 if self.setup.whole_capture else self.setup.window
        if len(self.levels) != bins or len(self.nulls) != len(self.setup.channels_hz):
            raise ValueError("its sizes do not match its set-up")
        return self

    @property
    def trusted(self) -> bool:
        """Revision 1 left an R820T's IF gain automatic, and stored any other tuner's as 0 dB."""
        return self.driver_revision > 1 or not self.setup.radio.startswith("rtlsdr:")

    def null(self) -> Null:
        columns = {
            name: [getattr(n, name) for n in self.nulls] for name in ChannelNull.model_fields
        }
        return Null(**{name: np.array(values) for name, values in columns.items()})

    def tracked(self, null: Null, confirmed_s: float) -> Self:
        nulls = tuple(ChannelNull.of(null, index) for index in range(len(self.nulls)))
        return self.model_copy(update={"nulls": nulls, "confirmed_s": confirmed_s})


class CalibrationStore:
    """Keeps calibrations on disk, one file a set-up, so that trying another gain loses nothing."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def path(self, setup: Setup) -> Path:
        # Version 1 file names depend on these fields, in this order.
        key = (setup.radio, setup.rate_hz, setup.centre_hz, setup.gain_db, setup.window)
        text = repr((*key, setup.windows, setup.noise, setup.channels_hz))
        return self._folder / f"calibration-{hashlib.sha256(text.encode()).hexdigest()[:12]}.json"

    def load(self, setup: Setup) -> Calibration | None:
        """The calibration for this set-up, if there is one. Raises InputError if it is damaged."""
        if not self.path(setup).exists():
            return None
        calibration = _read(self.path(setup))
        return calibration if calibration.setup == setup and calibration.trusted else None

    def mismatch(self, setup: Setup, *, hop: bool = False) -> str | None:
        """How the newest stored calibration differs from this set-up.

        For a `hop`, it is the newest with the same centre, as the others are other hops'.
        """
        paths = sorted(self._folder.glob("calibration-*.json"), key=lambda p: p.stat().st_mtime)
        try:
            found = map(_read, reversed(paths))
            newest = next(c for c in found if not hop or c.setup.centre_hz == setup.centre_hz)
        except (StopIteration, InputError):
            return None
        other = newest.setup
        changes = [
            "the channels differ"
            if name == "channels_hz" and max(len(value), len(other.channels_hz)) > _SHOWN_CHANNELS
            else f"{name} was {getattr(other, name)}, is {value}"
            for name, value in setup
            if getattr(other, name) != value
        ]
        return "; ".join(changes if newest.trusted else [*changes, _UNSOUND]) or None

    def set_aside(self, setup: Setup) -> None:
        """Keep an unreadable file, which a newer release may have written, out of harm's way."""
        try:
            self.path(setup).replace(self.path(setup).with_suffix(".unreadable"))
        except OSError as error:
            _log.warning("cannot move %s aside: %s", self.path(setup), error.strerror)

    def save(self, calibration: Calibration) -> Path:
        path = self.path(calibration.setup)
        try:
            _keep_if_untrusted(path)
            write_atomically(path, calibration.model_dump_json(indent=1).encode())
        except OSError as error:
            raise StorageError(
                f"cannot save the calibration to {path}: {error.strerror}",
                "free some space, or give a writable --state-dir",
            ) from error
        return path


def _keep_if_untrusted(path: Path) -> None:
    with suppress(InputError):
        if path.exists() and not _read(path).trusted:
            path.replace(path.with_suffix(".untrusted"))


def _read(path: Path) -> Calibration:
    try:
        found = Calibration.model_validate_json(read_text(path, limit_bytes=MAX_FILE_BYTES))
    except ValidationError as error:
        problem = error.errors()[0]
        if problem["loc"] == ("version",) and isinstance(problem["input"], int):
            raise InputError(f"{path} comes from a newer Bandwatch", "upgrade to read it") from None
        cause = explain(Calibration, problem)
        raise InputError(f"{path} is damaged ({cause})", "run `bandwatch calibrate`") from None
    if "driver_revision" in found.model_fields_set:
        return found
    return found.model_copy(update={"driver_revision": 1})

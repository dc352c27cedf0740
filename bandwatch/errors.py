"""Faults that a user can mend, and the one family of exceptions that carries them."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Fault:
    """Something that is wrong, and what to do about it. It reads "cause; fix"."""

    code: str
    """Names the kind of fault, so that no program has to read the cause."""
    cause: str
    fix: str | None = None

    def __str__(self) -> str:
        return f"{self.cause}; {self.fix}" if self.fix else self.cause


class BandwatchError(Exception):
    """A fault that the user can mend. The command prints it without a traceback."""

    _usual_code = "error"

    def __init__(
        self, cause: object = "", fix: str | None = None, *, code: str | None = None
    ) -> None:
        self.fault = Fault(code or self._usual_code, str(cause), fix)
        super().__init__(str(self.fault))

    @classmethod
    def of(cls, fault: Fault) -> Self:
        return cls(fault.cause, fault.fix, code=fault.code)


class InputError(BandwatchError, ValueError):
    """An argument, a setting or a file's content is not usable."""

    _usual_code = "input"


class SourceError(BandwatchError):
    """A radio or a recording cannot deliver samples."""

    _usual_code = "radio"


class LinkError(BandwatchError):
    """A broker or a socket cannot be used."""

    _usual_code = "link"


class StorageError(BandwatchError):
    """The log, the outbox or a calibration cannot be read or written."""

    _usual_code = "storage"

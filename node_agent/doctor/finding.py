"""The result of one check."""

from dataclasses import dataclass
from typing import Literal, Self

from bandwatch.errors import Fault

Status = Literal["ok", "warn", "fail", "skip"]


@dataclass(frozen=True)
class Finding:
    """What one check found, and the fix if it warns or fails."""

    check: str
    status: Status
    detail: str
    fix: str | None = None

    def __post_init__(self) -> None:
        # These may quote another machine, whose text must not pass for a finding of ours.
        for name in ("detail", "fix"):
            if text := getattr(self, name):
                object.__setattr__(self, name, text.replace("\n", "\\n"))

    @classmethod
    def failure(cls, check: str, fault: Fault, usual_fix: str) -> Self:
        """A failed check. `usual_fix` is for a fault that names none."""
        return cls(check, "fail", fault.cause, fault.fix or usual_fix)


def skipped(why: str, *checks: str) -> list[Finding]:
    return [Finding(check, "skip", why) for check in checks]

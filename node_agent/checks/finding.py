"""The result of one check."""

import re
from dataclasses import dataclass
from typing import Literal, Self

Status = Literal["ok", "warn", "fail", "skip"]

# What a node says of its own next step is no advice to a person.
_RETRYING = re.compile(r"(reopening it|reconnecting)(\. If that does not help, )?")


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    detail: str
    fix: str | None = None

    @classmethod
    def failure(cls, check: str, message: object, usual_fix: str) -> Self:
        """From one of the product's own messages, which read "cause; fix"."""
        cause, _, fix = str(message).partition("; ")
        return cls(check, "fail", cause, _RETRYING.sub("", fix) or usual_fix)


def skipped(why: str, *checks: str) -> list[Finding]:
    return [Finding(check, "skip", why) for check in checks]

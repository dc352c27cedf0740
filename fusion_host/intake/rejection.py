"""Why a message is not used."""

from typing import Literal

from bandwatch.errors import Fault

Reason = Literal[
    "oversized",
    "malformed",
    "not_finite",
    "version",
    "identity",
    "mismatch",
    "future",
    "too_old",
    "late",
    "duplicate",
    "too_fast",
    "too_many_nodes",
    "too_many_channels",
    "too_many_profiles",
]


class RejectedError(Exception):
    """A message is not used. If it is `final`, sending it again cannot help."""

    def __init__(
        self, reason: Reason, cause: str, fix: str | None = None, *, final: bool = False
    ) -> None:
        self.fault = Fault(reason, cause, fix)
        super().__init__(f"{reason}: {self.fault}")
        self.reason, self.final = reason, final

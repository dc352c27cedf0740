"""Why a message is not used."""

from typing import Literal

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
    """`final` means that sending it again cannot help, so the node is told to forget it."""

    def __init__(self, reason: Reason, detail: str, *, final: bool = False) -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason, self.final = reason, final

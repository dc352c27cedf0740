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
    "clock",
    "unchecked",
    "future",
    "too_old",
    "late",
    "duplicate",
    "too_fast",
    "too_many_nodes",
    "too_many_channels",
    "too_many_profiles",
]


# Where a rejected report stays. With "node" it gets no receipt, so its node sends it again. With
# "log" it is held, and tried again. With "log_for_good" it is held, but can never be used.
KeptBy = Literal["node", "log", "log_for_good"]


class RejectedError(Exception):
    """A message is not used. No report is ever thrown away: `kept_by` says who has it."""

    def __init__(
        self, reason: Reason, cause: str, fix: str | None = None, *, kept_by: KeptBy = "node"
    ) -> None:
        self.fault = Fault(reason, cause, fix)
        super().__init__(f"{reason}: {self.fault}")
        self.reason, self.kept_by = reason, kept_by

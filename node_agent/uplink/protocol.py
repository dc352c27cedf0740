"""Where a node's reports go: to a fusion host, or to its neighbours."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from bandwatch.messages import Heartbeat, Report


class Uplink(Protocol):
    """Takes a node's reports and heartbeats. No method waits for the network."""

    def send(self, report: Report) -> None: ...

    def beat(self, heartbeat: Heartbeat) -> None:
        """Called every couple of seconds, first before any report. May raise a fatal fault."""
        ...

    def close(self) -> None:
        """Say goodbye and save what is still unsent."""
        ...


@runtime_checkable
class EpochUplink(Protocol):
    """An uplink that would rather have an epoch's reports together than one by one."""

    def send_epoch(self, reports: Sequence[Report]) -> None: ...

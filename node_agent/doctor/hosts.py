"""What the hosts say of themselves, and what that means for one node's channels. No I/O."""

import math
from collections.abc import Collection
from contextlib import suppress

from pydantic import ValidationError

from bandwatch.errors import Fault
from bandwatch.link.connection import Message
from bandwatch.link.health import HostHealth
from bandwatch.link.topics import MAX_STATUS_BYTES, split_topic

_NAMED_CHANNELS = 5


class Hosts:
    """Gathers the hosts' availability and health."""

    def __init__(self) -> None:
        self._online: set[str] = set()
        self._health: dict[str, HostHealth] = {}
        self._ahead_s: dict[str, float] = {}

    @property
    def heard(self) -> bool:
        return bool(self._online)

    @property
    def all_told(self) -> bool:
        """Whether every host that is online has said how it is."""
        return self._online <= self._health.keys()

    def add(self, message: Message, now_s: float) -> None:
        kind, host, _ = split_topic(message.topic)
        if kind == "host":
            if message.payload == b"online":
                self._online.add(host)
            else:
                self._online.discard(host)
                self._health.pop(host, None)
        elif not message.retained and len(message.payload) <= MAX_STATUS_BYTES:
            with suppress(ValidationError):
                health = self._health[host] = HostHealth.model_validate_json(message.payload)
                self._online.add(host)
                # Delay only ever lowers it, so the highest is the truest.
                self._ahead_s[host] = max(self._ahead_s.get(host, -math.inf), health.sent_s - now_s)

    def clock_fault(self, channels: Collection[str], max_skew_s: float) -> Fault | None:
        for host in self._taking(channels):
            if abs(ahead_s := self._ahead_s[host]) > max_skew_s:
                side = "ahead of" if ahead_s > 0 else "behind"
                return Fault(
                    "host_clock",
                    f"the clock of host {host!r:.66} is {abs(ahead_s):,.1f} s {side} this "
                    "machine's",
                    "run `chronyc tracking` on both, and mend the one that is wrong",
                )
        return None

    def untaken(self, channels: Collection[str]) -> list[str]:
        """The channels that no host takes. A host that has not told its health may take any."""
        healths = self._health.values()
        return [
            channel
            for channel in channels
            if not self._taking([channel])
            and any(self.all_told or channel in health.unclaimed for health in healths)
        ]

    def undecided(self, channels: Collection[str]) -> list[str]:
        """The channels whose host says that it makes no live decisions on them."""
        return [c for c in channels if self._taking([c]) and not self._decides(c)]

    def decide(self, channels: Collection[str]) -> bool:
        return all(map(self._decides, channels))

    def faults(self, channels: Collection[str]) -> list[Fault]:
        return [fault for host in self._taking(channels) for fault in self._health[host].faults]

    def _decides(self, channel: str) -> bool:
        return any(channel in health.deciding for health in self._health.values())

    def _taking(self, channels: Collection[str]) -> list[str]:
        return [host for host, health in self._health.items() if any(map(health.takes, channels))]


def named(channels: list[str]) -> str:
    more = len(channels) - _NAMED_CHANNELS
    names = ", ".join(map(repr, channels[:_NAMED_CHANNELS]))
    return f"{names} and {more} more" if more > 0 else names

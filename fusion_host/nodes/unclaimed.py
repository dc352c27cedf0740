"""Finds the channels that nodes watch and that no host decides."""

import logging
from collections.abc import Collection

from bandwatch.errors import Fault
from bandwatch.messages import Heartbeat
from bandwatch.throttle import Throttle
from fusion_host.nodes.registry import OFFLINE_S

# Another host would have confirmed the node's oldest report well within this time.
_UNCONFIRMED_S = 10.0
_MAX_PAIRS = 10_000

_log = logging.getLogger(__name__)


def unclaimed_fault(channel: str) -> Fault:
    fix = "add it to a host's channels, or remove it from the nodes"
    return Fault("no_host", f"nodes watch channel {channel!r}, but no host decides it", fix)


class UnclaimedChannels:
    """Watches the channels that this host leaves out, through the backlogs in nodes' heartbeats."""

    def __init__(self, own: Collection[str]) -> None:
        """A host that has no channels of its `own` decides all."""
        self._own = own
        # By node and channel: its oldest unconfirmed report, since when, and when last heard.
        self._stuck: dict[tuple[str, str], tuple[float, float, float]] = {}
        self._throttle = Throttle(_log, 600)

    def beat(self, heartbeat: Heartbeat, now_s: float) -> None:
        for channel in heartbeat.channels if self._own else ():
            if channel in self._own:
                continue
            key, unsent_s = (heartbeat.node, channel), (heartbeat.unsent_s or {}).get(channel)
            before_s, since_s, _ = self._stuck.pop(key, (None, now_s, now_s))
            if unsent_s is None:
                continue
            since_s = since_s if unsent_s == before_s else now_s
            self._stuck[key] = (unsent_s, since_s, now_s)
            if len(self._stuck) > _MAX_PAIRS:
                del self._stuck[next(iter(self._stuck))]
            if now_s - since_s >= _UNCONFIRMED_S:
                self._throttle.warn(channel, unclaimed_fault(channel), now_s)

    def channels(self, now_s: float) -> frozenset[str]:
        return frozenset(
            channel
            for (_, channel), (_, since_s, heard_s) in self._stuck.items()
            if heard_s - since_s >= _UNCONFIRMED_S and now_s - heard_s < OFFLINE_S
        )

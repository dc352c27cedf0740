"""Why packets are dropped, and the count of each reason."""

import logging
from collections import Counter

from bandwatch.errors import Fault
from bandwatch.throttle import Throttle

log = logging.getLogger(__name__)

_REASONS = (
    Fault(
        "stranger", "it is not a neighbour", "if it should be, list that address under neighbours"
    ),
    Fault("oversized", "it is too long for a Bandwatch packet", "check what sends to this port"),
    Fault("malformed", "it is not a Bandwatch packet", "check what sends to this port"),
    Fault("forged", "it is not signed with this node's key", "give every node the same key"),
    Fault(
        "other_version", "it has another packet format", "install the same Bandwatch on every node"
    ),
    Fault(
        "other_network", "it belongs to another network", "give every node the same broker.network"
    ),
    Fault(
        "other_settings",
        "it senses or decides differently",
        "give every node the same channels, rate, window, windows, fading, pfa, min_nodes and "
        "distrust",
    ),
    Fault("clock_skew", "its epochs are too far from this node's", "set both clocks by NTP or GPS"),
    Fault("reflected", "it is this node's own packet", "remove this node from its own neighbours"),
    Fault(
        "replayed",
        "it is a copy, or was not meant for this node",
        "a few are normal after a restart",
    ),
)
ADVICE = {fault.code: fault for fault in _REASONS}


class DroppedError(Exception):
    """A packet is not used. The reason is a key of `ADVICE`."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class Drops:
    """Counts every drop, and warns of each reason at most once a minute."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._throttle = Throttle(log)

    def add(self, reason: str, origin: str, now_s: float) -> None:
        self.counts[reason] += 1
        text = f"dropped a packet from {origin} ({reason}, {self.counts[reason]} so far)"
        self._throttle.warn(reason, f"{text}: {ADVICE[reason]}", now_s)

"""Why packets are dropped, and the count of each reason."""

import logging
import math
from collections import Counter

log = logging.getLogger(__name__)

WARN_EVERY_S = 60

ADVICE = {
    "stranger": "it is not a neighbour; if it should be, list that address under neighbours",
    "oversized": "it is too long for a Bandwatch packet; check what sends to this port",
    "malformed": "it is not a Bandwatch packet; check what sends to this port",
    "forged": "it is not signed with this node's key; give every node the same key",
    "other_version": "it has another packet format; install the same Bandwatch on every node",
    "other_network": "it belongs to another network; give every node the same broker.network",
    "other_settings": (
        "it senses or decides differently; give every node the same channels, rate, window, "
        "windows, fading, pfa, min_nodes and distrust"
    ),
    "clock_skew": "its epochs are too far from this node's; set both clocks by NTP or GPS",
    "reflected": "it is this node's own packet; remove this node from its own neighbours",
    "replayed": "it is a copy, or was not meant for this node; a few are normal after a restart",
}


class DroppedError(Exception):
    """A packet is not used. The reason is a key of `ADVICE`."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class Drops:
    """Counts every drop, and warns of each reason at most once a minute."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._warned_s: dict[str, float] = {}

    def add(self, reason: str, origin: str, now_s: float) -> None:
        self.counts[reason] += 1
        if now_s - self._warned_s.get(reason, -math.inf) >= WARN_EVERY_S:
            self._warned_s[reason] = now_s
            log.warning(
                "dropped a packet from %s (%s, %d so far): %s",
                origin,
                reason,
                self.counts[reason],
                ADVICE[reason],
            )

"""One queue of the outbox: what still lacks a receipt, and the pace of resending it."""

import math
from collections.abc import Set

from bandwatch.messages import Receipt
from node_agent.uplink.backlog import Backlog
from node_agent.uplink.parcels import Key, Parcel, key_of

RECEIPT_TIMEOUT_S = 8.0
_BURST_S = 0.5


class Queue:
    """The parcels of one set of channels that lack a receipt. Times are steady."""

    def __init__(self, backlog: Backlog) -> None:
        self.backlog = backlog
        self.channels: tuple[str, ...] = ()
        self.recent: dict[Key, tuple[float, Parcel]] = {}
        """Sent live and not yet on disk, with the time of sending."""
        self.confirmed: dict[Key, set[str]] = {}
        """For a batch that has receipts for only some of its channels: those channels."""
        self.resent_s: dict[Key, float] = {}
        self.answered_s = -math.inf
        self.overdue = False
        self._host_per_s = math.inf
        self._credit = 1.0

    def confirm(self, channels: Set[str], receipt: Receipt, now_s: float) -> float:
        """Take a receipt. Returns when the last live parcel that it completes was sent."""
        self.answered_s, self.overdue = now_s, False
        self._host_per_s = receipt.resend_per_s or math.inf
        held = {*self.backlog.held(), *self.recent}
        self.confirmed = {key: names for key, names in self.confirmed.items() if key in held}
        done = set()
        for key in held:
            epoch, stamp = key
            # A host of version 0.1 knows no stamps.
            if receipt.stamp in (None, stamp) and any(a <= epoch <= b for a, b in receipt.epochs):
                names = self.confirmed.setdefault(key, set())
                names |= channels
                if names.issuperset(self.channels):
                    done.add(key)
                    del self.confirmed[key]
        self.backlog.forget(done.__contains__)
        sent_s = [self.recent.pop(key)[0] for key in done if key in self.recent]
        return max(sent_s, default=-math.inf)

    def awaits(self, key: Key, now_s: float) -> bool:
        """Whether a parcel was resent so lately that its receipts may still come."""
        return now_s - self.resent_s.get(key, -math.inf) < RECEIPT_TIMEOUT_S

    def take(
        self, share_per_s: float, probes_per_s: float, elapsed_s: float, now_s: float
    ) -> list[Parcel]:
        """The parcels of the backlog that are to be sent again now."""
        answering = now_s - self.answered_s < RECEIPT_TIMEOUT_S
        per_s = min(share_per_s, self._host_per_s if answering else probes_per_s)
        self._credit = min(self._credit + per_s * elapsed_s, 1 + per_s * _BURST_S)
        self.resent_s = {key: s for key, s in self.resent_s.items() if self.awaits(key, now_s)}
        unsent = [p for key, p in self.backlog.oldest().items() if key not in self.resent_s]
        parcels = unsent[: int(self._credit)]
        self._credit -= len(parcels)
        # A probe has most likely gone nowhere, so it need not wait out the timeout.
        if answering:
            self.resent_s.update((key_of(parcel), now_s) for parcel in parcels)
        return parcels

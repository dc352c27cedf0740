"""Whom one channel waits for: for a live epoch, after an outage, and before a backfill."""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass

from bandwatch.clock import Now
from bandwatch.messages import Heartbeat
from bandwatch.settings.fusion import Fusion

# Long enough for every connected node to send a heartbeat.
HEARTBEAT_WAIT_S = 3.0
_LIVE_S = 6.0


@dataclass(slots=True)
class _Reporter:
    """What one node has lately said about one channel."""

    reported_s: float = -math.inf
    online: bool = True
    said_goodbye: bool = False
    unsent_s: float | None = None
    """The node will resend nothing older. None if it has no outbox."""
    progressed_s: float = -math.inf


class ExpectedNodes:
    """Knows which nodes report on one channel, and so whom its epochs should wait for.

    Each `now_s` is steady time. Only `unsent_s` and `complete_before_s` are wall time.
    """

    def __init__(self, fusion: Fusion, revisit_s: float, regulars: Iterable[str] = ()) -> None:
        self._fusion = fusion
        self._live_s = max(_LIVE_S, 3 * revisit_s)
        self._silence_s = 2 * revisit_s + fusion.deadline_s
        self._reporters = {node: _Reporter(reported_s=0, unsent_s=-math.inf) for node in regulars}
        self.heard_s = 0.0
        self.resumed_s = -math.inf
        """When reports last began to flow again."""
        self._all_offline = True
        self._awaited: frozenset[str] = frozenset()
        """The nodes that were there before that, and keep what the host has missed."""

    def __len__(self) -> int:
        return len(self._reporters)

    def note_traffic(self, now_s: float) -> None:
        """Note traffic of any kind. After a silence, the grace begins."""
        if self._all_offline or now_s - self.heard_s > self._silence_s:
            self.resume(now_s)
        self.heard_s = now_s

    def resume(self, now_s: float) -> None:
        self._awaited = self.regulars()
        self.resumed_s, self._all_offline = now_s, False

    def regulars(self) -> frozenset[str]:
        """The nodes with an outbox that were reporting, or awaited, when traffic was last heard."""
        awaited = self._awaited if self._in_grace(self.heard_s) else ()
        return frozenset(
            node
            for node, reporter in self._reporters.items()
            if reporter.unsent_s is not None
            and not reporter.said_goodbye
            and (reporter.reported_s >= self.heard_s - self._live_s or node in awaited)
        )

    def reported(self, node: str, now_s: float) -> None:
        reporter = self._reporters.get(node) or self._reporters.setdefault(node, _Reporter())
        reporter.reported_s, reporter.online, reporter.said_goodbye = now_s, True, False

    def resent(self, node: str, start_s: float, now_s: float) -> None:
        reporter = self._reporters.setdefault(node, _Reporter())
        if reporter.unsent_s is None:
            reporter.unsent_s, reporter.progressed_s = start_s, now_s

    def beat(self, heartbeat: Heartbeat, channel: str, now: Now) -> None:
        now_s = now.steady_s
        reporter = self._reporters.get(heartbeat.node)
        if reporter is None:
            if channel not in heartbeat.channels and channel not in (heartbeat.unsent_s or ()):
                return
            reporter = self._reporters[heartbeat.node] = _Reporter(online=False)
        if heartbeat.online and not reporter.online and channel in heartbeat.channels:
            # It has just come, so its first report is worth waiting for.
            reporter.reported_s = now_s
        reporter.online = heartbeat.online
        if not heartbeat.online and not any(other.online for other in self._reporters.values()):
            self._all_offline = True
        # A last will is written in advance, so it has no time and says nothing of the outbox.
        reporter.said_goodbye = not heartbeat.online and heartbeat.sent_s is not None
        if heartbeat.unsent_s is not None:
            # An epoch that has just ended may not have reached the outbox yet.
            clear_s = min(now.wall_s, heartbeat.sent_s or now.wall_s) - self._silence_s
            others_s = heartbeat.others_unsent_s or (clear_s if heartbeat.online else math.inf)
            unsent_s = heartbeat.unsent_s.get(channel, others_s)
            if unsent_s != reporter.unsent_s:
                reporter.unsent_s, reporter.progressed_s = unsent_s, now_s

    def excuse(self, node: str) -> None:
        """Wait for nothing from a node whose clock disagrees, until it is heard to agree."""
        if reporter := self._reporters.get(node):
            reporter.online, reporter.said_goodbye, reporter.unsent_s = False, True, math.inf

    def remove(self, node: str) -> None:
        self._reporters.pop(node, None)
        self._awaited -= {node}

    def expected(self, now_s: float) -> Iterable[str]:
        """The nodes that a live epoch waits for."""
        for node, reporter in self._reporters.items():
            if reporter.online and now_s - reporter.reported_s <= self._live_s:
                yield node
        if self._in_grace(now_s):
            yield from (node for node in self._awaited if not self._reporters[node].said_goodbye)

    def awaits_return(self, present: Container[str], now_s: float) -> bool:
        """Whether a node that is not `present` may just be slower to come back from an outage."""
        return self._in_grace(now_s) and any(
            node not in present and not self._reporters[node].said_goodbye for node in self._awaited
        )

    def complete_before_s(self, now_s: float) -> float:
        """The time before which no more resent reports are worth waiting for."""
        # With nobody known from before, there is no telling who else will turn up.
        if (
            0
            <= now_s - self.resumed_s
            < (HEARTBEAT_WAIT_S if self._awaited else self._fusion.grace_s)
        ):
            return -math.inf
        return min(
            (
                reporter.unsent_s
                for node, reporter in self._reporters.items()
                if reporter.unsent_s is not None and self._still_sending(node, reporter, now_s)
            ),
            default=math.inf,
        )

    def forget_absent(self, now_s: float) -> None:
        regulars = self.regulars()
        for node, reporter in list(self._reporters.items()):
            live = now_s - reporter.reported_s <= self._live_s
            if not (live or node in regulars or self._still_sending(node, reporter, now_s)):
                self.remove(node)

    def _still_sending(self, node: str, reporter: _Reporter, now_s: float) -> bool:
        since_s = (
            max(reporter.progressed_s, self.resumed_s)
            if node in self._awaited
            else reporter.progressed_s
        )
        return now_s - since_s < self._fusion.backfill_wait_s

    def _in_grace(self, now_s: float) -> bool:
        # `now_s` may lie before a reconnection that has brought no report yet.
        return now_s - self.resumed_s < self._fusion.grace_s

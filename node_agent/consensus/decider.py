"""From outcomes to decisions, on a thread of their own.

A first threshold takes seconds and a log can stall. Neither may stop a node from relaying.
"""

import queue
import threading
from collections.abc import Callable, Mapping

from bandwatch.deciding import Rule
from bandwatch.errors import StorageError
from bandwatch.messages import Decision, Profile
from node_agent.consensus.table import EpochSums

MAX_WAITING_EPOCHS = 4096
Channels = Mapping[str, Profile]


def decide(rule: Rule, channels: Channels, outcome: EpochSums) -> list[Decision]:
    """One decision a channel, by the fusion host's own rule."""
    if outcome.reason:
        return [rule.unknown(c, outcome.epoch, p, outcome.reason) for c, p in channels.items()]
    return [
        rule.decide(channel, outcome.epoch, profile, llrs)
        for (channel, profile), llrs in zip(channels.items(), outcome.llrs, strict=True)
    ]


class Decider:
    """Applies the decision rule to each epoch's sums, on its own thread."""

    def __init__(self, rule: Rule, on_decision: Callable[[Decision], None]) -> None:
        self._rule, self._on_decision = rule, on_decision
        self.failure: Exception | None = None
        self._work: queue.SimpleQueue[tuple[Channels, EpochSums | None] | None] = (
            queue.SimpleQueue()
        )
        self._thread = threading.Thread(target=self._run, name="consensus-decider", daemon=True)
        self._thread.start()

    def warm(self, channels: Channels) -> None:
        """Start on the thresholds before they are needed."""
        self._work.put((channels, None))

    def put(self, channels: Channels, outcome: EpochSums) -> None:
        if self._work.qsize() >= MAX_WAITING_EPOCHS:
            raise StorageError(
                f"{MAX_WAITING_EPOCHS:,} epochs wait to be logged",
                "check the disk, and whatever reads this node's output",
            )
        self._work.put((channels, outcome))

    def close(self) -> None:
        """Hand over the decisions that are still waiting."""
        self._work.put(None)
        self._thread.join()

    def _run(self) -> None:
        try:
            while work := self._work.get():
                channels, outcome = work
                if outcome is None:
                    for channel, profile in channels.items():
                        self._rule.judge(channel, 0, profile, 0.0, 1)
                else:
                    for decision in decide(self._rule, channels, outcome):
                        self._on_decision(decision)
        except Exception as error:
            self.failure = error

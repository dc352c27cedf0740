"""One epoch's entries, and the test of whether they are all there."""

import math
from typing import NamedTuple

from node_agent.consensus.wire import NO_LLR, Entry

MAX_NODES = 256


class EpochSums(NamedTuple):
    """What a node learnt of one epoch: each channel's log-likelihood sums, or why it has none."""

    epoch: int
    llrs: tuple[list[float], ...] = ()
    reason: str | None = None


class Table:
    """The entries that a node holds for one epoch."""

    def __init__(self, epoch: int) -> None:
        self.epoch = epoch
        self.entries: dict[int, Entry] = {}
        self.opened_s = math.inf
        """When this node added its own entry."""
        self.outcome: EpochSums | None = None
        self._changed = self._overflowed = False

    def add(self, entry: Entry, *, own: bool = False) -> bool:
        """Whether the entry is news, to be passed on."""
        if held := self.entries.get(entry.origin):
            if held.revision >= entry.revision:
                return False
        elif len(self.entries) >= MAX_NODES and not own:
            self._overflowed = True
            return False
        self.entries[entry.origin] = entry
        self._changed = True
        return True

    def try_to_close(self, own_token: int) -> None:
        """Follow the awaited neighbours from this node. If none is missing, that is the network.

        Who is summed never depends on what they measured, so the false-alarm rate holds.
        """
        if not self._changed:
            return
        self._changed = False
        members, seen = [self.entries[own_token]], {own_token}
        for member in members:
            for token in member.awaits:
                if token not in seen:
                    if token not in self.entries:
                        return
                    seen.add(token)
                    members.append(self.entries[token])
        channels = zip(*[member.llrs for member in members], strict=True)
        llrs = tuple([llr for llr in channel if llr != NO_LLR] for channel in channels)
        self.outcome = EpochSums(self.epoch, llrs)

    def give_up(self) -> EpochSums:
        return EpochSums(
            self.epoch, reason="too_many_nodes" if self._overflowed else "not_converged"
        )

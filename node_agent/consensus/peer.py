"""One node's side of the protocol, free of I/O: reports, packets and time in; packets out.

Every node passes on each entry that is new to it, so all reach the exact sum and count after as
many hops as the network is wide. An entry also names the neighbours that its node waits for,
which tells everyone when the table is whole, though nobody knows the network's size.
"""

import json
import math
import secrets
from collections.abc import Callable, Mapping, Sequence

from bandwatch.deciding import Rule
from bandwatch.errors import Fault
from bandwatch.messages import Profile
from bandwatch.settings import Settings
from node_agent.consensus.drops import ADVICE, DroppedError
from node_agent.consensus.neighbour import Neighbour
from node_agent.consensus.session import Session
from node_agent.consensus.table import EpochSums, Table
from node_agent.consensus.wire import MAX_REVISION, NO_LLR, Codec, Entry, make_entry

# Tables are kept for this many epochs either side of the newest.
MAX_OPEN_EPOCHS = 256
# Awaited in place of a neighbour that is yet to answer. No entry has it, so no table closes.
_UNMET = 0


def _random_token() -> int:
    return 1 + secrets.randbelow(2**64 - 1)


def _terms(settings: Settings, channels: Mapping[str, Profile]) -> str:
    rule = Rule.of(settings)
    profiles = [
        [name, p.rate_hz, p.window, p.windows, p.fading, p.width_hz, p.frequency_hz]
        for name, p in channels.items()
    ]
    return json.dumps([rule.pfa, rule.min_nodes, rule.distrust, profiles])


class Peer:
    """One node's part in the consensus protocol.

    Call `report` first. Times are monotonic; neighbours go by their place in the settings.
    """

    def __init__(
        self,
        settings: Settings,
        channels: Mapping[str, Profile],
        key: bytes,
        now_s: float,
        draw: Callable[[], int] = _random_token,
    ) -> None:
        self.channels = dict(sorted(channels.items()))
        self._settings, self._started_s = settings.consensus, now_s
        profile = next(iter(channels.values()))
        self._epoch_s = profile.visits.slot_s if profile.visits else profile.epoch_s
        terms = _terms(settings, self.channels)
        self._codec = Codec(key, settings.broker.network, terms, len(channels))
        self._token = draw()
        self._neighbours = [
            Neighbour(Session(self._token, draw), self._settings) for _ in self._settings.neighbours
        ]
        self._tables: dict[int, Table] = {}
        self._outcomes: list[EpochSums] = []
        # Epochs from _oldest to _newest hold this node's entry; from _undecided, await an outcome.
        self._oldest = self._undecided = 0
        self._newest = -1
        self._round_s = -math.inf
        self._reported: tuple[int, float] | None = None

    def report(self, epoch: int, llrs: Sequence[float | None], now_s: float) -> None:
        """This node's evidence, in the order of `channels`. A late one changes no sum."""
        if self._reported is None or self._clock_stepped(epoch, self._reported[0]):
            self._start_at(epoch)
        self._reported = epoch, now_s
        while self._newest < epoch:
            self._open(llrs if self._newest + 1 == epoch else None, now_s)

    def receive(self, index: int, packet: bytes, now_s: float) -> None:
        """Raises DroppedError."""
        neighbour = self._neighbours[index]
        try:
            header, entries = self._codec.read(packet)
            fresh = neighbour.session.check(header)
            if (abs(header.epoch - self._newest) - 1) * self._epoch_s > self._settings.wait_s:
                raise DroppedError("clock_skew")
        except DroppedError as error:
            if error.reason != "replayed":
                neighbour.refusal = error.reason
            raise
        if not fresh:
            return
        if header.sender != neighbour.session.token:
            for table in self._tables.values():
                for entry in table.entries.values():
                    neighbour.offer(entry)
        neighbour.hear(header, entries, now_s)
        for entry in entries:
            kept = self._oldest <= entry.epoch <= self._newest + MAX_OPEN_EPOCHS
            if kept and entry.origin != self._token and self._table(entry.epoch).add(entry):
                self._spread(entry, neighbour)

    def due_s(self, now_s: float) -> float:
        """When `run_round` is next needed, unless a report or a packet comes first."""
        wanted_s = now_s
        if self._undecided > self._newest and not self._outcomes:
            wanted_s = min(
                [self._overdue_s(), *[neighbour.due_s(now_s) for neighbour in self._neighbours]]
            )
        return max(wanted_s, self._round_s + self._settings.round_s)

    def run_round(self, now_s: float) -> tuple[list[tuple[int, bytes]], list[EpochSums]]:
        """The packets for each neighbour, and the outcomes of the next epochs in order."""
        self._round_s = now_s
        while now_s >= self._overdue_s():
            self._open(None, now_s)
        for epoch in range(self._undecided, self._newest + 1):
            if (table := self._tables[epoch]).outcome is None:
                self._revise(table, now_s)
                table.try_to_close(self._token)
        while self._undecided <= self._newest and (done := self._tables[self._undecided].outcome):
            self._outcomes.append(done)
            self._undecided += 1
        # A decided epoch stays until its deadline too, for the neighbours that still need it.
        while self._oldest <= self._newest and (
            now_s - self._tables[self._oldest].opened_s >= self._settings.deadline_s
        ):
            self._drop_oldest()
        packets = [
            (index, self._codec.write(header, entries))
            for index, neighbour in enumerate(self._neighbours)
            for header, entries in neighbour.packets(self._newest, now_s)
        ]
        outcomes, self._outcomes = self._outcomes, []
        return packets, outcomes

    def problem(self, now_s: float) -> Fault | None:
        """What keeps a neighbour out. A refused one comes first, since its cause is known."""
        lost = [
            (name, neighbour.refusal)
            for name, neighbour in zip(self._settings.neighbours, self._neighbours, strict=True)
            if not neighbour.alive(now_s) and not self._unmet(neighbour, now_s)
        ]
        for name, refusal in lost:
            if refusal:
                why = ADVICE[refusal]
                cause = f"neighbour {name} is refused ({refusal}): {why.cause}"
                return Fault(refusal, cause, why.fix)
        if not lost:
            return None
        others = f" (and {len(lost) - 1} more)" if len(lost) > 1 else ""
        return Fault(
            "no_neighbour",
            f"neighbour {lost[0][0]}{others} does not answer",
            "check that it runs, that it lists this node as a neighbour, and that UDP gets through",
        )

    def _clock_stepped(self, epoch: int, last_reported: int) -> bool:
        """A radio that stalls makes reports late, but not by so much, and never out of order."""
        jump = abs(epoch - self._newest - 1)
        went_back = (last_reported - epoch) * self._epoch_s > self._settings.wait_s
        return went_back or jump > min(
            self._settings.deadline_s / self._epoch_s + 1, MAX_OPEN_EPOCHS
        )

    def _overdue_s(self) -> float:
        """When to go on without this node's next report: before its neighbours give up on it."""
        if self._reported is None:
            return math.inf
        epoch, at_s = self._reported
        return at_s + (self._newest + 1 - epoch) * self._epoch_s + self._settings.wait_s / 2

    def _start_at(self, epoch: int) -> None:
        while self._oldest <= self._newest:
            self._drop_oldest()
        self._tables.clear()
        for neighbour in self._neighbours:
            neighbour.forget_all_but(())
        self._oldest = self._undecided = epoch
        self._newest = epoch - 1

    def _open(self, llrs: Sequence[float | None] | None, now_s: float) -> None:
        """Enter the next epoch. With no evidence the node still relays, and still decides."""
        self._newest += 1
        table = self._table(self._newest)
        table.opened_s = now_s
        given = llrs or [None] * len(self.channels)
        values = tuple(NO_LLR if llr is None else llr for llr in given)
        self._publish(table, 0, self._awaited(table, now_s), values)
        if self._newest - self._oldest >= MAX_OPEN_EPOCHS:
            self._drop_oldest()

    def _revise(self, table: Table, now_s: float) -> None:
        own, awaits = table.entries[self._token], self._awaited(table, now_s)
        if awaits != own.awaits and own.revision < MAX_REVISION:
            self._publish(table, own.revision + 1, awaits, own.llrs)

    def _awaited(self, table: Table, now_s: float) -> tuple[int, ...]:
        """The neighbours that are alive, less those whose entry is overdue."""
        patient = now_s - table.opened_s < self._settings.wait_s
        tokens = []
        for neighbour in self._neighbours:
            if neighbour.alive(now_s):
                if patient or neighbour.session.token in table.entries:
                    tokens.append(neighbour.session.token)
            elif self._unmet(neighbour, now_s):
                tokens.append(_UNMET)
        return tuple(tokens)

    def _unmet(self, neighbour: Neighbour, now_s: float) -> bool:
        return not neighbour.session.token and now_s - self._started_s < self._settings.wait_s

    def _publish(
        self, table: Table, revision: int, awaits: tuple[int, ...], llrs: tuple[float, ...]
    ) -> None:
        entry = make_entry(table.epoch, self._token, revision, awaits, llrs)
        table.add(entry, own=True)
        self._spread(entry, None)

    def _spread(self, entry: Entry, sender: Neighbour | None) -> None:
        for neighbour in self._neighbours:
            if neighbour is not sender:
                neighbour.offer(entry)

    def _table(self, epoch: int) -> Table:
        if epoch not in self._tables:
            self._tables[epoch] = Table(epoch)
        return self._tables[epoch]

    def _drop_oldest(self) -> None:
        table = self._tables.pop(self._oldest)
        if self._undecided == self._oldest:
            self._outcomes.append(table.outcome or table.give_up())
            self._undecided += 1
        self._oldest += 1
        for neighbour in self._neighbours:
            neighbour.forget_all_but(self._tables)

"""Deliver entries to one neighbour: send each until it is acknowledged, then fall quiet."""

import math
from collections.abc import Container, Iterable, Iterator

from bandwatch.settings.consensus import Consensus
from node_agent.consensus.session import WINDOW, Session
from node_agent.consensus.wire import MAX_ENTRIES_BYTES, Entry, Header

# An acknowledgement waits for the neighbour's next round, so two rounds are too few to expect it.
RESEND_ROUNDS = 2.5
# Several rounds' packets must fit in the window of acknowledgements.
MAX_PACKETS_A_ROUND = WINDOW // 4
# This many packets in a row must be lost for a quiet neighbour to pass for dead.
SIGNS_OF_LIFE = 8


class Neighbour:
    """What this node still owes one neighbour, and when it last heard from it."""

    def __init__(self, session: Session, timing: Consensus) -> None:
        self.session, self._timing = session, timing
        self.refusal: str | None = None
        """Why its last packet was dropped, unless a good one came since."""
        self._heard_s = self._sent_s = -math.inf
        self._owes_ack = False
        # By epoch and origin: the entry, and when to send it next.
        self._owed: dict[tuple[int, int], tuple[Entry, float]] = {}
        self._in_flight: dict[int, list[Entry]] = {}

    def alive(self, now_s: float) -> bool:
        return now_s - self._heard_s < self._timing.wait_s

    def offer(self, entry: Entry) -> None:
        self._owed[entry.epoch, entry.origin] = entry, -math.inf

    def forget_all_but(self, epochs: Container[int]) -> None:
        self._owed = {key: owed for key, owed in self._owed.items() if key[0] in epochs}

    def hear(self, header: Header, entries: Iterable[Entry], now_s: float) -> None:
        """Take in a fresh packet."""
        self._owes_ack |= bool(entries) or header.sender != self.session.token
        self.session.accept(header)
        self._heard_s, self.refusal = now_s, None
        self._settle(entries)
        for number in list(self._in_flight):
            if 0 <= (age := header.acked - number) < WINDOW and header.acked_bits >> age & 1:
                self._settle(self._in_flight.pop(number))

    def due_s(self, now_s: float) -> float:
        """When this link next needs a round."""
        if self._owes_ack or self.session.to_answer or (self._owed and self.alive(now_s)):
            return now_s
        return self._sent_s + self._timing.wait_s / SIGNS_OF_LIFE

    def packets(self, epoch: int, now_s: float) -> Iterator[tuple[Header, list[Entry]]]:
        """What to send in this round."""
        if self.session.to_answer:
            yield self.session.answer(epoch), []
        bundles = self._bundles(now_s) if self.alive(now_s) else []
        quiet = now_s >= self._sent_s + self._timing.wait_s / SIGNS_OF_LIFE
        for bundle in bundles or ([[]] if self._owes_ack or quiet else []):
            header = self.session.header(epoch)
            self._sent_s, self._owes_ack = now_s, False
            if bundle:
                self._in_flight[header.number] = bundle
                if len(self._in_flight) > WINDOW // 2:
                    del self._in_flight[next(iter(self._in_flight))]
            yield header, bundle

    def _bundles(self, now_s: float) -> list[list[Entry]]:
        bundles: list[list[Entry]] = []
        room, again_s = 0, now_s + RESEND_ROUNDS * self._timing.round_s
        for key, (entry, due_s) in self._owed.items():
            if due_s > now_s:
                continue
            if len(entry.data) > room:
                if len(bundles) == MAX_PACKETS_A_ROUND:
                    break
                bundles.append([])
                room = MAX_ENTRIES_BYTES
            bundles[-1].append(entry)
            room -= len(entry.data)
            self._owed[key] = entry, again_s
        return bundles

    def _settle(self, entries: Iterable[Entry]) -> None:
        """The neighbour is known to hold these."""
        for entry in entries:
            key = entry.epoch, entry.origin
            if (owed := self._owed.get(key)) and owed[0].revision <= entry.revision:
                del self._owed[key]

"""Tell one neighbour's fresh packets from copies, with no clock and nothing stored on disk.

A packet counts only if it echoes a random challenge that this node made for this neighbour, so
one from before a restart, or meant for another node, cannot. The challenge changes whenever the
neighbour restarts, which shuts out its former self. Within a session, packets are numbered.
"""

from collections.abc import Callable

from node_agent.consensus.drops import DroppedError
from node_agent.consensus.wire import Header

WINDOW = 64


class Session:
    """Numbers the packets to one neighbour, and checks that those from it are fresh."""

    def __init__(self, own_token: int, draw: Callable[[], int]) -> None:
        self._own_token, self._draw = own_token, draw
        self.token = 0
        """The neighbour's token, or 0 until it has proved itself."""
        self.to_answer = 0
        """The challenge of a sender that has not proved itself, and needs ours to do so."""
        self._challenge = self._former_challenge = draw()
        self._echo = self._sent = self._newest = self._seen_bits = 0

    def check(self, header: Header) -> bool:
        """True for a fresh packet, false for a greeting. Raises DroppedError for the rest."""
        if header.sender == self._own_token:
            raise DroppedError("reflected")
        if header.sender != self.token:
            if header.echo == self._challenge:
                return True
            self.to_answer = header.challenge
        elif header.echo in (self._challenge, self._former_challenge):
            age = self._newest - header.number
            if age < 0 or (age < WINDOW and not self._seen_bits >> age & 1):
                return True
        elif header.number <= self._newest:
            raise DroppedError("replayed")
        if header.echo:
            raise DroppedError("replayed")
        return False

    def accept(self, header: Header) -> None:
        """Remember a fresh packet, so that it is never fresh again."""
        if header.sender != self.token:
            self.token, self._newest, self._seen_bits = header.sender, 0, 0
            self._former_challenge, self._challenge = self._challenge, self._draw()
        if header.number > self._newest:
            self._seen_bits <<= min(header.number - self._newest, WINDOW)
            self._seen_bits &= (1 << WINDOW) - 1
            self._newest, self._echo = header.number, header.challenge
        self._seen_bits |= 1 << (self._newest - header.number)

    def header(self, epoch: int) -> Header:
        return self._next(self._echo, self._newest, self._seen_bits, epoch)

    def answer(self, epoch: int) -> Header:
        """Acknowledges nothing: the numbers seen so far were another sender's."""
        echo, self.to_answer = self.to_answer, 0
        return self._next(echo, 0, 0, epoch)

    def _next(self, echo: int, acked: int, bits: int, epoch: int) -> Header:
        self._sent += 1
        return Header(self._own_token, self._challenge, echo, self._sent, acked, bits, epoch)

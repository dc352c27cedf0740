"""Packets as bytes: a header, any number of entries and a signature. See docs/consensus.md."""

import hashlib
import hmac
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bandwatch.messages import MAX_LLR
from bandwatch.settings.consensus import MAX_NEIGHBOURS
from node_agent.consensus.drops import DroppedError

MAGIC, VERSION = b"BW", 1
# Fits the smallest IPv6 packet, so nothing is fragmented.
MAX_PACKET_BYTES = 1200
SIGNATURE_BYTES = 16
NO_LLR = -1.0
MAX_REVISION = 255

_PREFIX = struct.Struct(">2sB4s8s")
_HEADER = struct.Struct(">7Q")
_ENTRY = struct.Struct(">QQBB")
_ENTRIES_AT = _PREFIX.size + _HEADER.size
MAX_ENTRIES_BYTES = MAX_PACKET_BYTES - _ENTRIES_AT - SIGNATURE_BYTES
MAX_SUMS = (MAX_ENTRIES_BYTES - _ENTRY.size) // 8 - MAX_NEIGHBOURS
"""The most channels that one entry has room for."""


class Header(NamedTuple):
    """Who sent a packet, the proof that it is fresh, and what it acknowledges."""

    sender: int
    """The sender's token: a random number that names it until it restarts."""
    challenge: int
    echo: int
    """The receiver's challenge, or 0 in a greeting."""
    number: int
    acked: int
    acked_bits: int
    """Bit i says that the receiver's packet number `acked` − i arrived."""
    epoch: int
    """The sender's newest epoch."""


class Entry(NamedTuple):
    """One node's part in one epoch."""

    epoch: int
    origin: int
    revision: int
    awaits: tuple[int, ...]
    """The tokens of the neighbours whose entries belong in the same sum."""
    llrs: tuple[float, ...]
    """One a channel, or NO_LLR where the node could not measure."""
    data: bytes


def make_entry(
    epoch: int, origin: int, revision: int, awaits: tuple[int, ...], llrs: tuple[float, ...]
) -> Entry:
    data = _ENTRY.pack(epoch, origin, revision, len(awaits))
    data += struct.pack(f">{len(awaits)}Q{len(llrs)}d", *awaits, *llrs)
    return Entry(epoch, origin, revision, awaits, llrs, data)


class Codec:
    """Writes and reads the packets of one network. `terms` is all that its nodes must share."""

    def __init__(self, key: bytes, network: str, terms: str, channels: int) -> None:
        self._signer = hmac.new(key, digestmod="sha256")
        self._network, self._terms = _digest(network)[:4], _digest(terms)[:8]
        self._prefix = _PREFIX.pack(MAGIC, VERSION, self._network, self._terms)
        self._bodies = [struct.Struct(f">{n}Q{channels}d") for n in range(MAX_NEIGHBOURS + 1)]

    def write(self, header: Header, entries: Iterable[Entry] = ()) -> bytes:
        data = b"".join([self._prefix, _HEADER.pack(*header), *[entry.data for entry in entries]])
        return data + self._sign(data)

    def read(self, packet: bytes) -> tuple[Header, Sequence[Entry]]:
        """Raises DroppedError. Nothing past the magic is parsed until the signature holds."""
        if len(packet) > MAX_PACKET_BYTES:
            raise DroppedError("oversized")
        data, signature = packet[:-SIGNATURE_BYTES], packet[-SIGNATURE_BYTES:]
        if len(data) <= len(MAGIC) or not data.startswith(MAGIC):
            raise DroppedError("malformed")
        if not hmac.compare_digest(signature, self._sign(data)):
            raise DroppedError("forged")
        if data[len(MAGIC)] != VERSION:
            raise DroppedError("other_version")
        try:
            _, _, network, terms = _PREFIX.unpack_from(data)
            if network != self._network:
                raise DroppedError("other_network")
            if terms != self._terms:
                raise DroppedError("other_settings")
            header = Header._make(_HEADER.unpack_from(data, _PREFIX.size))
            if not (header.sender and header.challenge and header.number):
                raise DroppedError("malformed")
            return header, self._entries(data)
        except struct.error:
            raise DroppedError("malformed") from None

    def _entries(self, data: bytes) -> list[Entry]:
        entries, start = [], _ENTRIES_AT
        while start < len(data):
            epoch, origin, revision, count = _ENTRY.unpack_from(data, start)
            if count > MAX_NEIGHBOURS or not origin:
                raise DroppedError("malformed")
            body = self._bodies[count]
            fields = body.unpack_from(data, start + _ENTRY.size)
            llrs = fields[count:]
            for llr in llrs:
                if not (0 <= llr <= MAX_LLR or llr == NO_LLR):
                    raise DroppedError("malformed")
            end = start + _ENTRY.size + body.size
            entries.append(Entry(epoch, origin, revision, fields[:count], llrs, data[start:end]))
            start = end
        return entries

    def _sign(self, data: bytes) -> bytes:
        signer = self._signer.copy()
        signer.update(data)
        return signer.digest()[:SIGNATURE_BYTES]


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()

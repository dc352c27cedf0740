import hashlib
import hmac
import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from node_agent.consensus.drops import DroppedError
from node_agent.consensus.wire import NO_LLR, Codec, Header, make_entry
from tests.node_agent.consensus.network import KEY

CODEC = Codec(KEY, "default", "terms", 2)
HEADER = Header(1, 2, 3, 4, 5, 6, 7)
PACKET = CODEC.write(HEADER, [make_entry(7, 1, 0, (8,), (0.5, NO_LLR))])

words = st.integers(1, 2**64 - 1)
llrs = st.floats(0, 1e18) | st.just(NO_LLR)
awaits = st.lists(words, max_size=16).map(tuple)
entries = st.builds(make_entry, words, words, st.integers(0, 255), awaits, st.tuples(llrs, llrs))


def signed(data):
    return data + hmac.digest(KEY, data, "sha256")[:16]


def reason(packet):
    with pytest.raises(DroppedError) as caught:
        CODEC.read(packet)
    return caught.value.reason


def test_the_bytes_are_as_documented():
    tags = hashlib.sha256(b"default").digest()[:4] + hashlib.sha256(b"terms").digest()[:8]
    fields = struct.pack(">7Q", *range(1, 8)) + struct.pack(">QQBBQdd", 7, 1, 0, 1, 8, 0.5, -1)
    assert signed(b"BW\x01" + tags + fields) == PACKET


@given(st.builds(Header, *[words] * 7), st.lists(entries, max_size=6))
def test_what_is_written_is_read(header, entries):
    assert CODEC.read(CODEC.write(header, entries)) == (header, entries)


def test_any_changed_bit_or_cut_is_dropped():
    for bit in range(8 * len(PACKET)):
        changed = (int.from_bytes(PACKET) ^ 1 << bit).to_bytes(len(PACKET))
        assert reason(changed) == ("forged" if changed.startswith(b"BW") else "malformed")
    assert {reason(PACKET[:size]) for size in range(len(PACKET))} == {"malformed", "forged"}


@given(st.integers(0, len(PACKET) - 16), st.binary(max_size=80))
def test_signed_rubbish_is_dropped_or_read_whole(keep, tail):
    data = PACKET[:keep] + tail
    try:
        read = CODEC.read(signed(data))
    except DroppedError as error:
        assert error.reason != "forged"
    else:
        assert CODEC.write(*read) == signed(data)


@pytest.mark.parametrize("llr", [math.nan, math.inf, -math.inf, -0.5, 1e19])
def test_an_impossible_llr_is_malformed(llr):
    assert reason(CODEC.write(HEADER, [make_entry(7, 1, 0, (), (0.0, llr))])) == "malformed"


def test_other_faults_are_named():
    assert reason(signed(b"BW\x02")) == "other_version"
    assert reason(signed(PACKET[:-16] + bytes(1200))) == "oversized"
    assert reason(signed(PACKET[:-17])) == "malformed"
    assert reason(CODEC.write(HEADER._replace(sender=0))) == "malformed"
    assert reason(CODEC.write(HEADER, [make_entry(7, 0, 0, (), (0.0, 0.0))])) == "malformed"
    assert reason(CODEC.write(HEADER, [make_entry(7, 1, 0, (2,) * 17, (0.0, 0.0))])) == "malformed"

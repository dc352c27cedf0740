"""Whole uplinks, with their threads, over loopback sockets."""

import socket
import threading

import pytest

from bandwatch.deciding import Rule
from bandwatch.errors import InputError, StorageError
from bandwatch.messages import Heartbeat, Report
from bandwatch.settings import Settings
from node_agent.consensus import ConsensusUplink
from node_agent.consensus.sockets import show
from tests.node_agent.consensus.network import KEY, line, profile, ring
from tests.support.command import wait_until

# Long enough that no pause of the machine passes for a dead neighbour.
PATIENT = {"round_s": 0.01, "wait_s": 120, "deadline_s": 240}


def bound():
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind(("127.0.0.1", 0))
    return sock


def report(epoch, llr=1.0, channel="c", sensing=None):
    status = "calibrating" if llr is None else "ok"
    sensing = sensing or profile()
    return Report(node="pi", channel=channel, epoch=epoch, sensing=sensing, status=status, llr=llr)


@pytest.fixture
def start(tmp_path):
    (tmp_path / "key").write_bytes(KEY + b"\n")
    uplinks = []

    def start(sock, neighbours, on_decision, timing=PATIENT, **tables):
        names = [show(each.getsockname()) for each in neighbours]
        consensus = {"neighbours": names, "key_file": tmp_path / "key", **timing}
        uplinks.append(ConsensusUplink(Settings(consensus=consensus, **tables), on_decision, sock))
        return uplinks[-1]

    yield start
    for uplink in uplinks:
        uplink.close()
    assert not [each for each in threading.enumerate() if each.name.startswith("consensus")]


def start_all(start, neighbours, callbacks, **tables):
    socks = [bound() for _ in neighbours]
    return [
        start(sock, [socks[n] for n in near], callback, **tables)
        for sock, near, callback in zip(socks, neighbours, callbacks, strict=True)
    ]


def test_a_ring_decides_each_epoch_and_channel_as_the_host_would(start):
    def llr(node, epoch, channel):
        return None if node == epoch else (node + 0.1) * (1 if channel == "a" else 0.01)

    logs = [[] for _ in range(5)]
    uplinks = start_all(start, ring(5), [log.append for log in logs], channels=["0:1k", "2k:1k"])
    for node, uplink in enumerate(uplinks):
        uplink.beat(Heartbeat(node="pi"))
        for epoch in range(6):
            for channel in "ab" if node % 2 else "ba":
                uplink.send(report(epoch, llr(node, epoch, channel), channel))
    expected = [
        Rule(0.01).decide(c, e, profile(), [llr(n, e, c) for n in range(5) if n != e])
        for e in range(6)
        for c in "ab"
    ]
    wait_until(lambda: all(len(log) >= len(expected) for log in logs), "all decisions")
    assert logs == [expected] * 5
    assert {decision.state for decision in expected} == {"occupied", "idle"}
    assert [uplink.problem() for uplink in uplinks] == [None] * 5


def test_a_node_whose_log_stalls_still_relays(start):
    release, logs = threading.Event(), ([], [])
    callbacks = [logs[0].append, lambda _: release.wait(), logs[1].append]
    uplinks = start_all(start, line(3), callbacks)
    try:
        for epoch in range(3):
            for uplink in uplinks:
                uplink.send(report(epoch))
            wait_until(lambda e=epoch: all(len(log) > e for log in logs), "both ends")
    finally:
        release.set()
    assert [decision.nodes for log in logs for decision in log] == [3] * 6


def test_bad_packets_are_counted_and_the_node_goes_on(start, caplog):
    log, sock = [], bound()
    with bound() as neighbour, bound() as stranger:
        timing = {"round_s": 0.01, "wait_s": 0.2}
        uplink = start(sock, [neighbour], log.append, timing)
        uplink.send(report(0))
        neighbour.settimeout(60)
        own = neighbour.recv(2000)
        stranger.sendto(own, sock.getsockname())
        for packet in (b"", b"hello", bytes(5000), own, own[:-1] + bytes([own[-1] ^ 1])):
            neighbour.sendto(packet, sock.getsockname())
        counts = {"stranger": 1, "malformed": 2, "oversized": 1, "reflected": 1, "forged": 1}
        wait_until(lambda: uplink.dropped() == counts, "the counts")
        assert "the same key" in wait_until(uplink.problem, "a problem").fix
        assert wait_until(lambda: log, "a decision")[0].nodes == 1
        uplink.close()
    assert KEY.decode() not in caplog.text
    assert caplog.text.count("malformed") == 1


def test_a_fault_in_the_log_comes_back_from_beat(start):
    def fail(decision):
        raise StorageError("the disk is full")

    uplink = start(bound(), [], fail)
    uplink.send(report(0))
    with pytest.raises(StorageError, match="disk is full"):
        wait_until(lambda: uplink.beat(Heartbeat(node="pi")), "the fault")


def test_too_short_an_epoch_is_refused(start):
    with pytest.raises(InputError, match="raise --windows"):
        start(bound(), [], print).send(report(0, sensing=profile(0.001)))

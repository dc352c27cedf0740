"""Packets and neighbours that must not count."""

import logging

import pytest

from node_agent.consensus.drops import Drops
from tests.node_agent.consensus.network import Network, counting, line, profile, ring


def packets(network, source, node):
    return [packet for a, b, packet in network.sent if (a, b) == (source, node)]


def refused(network, source, node, copies):
    """How many of these packets were dropped, by reason."""
    before = network.dropped[node].copy()
    for packet in copies:
        network.deliver(source, node, packet)
    return network.dropped[node] - before


def test_a_clean_network_drops_nothing():
    network = Network(ring(4), counting(10, 4), skew_s=0.3).run()
    assert not any(network.dropped)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"key": b"another key of just the same size"}, "forged"),
        ({"broker": {"network": "harbour"}}, "other_network"),
        ({"sensing": {"pfa": 0.001}}, "other_settings"),
        ({"fusion": {"distrust": 1}}, "other_settings"),
        ({"channels": {"other": profile()}}, "other_settings"),
        ({"channels": {"c00": profile().model_copy(update={"fading": "fast"})}}, "other_settings"),
        ({"channels": {"c00": profile().model_copy(update={"window": 999})}}, "other_settings"),
        ({}, "clock_skew"),
    ],
)
def test_an_unlike_neighbour_is_left_out_and_named(change, reason):
    network = Network(line(3), counting(12, 3))
    network.changes[2] = change
    network.epoch_offsets[2] = 0 if change else -40
    network.run(5)
    assert set(network.dropped[1]) == set(network.dropped[2]) == {reason}
    assert f"node2:7447 is refused ({reason})" in str(network.peers[1].problem(network.now_s))
    assert network.run(10).agrees([0, 1], range(12))


def test_every_copy_is_dropped():
    network = Network(line(2), counting(40, 2)).run(1.6)
    copies = packets(network, 0, 1)
    assert refused(network, 0, 1, copies) == {"replayed": len(copies)}
    assert network.run().agrees([0, 1], range(40))
    copies = packets(network, 0, 1)[:-1]
    assert len(copies) > 64
    assert refused(network, 0, 1, copies) == {"replayed": len(copies)}


@pytest.mark.parametrize("restarted", [[0], [1], [0, 1]])
def test_copies_from_before_a_restart_are_dropped(restarted):
    network = Network(line(2), counting(30, 2)).run(1.1)
    # The first is a greeting, which holds no evidence and only draws an answer.
    greeting, *copies = packets(network, 0, 1)
    for node in restarted:
        network.restart(node)
    network.run(2.1)
    network.deliver(0, 1, greeting)
    assert refused(network, 0, 1, copies) == {"replayed": len(copies)}
    assert network.run().agrees([0, 1], range(7, 30))


def test_withheld_packets_of_a_former_self_are_dropped():
    network = Network(line(2), counting(30, 2)).run(1.1)
    network.cut.add((0, 1))
    seen = len(packets(network, 0, 1))
    withheld = packets(network.run(1.6), 0, 1)[seen:]
    network.cut.clear()
    network.restart(0)
    network.run(2.4)
    assert refused(network, 0, 1, withheld) == {"replayed": len(withheld)} != {}


def test_reflected_and_redirected_packets_are_dropped():
    network = Network(ring(3), counting(20, 3)).run(1.6)
    own, for_another = packets(network, 1, 0), packets(network, 0, 2)[1:]
    assert refused(network, 0, 1, own) == {"reflected": len(own)}
    for claimed_source in (0, 2):
        assert refused(network, claimed_source, 1, for_another) == {"replayed": len(for_another)}
    assert network.run().agrees(range(3), range(20))


def test_copies_cannot_keep_a_dead_neighbour_alive():
    network = Network(line(2), counting(20, 2)).run(1.1)
    network.dead.add(0)
    for step in range(40):
        network.at(1.1 + step / 10, network.deliver, 0, 1, packets(network, 0, 1)[-1])
    network.run(4)
    assert "does not answer" in str(network.peers[1].problem(network.now_s))


def test_every_drop_is_counted_but_each_reason_warns_once_a_minute(caplog):
    drops = Drops()
    with caplog.at_level(logging.WARNING):
        for second in range(100):
            drops.add("forged", "127.0.0.1:7447", second)
        drops.add("malformed", "127.0.0.1:7447", 100)
    assert drops.counts == {"forged": 100, "malformed": 1}
    assert len(caplog.records) == 3
    assert "(forged, 61 so far)" in caplog.text

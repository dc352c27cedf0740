"""Nodes decide as a fusion host would, whatever the network does to their packets."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.node_agent.consensus.network import (
    FIRST_EPOCH,
    GRAPHS,
    Network,
    counting,
    graph,
    line,
    near_threshold,
    noise,
    ring,
)


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.slow
def test_twenty_nodes_match_the_host_with_a_fifth_of_packets_lost(name):
    epochs = 300
    llrs = near_threshold(epochs, 20)
    # Short epochs share packets, which keeps this quick; measure.py runs the default length.
    network = Network(GRAPHS[name], llrs, loss=0.2, skew_s=0.3, epoch_s=0.05).run()
    hosts = [network.host(epoch) for epoch in range(epochs)]
    assert 100 < sum(host.state == "occupied" for host in hosts) < 200
    for node in range(20):
        made = network.decisions(node)
        equal = sum(made[epoch] == host for epoch, host in enumerate(hosts))
        assert stats.binomtest(equal, epochs, alternative="greater").proportion_ci(0.95).low > 0.99


@pytest.mark.parametrize(
    ("fault", "parts"),
    [("partition", [[0, 1], [2, 3, 4, 5]]), ("death", [[0, 1], [3, 4, 5]])],
)
def test_each_part_holds_the_asked_false_alarm_rate(fault, parts):
    epochs, channels, pfa = 45, 64, 0.05
    llrs = noise(epochs, 6, channels, seed=1).tolist()
    network = Network(line(6), llrs, loss=0.2, sensing={"pfa": pfa}).run(2.52)
    network.sever(1, 2) if fault == "partition" else network.dead.add(2)
    network.run()
    for part in parts:
        assert network.agrees(part, range(11, epochs))
        later = [d for epoch, d in network.all_decisions(part[0]) if epoch > 10]
        assert {decision.nodes for decision in later} == {len(part)}
        alarms = sum(decision.state == "occupied" for decision in later)
        interval = stats.binomtest(alarms, len(later)).proportion_ci(0.999)
        assert interval.low < pfa < interval.high


@pytest.mark.parametrize("death_s", [2.0, 2.02, 2.06, 2.11, 2.16, 2.22])
def test_a_relay_that_dies_mid_epoch_costs_no_decision_and_no_honesty(death_s):
    llrs = counting(14, 5)
    network = Network(line(5), llrs, loss=0.2, skew_s=0.05, seed=int(death_s * 100)).run(death_s)
    network.dead.add(2)
    network.run()
    for part in ([0, 1], [3, 4]):
        assert network.agrees(part, range(10, 14))
        for node in part:
            for epoch, decision in network.decisions(node).items():
                summed = [n for n in range(5) if int(decision.statistic) >> n & 1]
                assert set(part) <= set(summed)
                assert decision == network.host(epoch, summed)


def test_a_ring_routes_around_a_dead_node_and_takes_it_back():
    network = Network(ring(5), counting(50, 5), loss=0.2).run(2.1)
    network.dead.add(0)
    network.run(6.1)
    network.dead.clear()
    network.restart(0)
    network.run()
    assert network.agrees(range(1, 5), range(9, 20))
    assert network.agrees(range(5), range(32, 50))


def test_a_healed_partition_joins_again():
    network = Network(line(4), counting(40, 4)).run(1.1)
    network.sever(1, 2)
    network.run(6.1)
    assert "node2:7447 does not answer" in str(network.peers[1].problem(network.now_s))
    network.cut.clear()
    network.run()
    assert network.agrees(range(4), range(28, 40))
    assert network.peers[1].problem(network.now_s) is None


def test_a_node_that_cannot_hear_its_neighbour_is_not_summed_for_ever():
    network = Network(line(2), counting(30, 2)).run(1.1)
    network.cut.add((0, 1))
    network.run()
    assert network.agrees([0], range(16, 30))
    assert network.agrees([1], range(16, 30))


def test_a_network_too_wide_for_the_deadline_says_unknown():
    timing = {"round_s": 0.05, "wait_s": 0.5, "deadline_s": 1}
    network = Network(line(50), [[[9.0]] * 50] * 3, consensus=timing).run()
    made = network.decisions(0).values()
    assert [(d.state, d.statistic, d.reason) for d in made] == [
        ("unknown", None, "not_converged")
    ] * 3


def test_a_network_over_the_size_limit_says_unknown(monkeypatch):
    monkeypatch.setattr("node_agent.consensus.table.MAX_NODES", 4)
    network = Network(ring(7), counting(2, 7)).run()
    assert {d.reason for n in range(7) for d in network.decisions(n).values()} == {"too_many_nodes"}


def test_distrust_and_min_nodes_work_as_on_the_host():
    llrs = [[[1e9], [0.1], [0.2], [0.3]], [[1e9], [0.1], [None], [None]]]
    network = Network(ring(4), llrs, fusion={"distrust": 1, "min_nodes": 3}).run()
    assert network.agrees(range(4), range(2))
    outvoted, too_few = network.decisions(2).values()
    assert (outvoted.state, outvoted.nodes) == ("idle", 3)
    assert (too_few.state, too_few.reason) == ("unknown", "too_few_reports")


def test_a_node_with_a_stalled_radio_relays_and_decides():
    llrs = counting(40, 3)
    for epoch in range(5, 30):
        llrs[epoch][1] = None
    network = Network(line(3), llrs).run()
    assert network.agrees(range(3), range(40))
    assert network.decisions(1)[20].nodes == 2


def test_clocks_most_of_a_second_apart_change_nothing():
    network = Network(ring(6), counting(20, 6), loss=0.2, skew_s=0.9).run()
    assert network.agrees(range(6), range(20))


@st.composite
def scenes(draw):
    nodes = draw(st.integers(2, 6))
    node = st.integers(0, nodes - 1)
    tree = [(n, draw(st.integers(0, n - 1))) for n in range(1, nodes)]
    neighbours = graph(nodes, tree + draw(st.lists(st.tuples(node, node), max_size=4)))
    row = st.lists(st.none() | st.floats(0, 1e18), min_size=2, max_size=2)
    epoch = st.lists(row, min_size=nodes, max_size=nodes)
    return neighbours, draw(st.lists(epoch, min_size=1, max_size=4))


@settings(max_examples=40)
@given(scenes(), st.floats(0, 0.2), st.integers(0, 1000))
def test_any_connected_graph_reaches_the_exact_sum_in_order(scene, loss, seed):
    neighbours, llrs = scene
    network = Network(neighbours, llrs, loss=loss, skew_s=0.2, seed=seed).run()
    for node, outcomes in enumerate(network.outcomes):
        assert [each.epoch - FIRST_EPOCH for each in outcomes] == list(range(len(outcomes)))
        for channel in range(2):
            made = network.decisions(node, channel)
            assert made == {e: network.host(e, channel=channel) for e in range(len(llrs))}


@settings(max_examples=30)
@given(st.floats(0.3, 0.9), st.integers(0, 1000))
def test_under_heavy_loss_a_sum_is_always_that_of_the_nodes_it_counts(loss, seed):
    network = Network(ring(5), counting(6, 5), loss=loss, seed=seed).run()
    for node in range(5):
        assert list(network.decisions(node)) == list(range(6))
        for epoch, decision in network.decisions(node).items():
            if decision.state != "unknown":
                summed = [n for n in range(5) if int(decision.statistic) >> n & 1]
                assert decision == network.host(epoch, summed)

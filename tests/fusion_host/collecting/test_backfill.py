"""Outages in virtual time."""

import math
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bandwatch.messages import Heartbeat
from tests.fusion_host.rig import E0, EPOCH_S, Core, Network, end_s, llr_of, logged, report


def check_whole(net, every_node=True):
    """Every epoch has one decision and every report is stored once. Returns the decisions."""
    rows = logged(net.db)
    assert [d.epoch for d, _ in rows] == list(range(E0, E0 + len(rows)))
    assert rows[-1][0].start_s > net.now_s - 5
    rows = rows[:-30]
    for decision, reports in rows:
        assert [r.node for r in reports] == list(net.nodes), decision
        summed = [r.node for r in reports if not r.late]
        assert decision.nodes == len(summed) > 0
        assert decision.statistic == math.fsum(llr_of(node, decision.epoch) for node in summed)
        assert not every_node or decision.nodes == len(net.nodes), decision
    announced = Counter(d.epoch for d in net.news if d.state != "unknown")
    assert {announced[d.epoch] for d, _ in rows} == {1}
    return [decision for decision, _ in rows]


@pytest.fixture
def net(tmp_path):
    with Network(tmp_path) as network:
        network.run(5)
        yield network


def test_a_sound_network_backfills_nothing_and_writes_no_outbox(net, tmp_path):
    net.run(60)
    assert not any(d.backfilled for d in check_whole(net))
    assert not list(tmp_path.rglob("*.jsonl"))


@pytest.mark.parametrize("outage_s", [1, 5, 200])
def test_epochs_that_the_host_missed_are_backfilled(net, outage_s):
    net.kill_host()
    net.run(outage_s)
    net.start_host()
    net.run(40)
    assert sum(d.backfilled for d in check_whole(net)) == outage_s / EPOCH_S


@pytest.mark.parametrize("straggle_s", [0.5, 8])
def test_the_first_node_back_does_not_decide_alone(net, straggle_s):
    for name in "abc":
        net.disconnect(name)
    net.run(30)
    assert net.news[-1].state == "unknown"
    net.connect("a")
    net.run(straggle_s)
    net.connect("b")
    net.connect("c")
    net.run(40)
    check_whole(net)


def test_last_wills_start_the_grace_even_in_a_short_outage(net):
    for name in "abc":
        net.disconnect(name)
        net.host.feed(net.now_s, Heartbeat(node=name, online=False))
    net.run(1)
    net.connect("a")
    net.run(3)
    net.connect("b")
    net.connect("c")
    net.run(40)
    check_whole(net)


def test_backfill_waits_for_a_straggler_while_live_epochs_go_on(net):
    for name in "abc":
        net.disconnect(name)
    net.run(20)
    net.connect("a")
    net.connect("b")
    net.run(60)
    assert net.news[-1].nodes == 2
    assert not any(d.backfilled for d in net.news)
    net.connect("c")
    net.run(30)
    assert {d.nodes for d in check_whole(net, every_node=False) if d.backfilled} == {3}


def test_a_node_that_never_returns_only_delays_the_backfill(net):
    net.kill_host()
    net.disconnect("c")
    net.run(20)
    net.start_host()
    net.run(130)
    decisions = [d for d, _ in logged(net.db)][10:]
    assert [d.epoch for d in decisions] == list(range(E0 + 10, decisions[-1].epoch + 1))
    assert {d.nodes for d in decisions} == {2}


def test_one_nodes_backlog_is_stored_but_rewrites_nothing(net):
    net.disconnect("c")
    net.run(30)
    before = [d for d, _ in logged(net.db)]
    net.connect("c")
    net.run(30)
    assert check_whole(net, every_node=False)[: len(before)] == before
    assert before[-1].nodes == 2


def test_epochs_short_of_min_nodes_are_decided_however_late_the_node_returns(tmp_path):
    with Network(tmp_path, "ab", min_nodes=2) as net:
        net.run(5)
        net.disconnect("b")
        net.run(200)
        assert net.news[-1].reason == "too_few_reports"
        net.connect("b")
        net.run(40)
        check_whole(net)


def test_nodes_that_start_before_their_first_host_lose_nothing(tmp_path):
    with Network(tmp_path) as net:
        net.kill_host()
        net.run(30)
        net.start_host()
        net.run(40)
        check_whole(net)


def test_a_host_killed_in_the_middle_of_a_backfill_finishes_it(net):
    net.kill_host()
    net.run(400)
    net.start_host()
    net.run(5)
    assert 0 < sum(d.backfilled for d in net.news) < 800
    net.kill_host()
    net.run(3)
    net.start_host()
    net.run(50)
    check_whole(net)


@pytest.mark.slow
def test_a_silent_channel_goes_dormant_and_its_gap_is_filled_later(net):
    for name in "abc":
        net.disconnect(name)
    net.run(700)
    assert net.now_s - net.news[-1].start_s > 60
    for name in "abc":
        net.connect(name)
    net.run(60)
    check_whole(net)


FAULTS = st.tuples(
    st.sampled_from(["host", "disconnect", "blackhole", "loss"]),
    st.sets(st.sampled_from("abc"), min_size=1).map(sorted),
    st.sampled_from([0.25, 1, 3, 12]),
    st.sampled_from([0, 0.5, 2, 11]),
)


@settings(max_examples=15)
@given(st.lists(FAULTS, min_size=1, max_size=5))
@pytest.mark.slow
def test_no_run_of_faults_loses_or_repeats_anything(tmp_path_factory, faults):
    with Network(tmp_path_factory.mktemp("net")) as net:
        net.run(3)
        for kind, names, fault_s, calm_s in faults:
            if kind == "host":
                net.kill_host()
            net.loss = 0.3 if kind == "loss" else 0
            for name in names if kind in ("disconnect", "blackhole") else ():
                net.disconnect(name)
                net.nodes[name].connected = kind == "blackhole"
            net.run(fault_s)
            net.loss = 0
            if net.host is None:
                net.start_host()
            for name in [name for name in names if not net.nodes[name].carried]:
                net.connect(name)
            net.run(calm_s)
        net.run(45)
        check_whole(net, every_node=all(kind == "host" for kind, *_ in faults))


def test_only_a_resent_report_replaces_an_unknown_and_only_once(tmp_path):
    with Core(tmp_path / "log.db", grace_s=0) as host:
        host.feed(end_s(E0), report("a", E0))
        assert host.feed(end_s(E0 + 10))[1].state == "unknown"
        host.fusion.receipts.take()
        host.feed(end_s(E0 + 10), report("a", E0 + 1, 50.0))
        assert not host.fusion.receipts.take()
        host.feed(end_s(E0 + 10), report("a", E0 + 1, 0.5, resent=True))
        host.feed(end_s(E0 + 300))
        host.feed(end_s(E0 + 300), report("b", E0 + 1, 50.0, resent=True))
        host.feed(end_s(E0 + 600))
    decision, reports = logged(tmp_path / "log.db")[1]
    assert (decision.state, decision.statistic, decision.backfilled) == ("idle", 0.5, True)
    assert [(r.node, r.late) for r in reports] == [("a", False), ("b", True)]


def test_a_stop_longer_than_the_horizon_is_not_filled(tmp_path):
    for epoch in (E0, E0 + 10**7):
        with Core(tmp_path / "log.db", end_s(epoch), grace_s=0) as host:
            host.feed(end_s(epoch), report("a", epoch))
            host.feed(end_s(epoch + 2))
            host.feed(end_s(epoch + 3))
    assert [d.epoch for d, _ in logged(tmp_path / "log.db")] == [E0, E0 + 10**7]

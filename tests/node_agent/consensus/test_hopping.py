"""Consensus among nodes that hop."""

import pytest

from bandwatch.deciding import Rule
from bandwatch.errors import InputError
from bandwatch.hopping import plan_hops
from bandwatch.settings import Settings
from tests.node_agent.consensus.network import line
from tests.node_agent.consensus.test_uplink import bound, report, start, start_all  # noqa: F401
from tests.support.command import wait_until

TABLES = {
    "channels": ["z=144.5M:32k", "y=433.5M:32k", "x=433.56M:16k"],
    "bands": ["446M:446.03M:30k@50%"],
    "radio": {"rate_hz": "256k"},
    "sensing": {"window": 256, "windows": 16},
}


def test_each_visit_is_decided_as_the_host_would(start):  # noqa: F811
    def llr(node, slot, name):
        return (node + 1) * (slot % 5) + ord(name[0]) / 100

    plan, logs, expected = plan_hops(Settings(**TABLES)), [[], [], []], []
    uplinks = start_all(start, line(3), [log.append for log in logs], **TABLES)
    for slot in range(1000, 1009):
        hop, epoch = plan.visit_in(slot)
        # One node misses a visit, and the others decide without it.
        nodes = [0, 2] if slot == 1004 else [0, 1, 2]
        for each in plan.hops[hop].channels:
            llrs = [llr(node, slot, each.name) for node in nodes]
            expected.append(Rule(0.01).decide(each.name, epoch, each.profile, llrs))
            for node, value in zip(nodes, llrs, strict=True):
                uplinks[node].send(report(epoch, value, each.name, each.profile))
    wait_until(lambda: all(len(log) >= len(expected) for log in logs), "the decisions")
    assert logs == [expected] * 3


def test_a_capture_with_more_channels_than_a_packet_holds_is_refused(start):  # noqa: F811
    with bound() as sock, pytest.raises(InputError, match="consensus takes 120"):
        start(sock, [sock], print, bands=["440M:444M:6.25k"])

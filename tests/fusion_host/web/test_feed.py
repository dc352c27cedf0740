"""Old data must never pass for the present."""

from types import SimpleNamespace

import pytest

from bandwatch.clock import Now
from bandwatch.messages import Heartbeat
from fusion_host.web import feed, metrics
from tests.fusion_host.rig import E0, Core, end_s, message, report, settings


@pytest.fixture
def host(tmp_path, monkeypatch):
    with Core(tmp_path / "log.db") as core:
        host = SimpleNamespace(observers=[], now_s=end_s(E0), fusion=core.fusion)
        host.snapshot = lambda: core.snapshot(host.now_s)
        monkeypatch.setattr(feed, "time", SimpleNamespace(monotonic=lambda: host.now_s))
        host.view = feed.Feed(host, settings()).view
        for epoch in range(E0, E0 + 30):
            host.now_s = end_s(epoch)
            core.fusion.receive([message(report("a", epoch, 0.0))], Now(host.now_s))
            for outcome in core.fusion.advance(Now(host.now_s)):
                host.observers[0](outcome)
        assert state(host) == ("idle", None)
        assert b"bandwatch_channel_statistic{" in metrics.render(host.view())
        yield host


def state(host):
    (row,) = host.view().channels
    return row["state"], row["reason"]


def test_a_channel_whose_decisions_stop_is_unknown(host):
    assert host.view().deciding
    host.now_s += 6
    assert not host.view().deciding
    assert state(host) == ("unknown", "stale")
    assert b"bandwatch_channel_statistic{" not in metrics.render(host.view())


def test_a_loop_that_stops_is_stalled(host):
    assert not host.view().stalled
    host.now_s += 16
    assert host.view().stalled


def test_without_the_broker_a_channel_is_unknown_at_once(host):
    host.fusion.set_linked(False, Now(host.now_s))
    assert state(host) == ("unknown", "no_broker")


def test_a_node_that_beats_but_does_not_report_is_not_well(host):
    host.now_s += 20
    host.fusion.receive([message(Heartbeat(node="a", channels=("ch",)))], Now(host.now_s))
    (node,) = host.view().nodes
    assert (node["online"], node["well"]) == (True, False)
    assert node["channels"]["ch"]["status"] == "silent"

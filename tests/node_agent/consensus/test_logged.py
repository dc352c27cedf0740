"""A consensus node's own log, when its clock or its card fails."""

import pytest

from bandwatch.errors import StorageError
from bandwatch.messages import Heartbeat
from node_agent.consensus.logged import LoggedConsensus
from tests.fusion_host.rig import E0, logged, report, settings
from tests.support.command import free_port, wait_until


def node(folder, monkeypatch):
    monkeypatch.setenv("BANDWATCH_CONSENSUS_KEY", "k" * 32)
    listen, absent = (f"127.0.0.1:{free_port()}" for _ in range(2))
    timing = {"listen": listen, "neighbours": (absent,), "round_s": 0.005, "wait_s": 0.1}
    return settings().changed("consensus", **timing).changed("node", id="a", state_dir=folder)


def decide(uplink, shown, epochs):
    before = len(shown)
    for epoch in epochs:
        uplink.send(report("a", epoch))
    wait_until(lambda: any(each.epoch == epochs[-1] for each in shown[before:]), "a decision")


@pytest.mark.parametrize("restarts", [False, True])
def test_time_that_goes_back_is_decided_at_once_and_both_stretches_are_kept(
    tmp_path, monkeypatch, caplog, restarts
):
    chosen, shown = node(tmp_path, monkeypatch), []
    uplink = LoggedConsensus(chosen, shown.append)
    decide(uplink, shown, range(E0, E0 + 100))
    if restarts:
        uplink.close()
        uplink = LoggedConsensus(chosen, shown.append)
    decide(uplink, shown, range(E0 + 20, E0 + 30))
    uplink.close()
    rows = [d for d, _ in logged(tmp_path / "node-a/decisions.db")]
    # If this test pauses, the node goes on without reports, and its first stretch ends later.
    last = max(d.epoch for d in rows if d.stretch == 0)
    assert f"time has gone back by {40 + (last - E0 - 99) / 2:.0f} s" in caplog.text
    decisions = [d for d in rows if d.nodes]
    assert sorted((d.stretch, d.epoch - E0) for d in decisions) == [
        *((0, n) for n in range(100)),
        *((1, n) for n in range(20, 30)),
    ]


def test_it_decides_without_a_card_but_a_mistyped_log_stops_it(tmp_path, monkeypatch, caplog):
    (tmp_path / "card").touch()
    chosen, shown = node(tmp_path / "card", monkeypatch), []
    with pytest.raises(StorageError, match="give another --db"):
        LoggedConsensus(chosen.changed("fusion", db=tmp_path / "card/log.db"), print)
    uplink = LoggedConsensus(chosen, shown.append)
    decide(uplink, shown, range(E0, E0 + 3))
    uplink.beat(Heartbeat(node="a"))
    uplink.close()
    assert "printed but not logged" in caplog.text

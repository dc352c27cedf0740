"""Hosts and nodes over real brokers."""

import json
import os
import re
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager

import pytest

from bandwatch.batch import Batch
from bandwatch.link.embedded import embedded_broker
from bandwatch.link.health import HostHealth
from bandwatch.messages import Decision, Emission, Heartbeat, Receipt
from bandwatch.settings import load_settings
from bandwatch.settings.loader import known_keys
from fusion_host.host import Host
from node_agent.uplink.mqtt import MqttUplink
from tests.fusion_host.rig import EPOCH_S, SENSING_FLAGS, TOPICS, logged, message, report
from tests.support.command import Running, json_lines, wait_until
from tests.support.mosquitto import Mosquitto, Watcher
from tests.support.needs import ROOT, tool


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@contextmanager
def hosting(url, db, **more):
    """A host on a thread. Its `outcomes` are what its observer has seen."""
    tables = {"broker.url": url, "fusion.db": db, "sensing.window": 64, "sensing.windows": 50}
    stop, outcomes = threading.Event(), []
    with Host(load_settings(None, tables | more), [outcomes.append]) as host:
        host.outcomes = outcomes
        thread = threading.Thread(target=host.run, args=(stop,))
        thread.start()
        try:
            assert host.ready.wait(60)
            yield host
        finally:
            stop.set()
            thread.join()


@contextmanager
def uplink(url, folder, name="a"):
    tables = {"broker.url": url, "node.id": name, "node.state_dir": folder}
    link = MqttUplink(load_settings(None, tables))
    try:
        yield link
    finally:
        link.close()


@pytest.mark.slow
def test_the_commands_decide_together_and_stop_cleanly(broker, tmp_path):
    common = ("--broker", broker.url, *SENSING_FLAGS)
    radio = ("--source", "sim", "--rate", "16k", "--calibrate-s", 1)
    with (
        Watcher(broker.port, TOPICS.decision("+")) as watcher,
        Running("fusion", *common, "--json", cwd=tmp_path) as host,
        Running("node", *common, *radio, "--id", "north") as north,
        Running("node", *common, *radio, "--id", "south") as south,
    ):
        wait_until(lambda: any(d["nodes"] == 2 for d in watcher.json()), "a joint decision")
        assert north.stop() == south.stop() == host.stop() == 0
        wait_until(lambda: watcher.json() == json_lines(host.stdout), "the published decisions")
    stored = [decision.model_dump() for decision, _ in logged(tmp_path / "bandwatch.db")]
    assert all(d in stored for d in watcher.json() if d["state"] != "unknown")


def test_two_hosts_give_exactly_the_decisions_of_one(broker, tmp_path):
    shares = {"all": [], "left": ["w=0:6400", "x=0:6400"], "right": ["y=0:6400", "z=0:6400"]}
    # Only the first epoch waits for the deadline, and it is long enough for a busy machine.
    patient = {"fusion.deadline_s": 3}
    with ExitStack() as stack:
        hosts = [
            stack.enter_context(hosting(broker.url, tmp_path / name, channels=share, **patient))
            for name, share in shares.items()
        ]
        nodes = stack.enter_context(Watcher(broker.port, "unused"))
        epochs = range(first := int(time.time() / EPOCH_S) - 5, first + 8)
        for epoch in epochs:
            for channel, node in ((c, n) for c in "wxyz" for n in "abc"):
                nodes.publish(*message(report(node + channel, epoch, channel=channel)))
        wait_until(
            lambda: [sum(bool(o.reports) for o in h.outcomes) for h in hosts] == [32, 16, 16],
            "the decisions",
        )
    one, left, right = (
        [row for row in logged(tmp_path / name) if row[0].epoch in epochs] for name in shares
    )
    assert one == sorted(left + right, key=lambda row: (row[0].epoch, row[0].channel))
    assert {(d.state, d.nodes) for d, _ in one} == {("idle", 3), ("occupied", 3)}


def test_a_burst_beyond_mosquittos_queue_arrives_whole(broker, tmp_path):
    with hosting(broker.url, tmp_path / "log.db") as host:
        line = message(report("a", int(time.time() / EPOCH_S)))
        command = [
            tool("mosquitto_pub", "mosquitto-clients"),
            "-h",
            "127.0.0.1",
            "-p",
            str(broker.port),
        ]
        burst = (line.payload + b"\n") * 3000
        subprocess.run([*command, "-q", "1", "-t", line.topic, "-l"], input=burst, check=True)
        wait_until(lambda: sum(host.snapshot().rejected.values()) == 2999, "the whole burst")


def test_clones_stay_connected_and_both_ends_say_so(broker, tmp_path, caplog):
    with (
        hosting(broker.url, tmp_path / "log.db") as host,
        uplink(broker.url, tmp_path / "card") as first,
        uplink(broker.url, tmp_path / "copy") as second,
    ):

        def noticed():
            for link in (first, second):
                link.beat(Heartbeat(node="a"))
            flags = [node.flags for node in host.snapshot().nodes]
            return flags == [("cloned_id",)] and "another node also reports as 'a'" in caplog.text

        wait_until(noticed, "the clone warnings")
    assert "lost the broker" not in caplog.text


@pytest.mark.parametrize(
    "part", ["paho.mqtt.client.Client.loop_misc", "node_agent.uplink.outbox.Outbox.due"]
)
def test_an_uplink_that_breaks_inside_is_rebuilt(broker, tmp_path, monkeypatch, caplog, part):
    def fail(*_):
        raise RuntimeError("planted")

    with uplink(broker.url, tmp_path) as link:
        with monkeypatch.context() as patch:
            patch.setattr(part, fail)
            wait_until(lambda: "RuntimeError" in caplog.text, "the fault")
        link.send(report("a", 7))
        with Watcher(broker.port, TOPICS.report("a", "ch")) as watcher:
            wait_until(lambda: link.beat(Heartbeat(node="a")) or watcher.messages, "the report")
    assert watcher.json()[0]["epoch"] == 7


def test_a_whole_round_trip_over_the_embedded_broker(tmp_path, capfd):
    with embedded_broker() as url, hosting(url, tmp_path / "log.db") as host:
        with uplink(url, tmp_path) as link:
            wait_until(lambda: link.beat(Heartbeat(node="a")) or host.snapshot().nodes, "the node")
            link.send(sent := report("a", int(time.time() / EPOCH_S)))
            (got,) = wait_until(lambda: host.outcomes, "a decision")[0].reports
            assert got.clock and got.model_copy(update={"clock": None}) == sent

            def receipted():
                link.beat(Heartbeat(node="a", problem="after the report"))
                heartbeat = host.snapshot().nodes[0].heartbeat
                return heartbeat.problem and heartbeat.unsent_s == {}

            wait_until(receipted, "the receipt")
        wait_until(lambda: not host.snapshot().nodes[0].online, "the goodbye")
    assert not list(tmp_path.rglob("*.jsonl"))
    assert capfd.readouterr().out == ""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def test_the_docs_example_acts_as_a_node(broker, tmp_path):
    tool("mosquitto_pub", "mosquitto-clients")
    (script,) = [block for block in blocks("messages.md", "sh") if "mosquitto_pub" in block]
    assert script.count('"$HOST"') == script.count('"$PORT"') == script.count("mosquitto_pub")
    defaults = {"sensing.window": 1024, "sensing.windows": None}
    with hosting(broker.url, tmp_path / "log.db", **defaults) as host:
        place = {"HOST": "127.0.0.1", "PORT": str(broker.port)}
        subprocess.run(["sh", "-ec", script], env=os.environ | place, check=True)
        decision = wait_until(lambda: host.outcomes, "a decision")[0].decision
    assert (decision.channel, decision.state, decision.statistic) == ("ism", "occupied", 12.5)


def test_the_docs_show_valid_messages_and_every_setting():
    for kind, text in zip(
        (Batch, Heartbeat, Receipt, Decision, HostHealth, Emission),
        (*blocks("messages.md", "json"), *blocks("emissions.md", "json")),
        strict=True,
    ):
        assert kind.model_validate_json(text).model_fields_set == set(json.loads(text))
    manual = (ROOT / "docs" / "host.md").read_text()
    for table, _, key in (known.partition(".") for known in known_keys()):
        assert table not in ("broker", "fusion", "node") or not key or f"`{key}`" in manual

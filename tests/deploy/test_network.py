"""A hub and a node as the installer leaves them, run with their units' own command lines."""

import json
import os
import re
import socket
from contextlib import contextmanager

from bandwatch.link.topics import Topics
from bandwatch.settings import load_settings
from node_agent.checks.broker import check_broker
from tests.deploy.test_broker import client, send
from tests.support.command import Running, json_lines, run, wait_until
from tests.support.standin import StandIn

TOPICS = Topics("default")
ALIVE = [b"READY=1", b"WATCHDOG=1"]


@contextmanager
def service(machine, name, *flags):
    """Yields the command, and a function that waits for its next word to systemd."""
    unit = (machine.root / f"etc/systemd/system/bandwatch-{name}.service").read_text()
    line = re.search("(?m)^ExecStart=/opt/bandwatch/bin/bandwatch (.*)", unit)[1]
    arguments = line.replace("/etc/", f"{machine.root}/etc/").split()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")  # The kernel picks a free abstract name.
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": f"@{systemd.getsockname()[1:].decode()}"}
        with Running(*arguments, *flags, env=environment) as command:
            yield command, lambda: systemd.recv(100).split()


def test_the_installed_network_decides_and_the_doctor_leaves_it_alone(
    broker, hub, north, tmp_path, monkeypatch
):
    dongles = StandIn(tmp_path / "usb").use(monkeypatch)
    at_hub = ("--broker", broker.url, "--db", tmp_path / "log.db")
    at_node = ("--broker", broker.url, "--state-dir", tmp_path / "node", "--calibrate-s", "1")
    with (
        client(broker, hub, "viewer") as viewer,
        client(broker, hub, "south") as south,
        service(hub, "host", *at_hub) as (host, _),
        service(north, "node", *at_node) as (node, from_node),
    ):

        def heard(topic):
            return [json.loads(text) for name, text in list(viewer.heard) if name == topic]

        wait_until(lambda: any(d["nodes"] for d in heard(TOPICS.decision("ism"))), "a decision")
        wait_until(lambda: "calibrated" in node.stderr, "the stored calibration")

        # The ACL lets south write its own topic, so here the host must notice the false name.
        send(south, TOPICS.status("south"), '{"node": "north", "online": false}')
        wait_until(lambda: "rejected a status of 'south': identity" in host.stderr, "the rejection")

        config = ("--config", north.etc / "node.toml")
        with Running("doctor", "--json", *config, *at_node) as doctor:
            doctor.process.wait(120)
            doctor.stop()
        found = {finding["check"]: finding for finding in json_lines(doctor.stdout)}
        for check in ("driver", "state", "broker", "publish"):
            assert found[check]["status"] == "ok", found[check]
        assert "certificate is trusted" in found["broker"]["detail"]
        assert "a host confirms" in found["host"]["detail"]
        assert "running node has the radio" in found["dongle"]["detail"]
        assert len(dongles.calls("open")) == 1
        assert all(beat["online"] for beat in heard(TOPICS.status("north")))

        assert from_node() == from_node() == ALIVE
        assert node.stop() == host.stop() == 0
    assert "another node" not in node.stderr
    assert "two nodes" not in host.stderr
    log = run("log", "--config", hub.etc / "host.toml", *at_hub[2:], "--json").stdout
    assert any(decision["nodes"] == 1 for decision in json_lines(log))


def test_the_doctor_finds_a_login_that_is_not_the_nodes_id(broker, north, monkeypatch):
    def publish_check(node):
        settings = load_settings(
            north.etc / "node.toml", {"broker.url": broker.url, "node.id": node}
        )
        return next(f for f in check_broker(settings, False) if f.check == "publish")

    monkeypatch.setattr("node_agent.checks.broker._BEAT_S", 0)
    assert publish_check("north").status == "ok"
    monkeypatch.setattr("node_agent.checks.broker._ECHO_S", 0.3)
    denied = publish_check("south")
    assert denied.status == "fail"
    assert "username to be the node's id" in denied.fix

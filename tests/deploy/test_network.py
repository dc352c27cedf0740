"""A hub and a node as the installer leaves them, run with their units' own command lines."""

import json
import os
import re
import socket
from contextlib import contextmanager

import pytest

from bandwatch.link.topics import Topics
from bandwatch.settings import load_settings
from node_agent.doctor import broker as broker_checks
from node_agent.doctor import run_checks
from tests.deploy.test_broker import client, send
from tests.deploy.test_files import values
from tests.node_agent.doctor.asking import by_check, expect
from tests.support.command import Running, wait_until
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


@pytest.mark.slow
def test_the_installed_network_decides_and_the_doctor_leaves_it_alone(
    broker, hub, north, tmp_path, monkeypatch
):
    dongles = StandIn(tmp_path / "usb").use(monkeypatch)
    at_hub = ("--broker", broker.url, "--db", tmp_path / "log.db", "--home-assistant")
    at_node = ("--broker", broker.url, "--state-dir", tmp_path / "node", "--calibrate-s", "1")
    with (
        client(broker, hub, "viewer") as viewer,
        client(broker, hub, "south") as south,
        service(hub, "host", *at_hub) as (host, from_host),
        service(north, "node", *at_node) as (node, from_node),
    ):

        def heard(topic):
            return [json.loads(text) for name, text in list(viewer.heard) if name == topic]

        wait_until(lambda: any(d["nodes"] for d in heard(TOPICS.decision("ism"))), "a decision")
        wait_until(lambda: "calibrated" in node.stderr, "the stored calibration")

        # The ACL lets south write its own topic, so here the host must notice the false name.
        send(south, TOPICS.status("south"), '{"node": "north", "online": false}')
        wait_until(lambda: "rejected a status of 'south': identity" in host.stderr, "the rejection")

        # It then listens for just as long as the heartbeat and the receipt take.
        monkeypatch.setattr(broker_checks, "_BEAT_S", 0)
        monkeypatch.setattr(broker_checks, "_RECEIPT_S", 60)
        moved = {"broker.url": broker.url, "node.state_dir": tmp_path / "node"}
        found = by_check(run_checks(load_settings(north.etc / "node.toml", moved)))
        expect(found["driver"], "ok")
        expect(found["dongle"], "skip", "running node has the radio")
        expect(found["broker"], "ok", "certificate is trusted")
        expect(found["publish"], "ok", "heartbeat")
        expect(found["host"], "ok", "a host confirms")
        assert len(dongles.calls("open")) == 1
        assert all(beat["online"] for beat in heard(TOPICS.status("north")))

        assert from_host() == from_host() == ALIVE
        assert from_node() == from_node() == ALIVE

        # The shipped ACL carries the host's availability, and discovery in both directions.
        def configs():
            return [name for name, _ in list(viewer.heard) if name.endswith("_occupancy/config")]

        announced = len(wait_until(configs, "discovery"))
        send(viewer, "homeassistant/status", "online")
        wait_until(lambda: len(configs()) > announced, "the answer to Home Assistant's start")
        assert [text for name, text in list(viewer.heard) if "/host/" in name] == ["online"]
        assert node.stop() == host.stop() == 0
    assert "another node" not in node.stderr
    assert "two nodes" not in host.stderr


def test_the_doctor_tells_the_faults_of_tls_login_and_acl_apart(broker, north, monkeypatch):
    def ask(changes):
        settings = load_settings(north.etc / "node.toml", {"broker.url": broker.url} | changes)
        return by_check(broker_checks.check_broker(settings, False))

    monkeypatch.setattr(broker_checks, "_BEAT_S", 0)
    expect(ask({})["publish"], "ok", "test message")
    expect(ask({"broker.ca_file": None})["broker"], "fail", "cannot trust", "ca_file")
    plain = {"broker.url": broker.url.replace("mqtts", "mqtt"), "broker.ca_file": None}
    expect(ask(plain)["broker"], "fail", "did not accept", "mqtts://")
    expect(ask({"broker.password_file": "absent"})["broker"], "fail", "cannot read", "path")
    refused = ask({"broker.username": "south"})["broker"]
    expect(refused, "fail", "refused the login", "password_file")
    assert (north.etc / "node.password").read_text().strip() not in repr(refused)

    monkeypatch.setattr(broker_checks, "_ECHO_S", 0.3)
    impostor = ask({"node.id": "south"})
    expect(impostor["broker"], "ok")
    expect(impostor["publish"], "fail", "did not come back", "username to be the node's id")


@pytest.mark.slow
def test_a_host_that_loses_its_log_ends_so_that_systemd_starts_it_again(broker, hub, tmp_path):
    db, unit = tmp_path / "log.db", "bandwatch-host.service"
    with service(hub, "host", "--broker", broker.url, "--db", db) as (host, from_host):
        assert from_host() == ALIVE
        db.unlink()
        status = host.process.wait(60)
    assert "changed under its writer" in host.stderr
    assert values(unit, "Restart") == ["always"]
    assert str(status) not in values(unit, "RestartPreventExitStatus")
    with service(hub, "host", "--broker", broker.url, "--db", db) as (host, from_host):
        assert from_host() == ALIVE
    assert db.exists()

import time

import pytest

from bandwatch.clock import Now
from bandwatch.errors import Fault
from bandwatch.link.connection import Message
from bandwatch.link.health import HostHealth
from bandwatch.link.topics import Topics, encode
from bandwatch.messages import Heartbeat, Receipt
from fusion_host.nodes.registry import NodeRegistry
from node_agent.doctor import broker as checks
from node_agent.doctor.broker import check_broker
from node_agent.doctor.traffic import Traffic
from tests.node_agent.doctor.asking import by_check, expect, node
from tests.support.command import wait_until
from tests.support.mosquitto import Mosquitto, Watcher

TOPICS = Topics("default")


def ask(url, **values):
    return by_check(check_broker(node(broker__url=url, **values), False))


def test_the_only_thing_published_is_a_goodbye_that_a_host_ignores(tmp_path, caplog):
    with Mosquitto(tmp_path) as broker, Watcher(broker.port, "#") as watcher:
        found = ask(broker.url)
        watcher.publish("end", "")
        wait_until(lambda: ("end", b"") in watcher.messages, "the last message")
    expect(found["publish"], "ok", "test message")
    expect(found["host"], "warn", "no host", "bandwatch fusion")
    (topic, payload), _ = watcher.messages
    assert topic == TOPICS.status("north")
    nodes, now = NodeRegistry(node().fusion), Now(time.time())
    nodes.beat(Heartbeat(node="north", instance="live"), now)
    before = nodes.snapshot(now)
    nodes.beat(Heartbeat.model_validate_json(payload), now)
    assert nodes.snapshot(now) == before
    assert caplog.messages == []


def test_a_broker_that_is_down_or_mute(deaf, no_broker, monkeypatch, caplog):
    found = ask(no_broker)
    expect(found["broker"], "fail", "Connection refused", "check that it runs")
    assert "Trying again" not in found["broker"].fix + caplog.text
    expect(found["publish"], "skip")
    deaf.listen()
    monkeypatch.setattr(checks, "_CONNECT_S", 0.2)
    expect(ask(no_broker)["broker"], "fail", "did not answer", "firewall")


def test_a_consensus_node_needs_no_broker(no_broker):
    found = ask(no_broker, consensus__neighbours=[no_broker.removeprefix("mqtt://")])
    assert {finding.status for finding in found.values()} == {"skip"}


def beat(instance="a", retained=False, **fields):
    heartbeat = Heartbeat(node="north", instance=instance, **fields)
    return Message(TOPICS.status("north"), encode(heartbeat), retained)


def receipt(**fields):
    return Message(TOPICS.receipt("north", "ism"), encode(Receipt(epochs=((1, 1),), **fields)))


def host(payload):
    return Message("bandwatch/default/host/hub", payload, True)


def health(name="hub", ahead_s=0, deciding=("ism",), **fields):
    message = HostHealth(sent_s=NOW_S + ahead_s, deciding=deciding, **fields)
    return Message(TOPICS.health(name), encode(message))


NOW_S = 1_800_000_000.0
WAITING = beat(unsent_s={"ism": 1.0}, channels=("ism",))
CONFIRMED = [WAITING, receipt()]
TWO = [beat(channels=("ism", "pmr")), receipt()]
ISM_ONLY = health("other", channels=("ism",))


@pytest.mark.parametrize(
    ("running", "messages", "check", "status", "detail"),
    [
        (True, [*CONFIRMED, health()], "host", "ok", "confirms"),
        (True, CONFIRMED, "host", "warn", "does not say whether it decides"),
        (True, [*CONFIRMED, health()._replace(retained=True)], "host", "warn", "does not say"),
        (True, [*CONFIRMED, health()._replace(payload=b"{")], "host", "warn", "does not say"),
        (True, [*CONFIRMED, health(), host(b"offline")], "host", "warn", "does not say"),
        (True, [*CONFIRMED, health(deciding=())], "host", "fail", "no live decisions on 'ism'"),
        (False, [health(deciding=())], "host", "warn", "no live decisions"),
        (True, [*CONFIRMED, health(ahead_s=-40)], "host", "fail", "'hub' is 40.0 s behind"),
        (False, [health(ahead_s=5)], "host", "fail", "5.0 s ahead of this machine's"),
        (True, [*CONFIRMED, health(), health(ahead_s=-3)], "host", "ok", "confirms"),
        (True, [*CONFIRMED, health(faults=(Fault("x", "it grows"),))], "host", "warn", "it grows"),
        (True, [*TWO, ISM_ONLY], "host", "fail", "no host takes channel 'pmr'"),
        (True, [*TWO, ISM_ONLY, host(b"online")], "host", "warn", "does not say"),
        (True, [*TWO, ISM_ONLY, health(deciding=("pmr",))], "host", "ok", "confirms"),
        (False, [ISM_ONLY], "host", "fail", "no host takes channel"),
        (True, [WAITING, host(b"online")], "host", "fail", "no host confirms"),
        (True, [receipt(refused="mismatch: x; set alike"), receipt()], "host", "fail", "mismatch"),
        (False, [host(b"online")], "host", "warn", "online"),
        (False, [host(b"offline")], "host", "warn", "no host"),
        (True, [beat()], "node", "ok", "no problem"),
        (True, [beat(problem="it is clipping; lower it")], "node", "fail", "it is clipping"),
        (True, [beat("a"), beat("b")], "node", "fail", "two nodes"),
        (False, [beat()], "node", "fail", "another machine"),
        (True, [beat(online=False)], "node", "fail", "no heartbeat"),
        (False, [beat(retained=True)], "node", "skip", "not running"),
        (True, [beat()], "publish", "ok", "heartbeat"),
        (False, [beat(online=False), beat()._replace(payload=b"\xff")], "publish", "fail", "back"),
    ],
)
def test_what_the_traffic_shows(running, messages, check, status, detail, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: NOW_S)
    traffic = Traffic(node(), running)
    for message in messages:
        traffic.add(message)
    expect(getattr(traffic, f"{check}_finding")(), status, detail)

"""Real Mosquitto on the shipped configuration and ACL."""

import signal
import threading
from contextlib import ExitStack, contextmanager

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from bandwatch.link.topics import MAX_STATUS_BYTES, Topics
from tests.deploy.machine import HubBroker, Machine
from tests.support.command import wait_until

TOPICS = Topics("default")
LOGINS = ("north", "south", "host", "viewer")
NODES = ("north", "south")
AVAILABILITY = "bandwatch/default/host/hub"
# Each topic with those who may write it, and those who may read it.
RIGHTS = {
    **{TOPICS.report(node, "ism"): ({node}, {"host"}) for node in NODES},
    **{TOPICS.status(node): ({node}, {node, "host", "viewer"}) for node in NODES},
    **{TOPICS.receipt(node, "ism"): ({"host"}, {node}) for node in NODES},
    TOPICS.decision("ism"): ({"host"}, {"viewer"}),
    "bandwatch/default/event/ism": ({"host"}, {"viewer"}),
    "bandwatch/default/fix/event": ({"host"}, {"viewer"}),
    AVAILABILITY: ({"host"}, set(LOGINS)),
    TOPICS.health("hub"): ({"host"}, set(LOGINS)),
    "homeassistant/binary_sensor/ism/config": ({"host"}, {"host", "viewer"}),
    "homeassistant/status": ({"host", "viewer"}, {"host", "viewer"}),
}
# The host would hear these, and count a node that does not exist.
FOR_NOBODY = [
    topic
    for name in ("host", "viewer", "west")
    for topic in (TOPICS.report(name, "ism"), TOPICS.status(name))
]


@contextmanager
def client(broker, hub, name, password=None, *, topic="#", session=""):
    """Connected, with what it has heard in `heard`, or refused, with the reason in `refusal`."""
    client, answered = Client(CallbackAPIVersion.VERSION2, session, not session), threading.Event()
    client.heard, client.refusal = [], None

    def on_connect(_, __, ___, code, ____):
        if code.is_failure:
            client.refusal = str(code)
            answered.set()
        else:
            client.subscribe(topic, 1)

    client.on_connect, client.on_subscribe = on_connect, lambda *_: answered.set()
    client.on_message = lambda _, __, m: client.heard.append((m.topic, m.payload.decode()))
    client.tls_set(str(hub.etc / "ca.crt"))
    if name:
        client.username_pw_set(name, password or hub.password(name))
    client.reconnect_delay_set(0.05, 0.05)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        assert answered.wait(60)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def send(client, topic, *payloads):
    """Mosquitto acknowledges a denied message too, so this only shows that it has judged them."""
    for sent in [client.publish(topic, payload, 1) for payload in payloads]:
        sent.wait_for_publish(60)


def test_no_node_can_publish_as_another_or_publish_a_decision(broker, hub):
    with ExitStack() as stack:
        clients = {name: stack.enter_context(client(broker, hub, name)) for name in LOGINS}
        for name, writer in clients.items():
            for sent in [writer.publish(topic, name, 1) for topic in (*RIGHTS, *FOR_NOBODY)]:
                sent.wait_for_publish(60)
        last = (AVAILABILITY, "that was all")
        send(clients["host"], *last)
        wait_until(lambda: all(last in c.heard for c in clients.values()), "the last message")
    passed = {(*m, reader) for reader, c in clients.items() for m in c.heard if m != last}
    assert passed == {
        (topic, writer, reader)
        for topic, (writers, readers) in RIGHTS.items()
        for writer in writers
        for reader in readers
    }


@pytest.mark.parametrize("name", [None, "north", "host", "west"])
def test_only_a_logins_own_password_gets_in(broker, hub, name):
    with client(broker, hub, name, hub.password("south")) as stranger:
        assert stranger.refusal == "Not authorized"


def test_the_largest_heartbeat_passes_and_a_far_larger_message_does_not(broker, hub):
    with client(broker, hub, "host") as host, client(broker, hub, "north") as north:
        send(north, TOPICS.status("north"), "x" * MAX_STATUS_BYTES)
        dropped = threading.Event()
        north.on_disconnect = lambda *_: dropped.set()
        north.publish(TOPICS.status("north"), "x" * 3 * MAX_STATUS_BYTES)
        assert dropped.wait(60)
        send(host, AVAILABILITY, "end")
        wait_until(lambda: (AVAILABILITY, "end") in host.heard, "the last message")
    assert [len(payload) for _, payload in host.heard] == [MAX_STATUS_BYTES, 3]


def test_decisions_wait_past_the_default_queue_limit_and_through_a_restart(broker, hub):
    topic, numbers = TOPICS.decision("ism"), [str(n) for n in range(1200)]
    with client(broker, hub, "viewer", topic=topic, session="script"):
        pass
    with client(broker, hub, "host") as host:
        send(host, topic, *numbers)
    broker.process.terminate()
    broker.process.wait(60)
    broker.start()
    with client(broker, hub, "viewer", topic=topic, session="script") as viewer:
        wait_until(lambda: len(viewer.heard) >= len(numbers), "every decision")
    assert [payload for _, payload in viewer.heard] == numbers


def test_a_removed_login_is_thrown_out_and_the_others_stay(tmp_path):
    hub = Machine(tmp_path / "hub")
    hub.run("install.sh", "hub")
    hub.login("north")
    with HubBroker(hub, tmp_path) as broker, client(broker, hub, "north") as north:
        assert north.refusal is None
        hub.run("login.sh", "remove", "north")
        assert hub.actions[-1] == "systemctl reload mosquitto"
        broker.process.send_signal(signal.SIGHUP)
        wait_until(lambda: north.refusal, "the refusal")
        with client(broker, hub, "host") as host:
            assert host.refusal is None

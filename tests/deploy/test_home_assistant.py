"""The manual's bridge, from a second Mosquitto to the hub as it is installed."""

import re

from tests.deploy.test_broker import client
from tests.fusion_host.test_live import hosting
from tests.support.command import wait_until
from tests.support.mosquitto import Mosquitto, Watcher
from tests.support.needs import ROOT


def test_the_bridge_carries_the_sensors_in_and_only_home_assistants_start_out(
    broker, hub, tmp_path
):
    (recipe,) = re.findall(
        r"```text\n(connection .*?)```", (ROOT / "docs/events.md").read_text(), re.S
    )
    for shown, here in {
        "hub.local:8883": f"127.0.0.1:{broker.port}",
        "/share/mosquitto/bandwatch-ca.crt": str(hub.etc / "ca.crt"),
        "PASSWORD": hub.password("viewer"),
    }.items():
        assert recipe.count(shown) == 1
        recipe = recipe.replace(shown, here)
    login = {
        "broker.username": "host",
        "broker.password_file": hub.etc / "host.password",
        "broker.ca_file": hub.etc / "ca.crt",
        "events.home_assistant": True,
    }
    with (
        hosting(broker.url, tmp_path / "log.db", **login),
        client(broker, hub, "viewer") as at_hub,
        Mosquitto(tmp_path, f"allow_anonymous true\n{recipe}") as home,
        Watcher(home.port, "#") as assistant,
    ):
        (config, *_) = wait_until(lambda: assistant.json("/config"), "discovery")
        expected = {(config["availability_topic"], b"online"), (config["state_topic"], b"ON")}
        wait_until(lambda: expected <= set(assistant.messages), "the host's Problem sensor")
        (attributes, *_) = wait_until(lambda: assistant.json("/attributes"), "its text")
        assert attributes == {"problem": "no live decisions are being made"}
        announced = len(assistant.json("/config"))
        assistant.publish("homeassistant/binary_sensor/door/config", "{}")
        assistant.publish("homeassistant/status", "online")
        wait_until(lambda: len(assistant.json("/config")) >= announced + 2, "the answer")
        wait_until(lambda: ("homeassistant/status", "online") in at_hub.heard, "the start")
        assert not any("door" in topic for topic, _ in at_hub.heard)

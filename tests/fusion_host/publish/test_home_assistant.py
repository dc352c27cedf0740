import json
import re
from dataclasses import replace

import pytest

from bandwatch.errors import Fault
from bandwatch.link.connection import Message
from bandwatch.messages import Heartbeat
from bandwatch.settings import load_settings
from fusion_host.publish.home_assistant import MAX_MESSAGES_PER_S, HomeAssistant
from tests.fusion_host.rig import E0, T0, Core, end_s, report

AVAILABILITY = "bandwatch/default/host/all"


class Viewer:
    """What a broker would retain of one host's announcements."""

    def __init__(self, retained=None, network="default"):
        self.retained = retained or {}
        settings = load_settings(None, {"broker.network": network})
        self.host = HomeAssistant(settings, "all", AVAILABILITY)
        self.host.connected(T0)
        for topic, payload in self.retained.items():
            if topic.rpartition("/")[0] + "/+" in self.host.filters:
                assert self.host.hear(Message(topic, payload, retained=True))

    def update(self, snapshot):
        messages = self.host.update(snapshot)
        self.retained |= {message.topic: message.payload for message in messages}
        return messages

    def configs(self):
        return {t: json.loads(text) for t, text in self.retained.items() if t.endswith("/config")}

    def states(self, models=("Channel", "Node")):
        configs = [c for c in self.configs().values() if c["device"]["model"] in models]
        return {c["device_class"]: self.retained[c["state_topic"]].decode() for c in configs}


@pytest.fixture
def core(tmp_path):
    with Core(tmp_path / "log.db") as core:
        yield core


def sense(core, epochs, llr, **more):
    for epoch in epochs:
        core.feed(end_s(E0 + epoch), report("a", E0 + epoch, llr, **more))
    return core.snapshot(end_s(E0 + epoch))


def test_occupancy_follows_events_and_is_unknown_without_evidence(core):
    viewer = Viewer()

    def states(snapshot):
        viewer.update(snapshot)
        return tuple(viewer.states().values())

    assert states(sense(core, range(5), 0)) == ("OFF", "ON", "OFF")
    assert states(sense(core, [5], 3)) == ("OFF", "ON", "OFF")
    assert states(sense(core, range(6, 9), 50)) == ("ON", "ON", "OFF")
    assert states(sense(core, [9], None, status="dead")) == ("None", "ON", "ON")
    assert b'{"problem": "dead"}' in viewer.retained.values()
    assert states(sense(core, range(10, 14), 0)) == ("OFF", "ON", "OFF")
    assert states(core.snapshot(T0 + 60)) == ("None", "OFF", "None")


def test_the_states_of_an_earlier_run_do_not_pass_for_current(core):
    first, empty = Viewer(), core.snapshot(T0)
    first.update(sense(core, range(8), 50))
    second = Viewer(first.retained)
    second.update(empty)
    assert second.states() == {"occupancy": "None", "connectivity": "ON", "problem": "OFF"}
    second.update(replace(empty, time_s=T0 + 11))
    assert second.states() == {"occupancy": "None", "connectivity": "OFF", "problem": "None"}


def test_only_changes_are_sent_until_home_assistant_or_the_broker_restarts(core):
    viewer, snapshot = Viewer(), sense(core, range(5), 0)
    everything = viewer.update(snapshot)
    viewer.host.hear(Message("homeassistant/status", b"offline"))
    assert everything
    assert viewer.update(snapshot) == []
    viewer.host.hear(Message("homeassistant/status", b"online"))
    assert viewer.update(snapshot) == everything
    viewer.host.connected(snapshot.time_s)
    assert viewer.update(snapshot) == everything


def test_names_stay_text_and_ids_are_safe_and_distinct(core):
    names = ["a.b", "a b", "A_b", "屋", "根", "{{ 1 }}", '<b>"', "~"]
    core.feed(T0, *(Heartbeat(node=name) for name in names))
    viewers = [Viewer(), Viewer(network="Default")]
    for viewer in viewers:
        viewer.update(core.snapshot(T0))
    configs = viewers[0].configs() | viewers[1].configs()
    assert len({config["unique_id"] for config in configs.values()}) == 4 * len(names) + 2
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/binary_sensor/[a-z0-9_]+/config", topic)
        assert re.fullmatch(r"[a-z0-9_/]+", config["state_topic"])
        assert config["availability_topic"] == AVAILABILITY
        assert not any("template" in key for key in config)
    shown = {config["device"]["name"] for config in viewers[0].configs().values()}
    assert shown == {f"Bandwatch node {name}" for name in names} | {"Bandwatch host all"}


def test_a_large_network_is_announced_at_a_bounded_pace(core):
    core.feed(T0, *(Heartbeat(node=f"n{index}") for index in range(100)))
    viewer = Viewer()
    for second in range(8):
        snapshot = core.snapshot(T0 + second)
        assert sum(len(viewer.update(snapshot)) for _ in range(3)) <= MAX_MESSAGES_PER_S
    assert len(viewer.configs()) == 201


def test_nothing_looks_well_without_live_decisions(core):
    viewer = Viewer()

    def problems(snapshot):
        viewer.update(snapshot)
        return viewer.states(["Host"])["problem"], viewer.states().get("problem")

    assert problems(core.snapshot(T0)) == ("ON", None)
    core.feed(T0, Heartbeat(node="a", channels=("ch",)))
    well = sense(core, range(5), 0)
    assert problems(well) == ("OFF", "OFF")
    assert problems(replace(well, faults=(Fault("log", "the log grows"),))) == ("ON", "OFF")
    assert problems(replace(well, unclaimed=frozenset({"ch"}))) == ("ON", "ON")
    assert problems(replace(well, deciding=frozenset({"other"})))[0] == "ON"
    # After the clock has gone back, the last decision looks as new as ever.
    assert problems(replace(well, time_s=T0 - 3600, deciding=frozenset()))[0] == "ON"
    assert viewer.states()["occupancy"] == "None"


def test_the_sensors_that_expire_are_repeated_in_time(core):
    viewer, snapshot = Viewer(), sense(core, range(5), 0)
    viewer.update(snapshot)
    expiring = [config for config in viewer.configs().values() if "expire_after" in config]
    assert {config["device"]["model"] for config in expiring} == {"Host", "Channel"}
    later = replace(snapshot, time_s=snapshot.time_s + expiring[0]["expire_after"] / 2)
    repeated = {m.topic.removesuffix("/attributes") for m in viewer.update(later)}
    assert repeated == {config["state_topic"] for config in expiring}
    assert viewer.update(later) == []

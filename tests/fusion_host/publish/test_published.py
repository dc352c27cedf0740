"""Events, availability and discovery over Mosquitto."""

import json
import re
import signal
import time

import pytest

from bandwatch.messages import Event
from bandwatch.settings.events import Events
from tests.bandwatch.history.scripted import stored
from tests.fusion_host.rig import EPOCH_S, SENSING_FLAGS, TOPICS, message, report
from tests.fusion_host.test_live import hosting
from tests.support.command import Running, json_lines, wait_until
from tests.support.mosquitto import Mosquitto, Watcher
from tests.support.needs import ROOT

HOST = TOPICS.host("all")


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def availability(watcher):
    return [payload.decode() for topic, payload in list(watcher.messages) if topic == HOST]


def test_an_event_outlives_a_sigkill_and_the_hosts_will_tells_of_it(broker, tmp_path):
    db = tmp_path / "log.db"
    command = ("fusion", "--broker", broker.url, "--db", db, *SENSING_FLAGS, "--rate", 6400)
    command += ("--deadline-s", 0.1, "--false-events-per-day", 100, "--json")

    with Watcher(broker.port, "bandwatch/#") as watcher:
        with Running(*command) as host:
            wait_until(lambda: availability(watcher) == ["online"], "the host")
            first = int(time.time() / EPOCH_S) - 7
            for epoch in range(first, first + 2):
                watcher.publish(*message(report("a", epoch, 50)))
            wait_until(lambda: watcher.json("/event/"), "the start")
            host.stop(signal.SIGKILL)
        assert "noise gives at most 100 a day" in host.stderr
        assert all("state" in line for line in json_lines(host.stdout))
        wait_until(lambda: availability(watcher) == ["online", "offline"], "the will")
        with hosting(broker.url, db, **{"fusion.deadline_s": 0.1}) as host:
            assert host.snapshot().events["ch"].id == 1
            first = int(time.time() / EPOCH_S)
            for epoch in range(first, first + 4):
                watcher.publish(*message(report("a", epoch, 0)))
            wait_until(lambda: len(watcher.json("/event/")) == 2, "the end")
        wait_until(lambda: availability(watcher)[2:] == ["online", "offline"], "the goodbye")
    start, end = watcher.json("/event/")
    assert (start["id"], start["end_s"], end["id"]) == (1, None, 1)
    assert stored(db) == [Event.model_validate_json(json.dumps(end))]


def test_the_host_announces_itself_again_after_a_stale_will_and_a_new_broker(broker, tmp_path):
    with hosting(broker.url, tmp_path / "log.db", **{"events.home_assistant": True}) as host:
        for _ in range(2):
            with Watcher(broker.port, "#") as watcher:
                wait_until(lambda: availability(watcher), "the host")
                watcher.publish(TOPICS.status("a"), '{"node": "a"}')
                watcher.publish(HOST, "offline", retain=True)
                wait_until(lambda: availability(watcher)[-2:] == ["offline", "online"], "a mend")
                wait_until(lambda: len(watcher.json("/config")) == 3, "discovery")
            broker.kill()
            broker.start()
        assert [node.node for node in host.snapshot().nodes] == ["a"]
        assert not host.snapshot().rejected


def test_the_docs_show_a_whole_event_and_every_setting():
    manual = (ROOT / "docs/events.md").read_text()
    (text,) = re.findall(r"```json\n(.*?)```", manual, re.S)
    assert Event.model_validate_json(text).model_fields_set == set(Event.model_fields)
    assert all(f"`{key}`" in manual for key in Events.model_fields)

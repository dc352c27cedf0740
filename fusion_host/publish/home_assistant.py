"""What to publish so that Home Assistant discovers the channels and nodes. No I/O."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from bandwatch import __version__
from bandwatch.link.connection import Message
from bandwatch.settings import Settings
from fusion_host.nodes.registry import OFFLINE_S, NodeStatus
from fusion_host.snapshot import Snapshot

MAX_MESSAGES_PER_S = 100
# Home Assistant's words for a binary sensor's states.
_ON, _OFF, _UNKNOWN = b"ON", b"OFF", b"None"
_STALE_S = 15.0
_MAX_LEFTOVERS = 10_000


@dataclass(frozen=True)
class _Sensor:
    """One of Home Assistant's binary sensors, with its present state."""

    device_class: str
    name: str
    """Of its channel or node."""
    state: bytes
    detail: str | None = None


class HomeAssistant:
    """Turns snapshots into discovery and state messages, all of which are to be retained."""

    def __init__(self, settings: Settings, host_id: str, availability_topic: str) -> None:
        self._prefix, self._network = settings.events.discovery_prefix, settings.broker.network
        self._deadline_s, self._availability_topic = settings.fusion.deadline_s, availability_topic
        self._states = f"{self._prefix}/bandwatch/{_safe_id(self._network, host_id)}"
        self._birth_topic = f"{self._prefix}/status"
        self.filters = [self._birth_topic, f"{self._states}/+"]
        self._sent: dict[tuple[str, str], _Sensor] = {}
        self._leftovers: set[str] = set()
        self._connected_s = self._second_s = -math.inf
        self._allowance = 0

    def connected(self, now_s: float) -> None:
        """The broker may have restarted, and lost all that it retained."""
        self._sent.clear()
        self._connected_s = now_s

    def hear(self, message: Message) -> bool:
        """False if the message is not under one of `filters`."""
        if message.topic == self._birth_topic:
            if message.payload == b"online":
                self._sent.clear()
            return True
        if not message.topic.startswith(f"{self._states}/"):
            return False
        # An earlier run's state would pass for current as soon as this host is online.
        if message.retained and len(self._leftovers) < _MAX_LEFTOVERS:
            self._leftovers.add(message.topic)
        return True

    def update(self, snapshot: Snapshot) -> list[Message]:
        """The next of what has changed, channels first."""
        if abs(snapshot.time_s - self._second_s) >= 1:
            self._second_s, self._allowance = snapshot.time_s, MAX_MESSAGES_PER_S
        changes = self._changes(snapshot)
        messages: list[Message] = []
        # A sensor's messages go together, and there are up to three.
        while len(messages) + 3 <= self._allowance and (more := next(changes, None)):
            messages += more
        self._allowance -= len(messages)
        return messages

    def _changes(self, snapshot: Snapshot) -> Iterator[list[Message]]:
        # Until then, a node that has not been heard may just be reconnecting.
        settled = abs(snapshot.time_s - self._connected_s) >= OFFLINE_S
        sensors = [self._occupancy(channel, snapshot) for channel in snapshot.latest]
        for node in snapshot.nodes:
            sensors += _health(node) if node.online or settled else ()
        current = {(sensor.device_class, sensor.name): sensor for sensor in sensors}
        for key in self._sent.keys() - current.keys():
            self._leftovers.add(self._state_topic(self._sent.pop(key)))
        for key, sensor in current.items():
            if (sent := self._sent.get(key)) != sensor:
                self._sent[key] = sensor
                yield self._announce(sensor, sent)
        if self._leftovers:
            self._leftovers -= {self._state_topic(sensor) for sensor in sensors}
        due = (t for t in sorted(self._leftovers) if settled or t.endswith("_occupancy"))
        for topic in itertools.islice(due, MAX_MESSAGES_PER_S):
            self._leftovers.remove(topic)
            yield [Message(topic, _OFF if topic.endswith("_connectivity") else _UNKNOWN)]

    def _occupancy(self, channel: str, snapshot: Snapshot) -> _Sensor:
        latest = snapshot.latest[channel]
        age_s = snapshot.time_s - latest.start_s - 2 * latest.duration_s - self._deadline_s
        if latest.state == "unknown" or age_s > _STALE_S:
            return _Sensor("occupancy", channel, _UNKNOWN)
        return _Sensor("occupancy", channel, _ON if channel in snapshot.events else _OFF)

    def _announce(self, sensor: _Sensor, sent: _Sensor | None) -> list[Message]:
        topic = self._state_topic(sensor)
        messages = [] if sent and sent.state == sensor.state else [Message(topic, sensor.state)]
        if sensor.detail is not None:
            detail = json.dumps({"problem": sensor.detail})
            messages.append(Message(f"{topic}/attributes", detail.encode()))
        if sent is None:
            place = f"{self._prefix}/binary_sensor/{self._unique_id(sensor)}/config"
            messages.append(Message(place, json.dumps(self._config(sensor)).encode()))
        return messages

    def _config(self, sensor: _Sensor) -> dict[str, object]:
        kind = "channel" if sensor.device_class == "occupancy" else "node"
        network = "" if self._network == "default" else f" ({self._network})"
        config: dict[str, object] = {
            "name": sensor.device_class.capitalize(),
            "unique_id": self._unique_id(sensor),
            "device_class": sensor.device_class,
            "state_topic": self._state_topic(sensor),
            "availability_topic": self._availability_topic,
            "device": {
                "identifiers": [f"bandwatch_{kind}_{_safe_id(self._network, sensor.name)}"],
                "name": f"Bandwatch {kind} {sensor.name}{network}",
                "model": kind.capitalize(),
            },
            "origin": {"name": "Bandwatch", "sw_version": __version__},
        }
        if kind == "node":
            config["entity_category"] = "diagnostic"
        if sensor.detail is not None:
            config["json_attributes_topic"] = f"{self._state_topic(sensor)}/attributes"
        return config

    def _unique_id(self, sensor: _Sensor) -> str:
        return f"bandwatch_{_safe_id(self._network, sensor.name)}_{sensor.device_class}"

    def _state_topic(self, sensor: _Sensor) -> str:
        return f"{self._states}/{self._unique_id(sensor)}"


def _health(node: NodeStatus) -> tuple[_Sensor, _Sensor]:
    left_out = sorted({report.status for report in node.reports.values()} - {"ok", "calibrating"})
    reported = node.heartbeat.problem if node.heartbeat else None
    problems = (reported, node.rejection, *node.flags, *left_out)
    detail = "; ".join(text for text in problems if text)[:500] if node.online else ""
    problem = _UNKNOWN if not node.online else _ON if detail else _OFF
    return (
        _Sensor("connectivity", node.node, _ON if node.online else _OFF),
        _Sensor("problem", node.node, problem, detail),
    )


def _safe_id(network: str, name: str) -> str:
    """Only the characters that discovery allows. The hash keeps `a.b` and `a b` apart."""
    readable = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:24]
    return f"{readable}_{hashlib.sha256(f'{network}/{name}'.encode()).hexdigest()[:12]}"

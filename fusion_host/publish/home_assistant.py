"""What to publish so that Home Assistant discovers the host, channels and nodes. No I/O."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from bandwatch import __version__
from bandwatch.link.connection import Message
from bandwatch.settings import Settings
from fusion_host.intake.requirements import Requirements
from fusion_host.nodes.registry import OFFLINE_S, NodeStatus
from fusion_host.nodes.unclaimed import unclaimed_fault
from fusion_host.snapshot import Snapshot

MAX_MESSAGES_PER_S = 100
# Home Assistant's words for a binary sensor's states.
_ON, _OFF, _UNKNOWN = b"ON", b"OFF", b"None"
# A broken bridge between two brokers leaves the host's last `online` standing. The sensors of
# the host and its channels therefore expire, and are repeated.
_EXPIRE_S, _REPEAT_S = 90, 30.0
_MAX_LEFTOVERS = 10_000


@dataclass(frozen=True)
class _Sensor:
    """One of Home Assistant's binary sensors, with its present state."""

    kind: Literal["host", "channel", "node"]
    device_class: str
    name: str
    """Of its host, channel or node."""
    state: bytes
    detail: str | None = None


class HomeAssistant:
    """Turns snapshots into discovery and state messages, all of which are to be retained."""

    def __init__(self, settings: Settings, host_id: str, availability_topic: str) -> None:
        self._prefix, self._network = settings.events.discovery_prefix, settings.broker.network
        self._host_id, self._availability_topic = host_id, availability_topic
        self._channels = set(Requirements(settings).channels)
        self._states = f"{self._prefix}/bandwatch/{_safe_id(self._network, host_id)}"
        self._birth_topic = f"{self._prefix}/status"
        self.filters = [self._birth_topic, f"{self._states}/+"]
        self._sent: dict[tuple[str, str, str], _Sensor] = {}
        self._repeats: set[tuple[str, str, str]] = set()
        self._leftovers: set[str] = set()
        self._connected_s = self._second_s = self._repeated_s = -math.inf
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
        sensors = [_occupancy(channel, snapshot) for channel in snapshot.latest]
        sensors.append(self._host_problem(snapshot))
        for node in snapshot.nodes:
            sensors += _health(node, snapshot) if node.online or settled else ()
        current = {(sensor.kind, sensor.device_class, sensor.name): sensor for sensor in sensors}
        for key in self._sent.keys() - current.keys():
            self._leftovers.add(self._state_topic(self._sent.pop(key)))
        if abs(snapshot.time_s - self._repeated_s) >= _REPEAT_S:
            self._repeated_s = snapshot.time_s
            self._repeats = {key for key, sensor in self._sent.items() if sensor.kind != "node"}
        for key, sensor in current.items():
            if (sent := self._sent.get(key)) != sensor or key in self._repeats:
                self._sent[key] = sensor
                self._repeats.discard(key)
                yield self._announce(sensor, sent)
        if self._leftovers:
            self._leftovers -= {self._state_topic(sensor) for sensor in sensors}
        due = (t for t in sorted(self._leftovers) if settled or t.endswith("_occupancy"))
        for topic in itertools.islice(due, MAX_MESSAGES_PER_S):
            self._leftovers.remove(topic)
            yield [Message(topic, _OFF if topic.endswith("_connectivity") else _UNKNOWN)]

    def _host_problem(self, snapshot: Snapshot) -> _Sensor:
        watched = {
            c for n in snapshot.nodes if n.online and n.heartbeat for c in n.heartbeat.channels
        }
        undecided = sorted((self._channels or watched) - snapshot.deciding)
        problems = [] if snapshot.deciding else ["no live decisions are being made"]
        if snapshot.deciding and undecided:
            problems.append(f"no live decisions are being made on {', '.join(undecided)}")
        faults = (*snapshot.faults, *map(unclaimed_fault, sorted(snapshot.unclaimed)))
        detail = "; ".join([*problems, *(fault.cause for fault in faults)])[:500]
        return _Sensor("host", "problem", self._host_id, _ON if detail else _OFF, detail)

    def _announce(self, sensor: _Sensor, sent: _Sensor | None) -> list[Message]:
        topic = self._state_topic(sensor)
        messages = [Message(topic, sensor.state)]
        if sensor.detail is not None:
            detail = json.dumps({"problem": sensor.detail})
            messages.append(Message(f"{topic}/attributes", detail.encode()))
        if sent is None:
            place = f"{self._prefix}/binary_sensor/{self._unique_id(sensor)}/config"
            messages.append(Message(place, json.dumps(self._config(sensor)).encode()))
        return messages

    def _config(self, sensor: _Sensor) -> dict[str, object]:
        kind = sensor.kind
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
        else:
            config["expire_after"] = _EXPIRE_S
        if sensor.detail is not None:
            config["json_attributes_topic"] = f"{self._state_topic(sensor)}/attributes"
        return config

    def _unique_id(self, sensor: _Sensor) -> str:
        # No name holds a slash, so a node cannot share the host's id.
        name = f"host/{sensor.name}" if sensor.kind == "host" else sensor.name
        return f"bandwatch_{_safe_id(self._network, name)}_{sensor.device_class}"

    def _state_topic(self, sensor: _Sensor) -> str:
        return f"{self._states}/{self._unique_id(sensor)}"


def _occupancy(channel: str, snapshot: Snapshot) -> _Sensor:
    known = channel in snapshot.deciding and snapshot.latest[channel].state != "unknown"
    state = _UNKNOWN if not known else _ON if channel in snapshot.events else _OFF
    return _Sensor("channel", "occupancy", channel, state)


def _health(node: NodeStatus, snapshot: Snapshot) -> tuple[_Sensor, _Sensor]:
    left_out = sorted({report.status for report in node.reports.values()} - {"ok", "calibrating"})
    watched = node.heartbeat.channels if node.heartbeat else ()
    unclaimed = (unclaimed_fault(name).cause for name in watched if name in snapshot.unclaimed)
    problems = (node.problem, node.rejection, *node.flags, *left_out, *unclaimed)
    detail = "; ".join(text for text in problems if text)[:500] if node.online else ""
    problem = _UNKNOWN if not node.online else _ON if detail else _OFF
    return (
        _Sensor("node", "connectivity", node.node, _ON if node.online else _OFF),
        _Sensor("node", "problem", node.node, problem, detail),
    )


def _safe_id(network: str, name: str) -> str:
    """Only the characters that discovery allows. The hash keeps `a.b` and `a b` apart."""
    readable = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:24]
    return f"{readable}_{hashlib.sha256(f'{network}/{name}'.encode()).hexdigest()[:12]}"

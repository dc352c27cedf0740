"""What the messages that a node's login can read say about that node and its host. No I/O."""

import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from pydantic import ValidationError

from bandwatch.channels import WHOLE_CAPTURE, channel_name
from bandwatch.errors import Fault
from bandwatch.link.connection import Message
from bandwatch.link.topics import ANY, MAX_STATUS_BYTES, Topics, split_topic
from bandwatch.messages import Heartbeat, Receipt
from bandwatch.settings import Settings
from node_agent.doctor.finding import Finding
from node_agent.doctor.hosts import Hosts, named


class Traffic:
    """Gathers what the doctor hears on the broker, and turns it into findings."""

    def __init__(self, settings: Settings, node_running: bool) -> None:
        self._node, self._network = settings.node.id, settings.broker.network
        self._node_running = node_running
        topics = Topics(self._network)
        self.status_topic = topics.status(self._node)
        self.filters = [topics.receipt(self._node, ANY), self.status_topic]
        self.filters += [topics.host(ANY), topics.health(ANY)]
        radio = settings.radio
        names = [
            channel_name(each, radio.centre_hz, radio.rate_hz) for each in settings.all_channels
        ]
        self._set_channels = names or [WHOLE_CAPTURE]
        self._max_skew_s = settings.fusion.max_skew_s
        self._hosts = Hosts()
        self.echoed = self.answered = False
        self._instance = secrets.token_hex(6)
        self._first: Heartbeat | None = None
        self._last: Heartbeat | None = None
        self._cloned = False
        self._refusal: Fault | None = None

    @property
    def node_heard(self) -> bool:
        return self._last is not None

    @property
    def all_well(self) -> bool:
        """Whether the running node is heard, confirmed and decided on."""
        return self.node_heard and self.answered and self._hosts.decide(self._channels)

    @property
    def hosts_told(self) -> bool:
        return self._hosts.all_told

    @property
    def _channels(self) -> list[str]:
        # A running node knows best: a recording or a flag may have named its channels.
        if not (self._last and self._node_running and self._last.channels):
            return self._set_channels
        others = self._set_channels if self._last.more_channels else ()
        return list(dict.fromkeys((*self._last.channels, *others)))

    def goodbye(self, now_s: float) -> Heartbeat:
        """A test message that changes nothing: it ends a run that no host has heard of."""
        return Heartbeat(node=self._node, online=False, sent_s=now_s, instance=self._instance)

    def add(self, message: Message) -> None:
        kind = split_topic(message.topic)[0]
        if kind in ("host", "health"):
            self._hosts.add(message, time.time())
        elif not message.retained and len(message.payload) <= MAX_STATUS_BYTES:
            with suppress(ValidationError):
                if kind == "receipt":
                    receipt = Receipt.model_validate_json(message.payload)
                    self.answered |= not receipt.is_greeting
                    self._refusal = receipt.refusal() or self._refusal
                else:
                    self._beat(Heartbeat.model_validate_json(message.payload))

    def _beat(self, heartbeat: Heartbeat) -> None:
        self.echoed |= heartbeat.instance == self._instance
        if heartbeat.online:
            self._first, self._last = self._first or heartbeat, heartbeat
            self._cloned |= heartbeat.instance != self._first.instance

    def publish_finding(self) -> Finding:
        if self.echoed or self.node_heard:
            what = "a test message" if self.echoed else "a node's heartbeat"
            return Finding("publish", "ok", f"{what} on {self.status_topic} came through")
        return Finding(
            "publish",
            "fail",
            f"a test message on {self.status_topic} did not come back",
            f"let this login write and read that topic in the broker's ACL; the shipped one needs "
            f"username to be the node's id, {self._node!r}",
        )

    def host_finding(self) -> Finding:
        """It is `ok` only while a host says that it decides all of this node's channels."""
        hosts, channels = self._hosts, self._channels
        start = f"check that `bandwatch fusion` runs on this broker and network {self._network!r}"
        if fault := self._host_fault(start):
            return Finding.failure("host", fault, "correct the settings that it names")
        if not (self.answered or hosts.heard):
            fix = f"{start}; to be sure, run this again while the node reports"
            return Finding("host", "warn", "no host was heard", fix)
        online = f"a host is online on network {self._network!r}"
        heard = "a host confirms this node's reports" if self.answered else online
        if undecided := hosts.undecided(channels):
            detail = f"{heard}, but it makes no live decisions on {named(undecided)}"
            if not self._node_running:
                return Finding("host", "warn", detail, "start the nodes, and run this again")
            fix = (
                "wait for the nodes to calibrate; then check that as many as the host's min_nodes "
                "can measure, and read the host's log"
            )
            return Finding("host", "fail", detail, fix)
        if not hosts.decide(channels):
            fix = (
                "upgrade the host, and let it write and nodes read bandwatch/+/health/+ in the "
                "broker's ACL; until then, look at `bandwatch log` on the hub"
            )
            return Finding("host", "warn", f"{heard}, but it does not say whether it decides", fix)
        if faults := hosts.faults(channels):
            causes, fixes = _joined(faults)
            return Finding("host", "warn", f"{heard}, and reports: {causes}", fixes)
        return Finding("host", "ok", heard)

    def _host_fault(self, start: str) -> Fault | None:
        # A wrong clock comes first, as it can be the cause of the others.
        if fault := self._hosts.clock_fault(self._channels, self._max_skew_s):
            return fault
        if self._refusal:
            cause = f"the host rejects this node's reports: {self._refusal.cause}"
            return replace(self._refusal, cause=cause)
        if untaken := self._hosts.untaken(self._channels):
            fix = "add it to a host's channels, start the host that has it, or remove it here"
            return Fault("no_host", f"no host takes channel {named(untaken)}", fix)
        waiting = self._first and (self._first.unsent_s or self._first.others_unsent_s)
        if not self.answered and waiting and self._node_running:
            fix = f"{start}, that it takes this node's channels, and that both clocks are right"
            return Fault("no_host", "no host confirms this node's reports", fix)
        return None

    def node_finding(self) -> Finding:
        rename = "give each node its own --id and login, as after cloning an SD card"
        if self._cloned:
            return Finding("node", "fail", f"two nodes report as {self._node!r}", rename)
        if self._last is None:
            if not self._node_running:
                return Finding("node", "skip", "it is not running")
            fix = "read its log; restart it if its settings have changed"
            return Finding("node", "fail", "it runs, but this broker has no heartbeat of it", fix)
        if not self._node_running:
            detail = f"a node on another machine or state directory reports as {self._node!r}"
            return Finding(
                "node", "fail", detail, f"{rename}; if it is this one, give its --config"
            )
        if self._last.problem:
            # An older node sends its problems only as text.
            faults = self._last.faults or (Fault("node", self._last.problem),)
            causes, fixes = _joined(faults)
            return Finding("node", "fail", f"it reports: {causes}", fixes)
        return Finding("node", "ok", "it runs, and reports no problem")


def _joined(faults: Sequence[Fault]) -> tuple[str, str]:
    """Their causes and their fixes."""
    fixes = " · ".join(fault.fix for fault in faults if fault.fix)
    return " · ".join(fault.cause for fault in faults), fixes or "read its log"

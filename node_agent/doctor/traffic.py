"""What the messages that a node's login can read say about that node and its host. No I/O."""

import secrets
from contextlib import suppress
from dataclasses import replace

from pydantic import ValidationError

from bandwatch.errors import Fault
from bandwatch.link.connection import Message
from bandwatch.link.topics import ANY, MAX_STATUS_BYTES, Topics, split_topic
from bandwatch.messages import Heartbeat, Receipt
from bandwatch.settings import Settings
from node_agent.doctor.finding import Finding


class Traffic:
    """Gathers what the doctor hears on the broker, and turns it into findings."""

    def __init__(self, settings: Settings, node_running: bool) -> None:
        self._node, self._network = settings.node.id, settings.broker.network
        self._node_running = node_running
        topics = Topics(self._network)
        self.status_topic = topics.status(self._node)
        hosts = f"bandwatch/{self._network}/host/{ANY}"
        self.filters = [topics.receipt(self._node, ANY), self.status_topic, hosts]
        self.echoed = self.answered = False
        self._instance = secrets.token_hex(6)
        self._first: Heartbeat | None = None
        self._last: Heartbeat | None = None
        self._cloned = self._host_online = False
        self._refusal: Fault | None = None

    @property
    def node_heard(self) -> bool:
        return self._last is not None

    def goodbye(self, now_s: float) -> Heartbeat:
        """A test message that changes nothing: it ends a run that no host has heard of."""
        return Heartbeat(node=self._node, online=False, sent_s=now_s, instance=self._instance)

    def add(self, message: Message) -> None:
        kind = split_topic(message.topic)[0]
        if kind == "host":
            self._host_online |= message.payload == b"online"
        elif not message.retained and len(message.payload) <= MAX_STATUS_BYTES:
            with suppress(ValidationError):
                if kind == "receipt":
                    receipt = Receipt.model_validate_json(message.payload)
                    self.answered, self._refusal = True, receipt.refusal() or self._refusal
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
        start = f"check that `bandwatch fusion` runs on this broker and network {self._network!r}"
        if self._refusal:
            cause = f"the host rejects this node's reports: {self._refusal.cause}"
            return Finding.failure(
                "host", replace(self._refusal, cause=cause), "correct the settings that it names"
            )
        if self.answered:
            return Finding("host", "ok", "a host confirms this node's reports")
        if self._first and self._first.unsent_s and self._node_running:
            fix = f"{start}, that it takes this node's channels, and that both clocks are right"
            return Finding("host", "fail", "no host confirms this node's reports", fix)
        if self._host_online:
            return Finding("host", "ok", f"a host is online on network {self._network!r}")
        fix = f"{start}; to be sure, run this again while the node reports"
        return Finding("host", "warn", "no host was heard", fix)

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
            causes = " · ".join(fault.cause for fault in faults)
            fixes = " · ".join(fault.fix for fault in faults if fault.fix)
            return Finding("node", "fail", f"it reports: {causes}", fixes or "read its log")
        return Finding("node", "ok", "it runs, and reports no problem")

"""The uplink to a fusion host. One thread owns the link and the outbox."""

import logging
import queue
import secrets
import threading
import time

from pydantic import ValidationError

from bandwatch.errors import LinkError
from bandwatch.link.connection import Link, Message
from bandwatch.link.topics import ANY, MAX_STATUS_BYTES, Topics, encode, split_topic
from bandwatch.messages import Heartbeat, Receipt, Report
from bandwatch.settings import Settings
from bandwatch.throttle import Throttle
from node_agent.uplink.outbox import Outbox

_POLL_S = 0.25
_MAX_QUEUED = 20_000
_UNANSWERED_S = 30.0

_log = logging.getLogger(__name__)


class MqttUplink:
    """An `Uplink` that publishes to a broker, and sends again whatever gets no receipt."""

    def __init__(self, settings: Settings) -> None:
        node = settings.node
        self._node, self._instance = node.id, secrets.token_hex(6)
        self._topics = Topics(settings.broker.network)
        self._offline_status = Heartbeat(node=node.id, online=False, instance=self._instance)
        status = self._topics.status(node.id)
        self._link = Link(
            settings.broker,
            [self._topics.receipt(node.id, ANY), status],
            will=Message(status, encode(self._offline_status)),
        )
        self._outbox = Outbox(node.folder / "outbox", int(node.outbox_mb * 1e6), node.resend_per_s)
        self._reports: queue.Queue[Report] = queue.Queue(_MAX_QUEUED)
        self._heartbeat: tuple[Heartbeat, float] | None = None
        self._announced: object = None
        self._unanswered_since_s: float | None = None
        self._fault: LinkError | None = None
        self._closing = threading.Event()
        self._throttle = Throttle(_log)
        self._thread = self._start()

    def send(self, report: Report) -> None:
        try:
            self._reports.put_nowait(report)
        except queue.Full:
            self._throttle.warn("queue", "reports are dropped: the outbox's disk does not keep up")
        self._link.wake()

    def beat(self, heartbeat: Heartbeat) -> None:
        """Raises LinkError if the broker's login or certificate has never worked."""
        if self._fault:
            raise self._fault
        if not self._thread.is_alive():
            self._thread = self._start()
        self._heartbeat = (heartbeat, time.monotonic())
        self._link.wake()

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._closing.set()
        self._link.wake()
        self._thread.join()
        try:
            self._send_live()
            self._publish_status(self._offline_status, time.time())
            self._link.close()
        finally:
            self._outbox.close()

    def _start(self) -> threading.Thread:
        thread = threading.Thread(target=self._run, name="uplink", daemon=True)
        thread.start()
        return thread

    def _run(self) -> None:
        try:
            while not self._closing.is_set():
                self._step()
        except LinkError as error:
            self._fault = error
        except Exception as error:  # The next heartbeat starts a new thread.
            self._throttle.warn("thread", f"the uplink failed and will restart: {error!r}")

    def _step(self) -> None:
        for message in self._link.poll(_POLL_S):
            self._receive(message)
        if self._link.connected:
            self._announce()
        else:
            self._outbox.interrupt()
            self._unanswered_since_s = None
        self._send_live()
        if self._link.connected:
            for report in self._outbox.due(time.monotonic()):
                self._publish(report)

    def _announce(self) -> None:
        """Send each heartbeat once, and the latest again on a new connection."""
        latest = self._heartbeat
        if latest is not None and self._announced != (latest, self._link.connections):
            self._announced = (latest, self._link.connections)
            heartbeat, given_s = latest
            waited_s = time.monotonic() - given_s
            sent_s = time.time() if heartbeat.sent_s is None else heartbeat.sent_s + waited_s
            self._publish_status(heartbeat, sent_s)

    def _publish_status(self, heartbeat: Heartbeat, sent_s: float) -> None:
        ours = {"sent_s": sent_s, "instance": self._instance, "unsent_s": self._outbox.unsent_s()}
        status = heartbeat.model_copy(update=ours)
        self._link.publish(self._topics.status(self._node), encode(status))

    def _send_live(self) -> None:
        while not self._reports.empty():
            report = self._reports.get()
            self._outbox.add(report, time.monotonic(), sent=self._link.connected)
            self._publish(report)

    def _publish(self, report: Report) -> None:
        if not self._link.connected:
            return
        self._link.publish(self._topics.report(self._node, report.channel), encode(report))
        if self._unanswered_since_s is None:
            self._unanswered_since_s = time.monotonic()
        elif time.monotonic() - self._unanswered_since_s > _UNANSWERED_S:
            self._throttle.warn(
                "unanswered",
                "no host confirms this node's reports, so they wait in the outbox; check that "
                f"`bandwatch fusion` runs on network {self._topics.network!r} and that the "
                f"broker's ACL lets this login publish as {self._node!r}",
            )

    def _receive(self, message: Message) -> None:
        if message.retained or len(message.payload) > MAX_STATUS_BYTES:
            return
        kind, _, channel = split_topic(message.topic)
        try:
            if kind == "receipt":
                self._on_receipt(channel, Receipt.model_validate_json(message.payload))
            else:
                self._on_status(Heartbeat.model_validate_json(message.payload))
        except ValidationError:
            self._throttle.warn("malformed", f"ignored a malformed message on {message.topic}")

    def _on_receipt(self, channel: str, receipt: Receipt) -> None:
        self._unanswered_since_s = None
        self._outbox.acknowledge(channel, receipt, time.monotonic())
        if receipt.refused:
            self._throttle.warn(
                ("refused", channel), f"the host rejects reports on {channel!r}: {receipt.refused}"
            )

    def _on_status(self, heartbeat: Heartbeat) -> None:
        if heartbeat.online and heartbeat.instance != self._instance:
            self._throttle.warn(
                "clone",
                f"another node also reports as {self._node!r}, as from a cloned SD card; "
                "give each its own --id",
            )

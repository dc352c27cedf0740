"""The uplink to a fusion host. One thread owns the link and the outbox."""

import logging
import queue
import threading
from collections.abc import Callable, Sequence

from pydantic import ValidationError

from bandwatch.batch import Batch
from bandwatch.clock import Clock, Now
from bandwatch.emissions.omissions import Omissions
from bandwatch.errors import Fault, LinkError
from bandwatch.link.connection import Link, Message
from bandwatch.link.topics import ANY, MAX_STATUS_BYTES, Topics, encode, split_topic
from bandwatch.messages import MAX_NAMED_CHANNELS, Heartbeat, Receipt, Report
from bandwatch.settings import Settings
from bandwatch.throttle import Throttle
from node_agent.uplink.dating import Dating
from node_agent.uplink.limits import OLD_SIGHTINGS, HostLimits, cut
from node_agent.uplink.outbox import RECEIPT_TIMEOUT_S, Outbox
from node_agent.uplink.parcels import Parcel, channels_of, in_batches

_POLL_S = 0.25
_MAX_QUEUED = 20_000
_UNANSWERED_S = 15.0
# After the first connection, old reports wait this long for a host to say what it takes.
_GREETING_S = 2.0

_log = logging.getLogger(__name__)


class MqttUplink:
    """An `Uplink` that publishes to a broker, and sends again whatever gets no receipt."""

    def __init__(
        self,
        settings: Settings,
        *,
        clock: Clock | None = None,
        connect: Callable[..., Link] = Link,
        threaded: bool = True,
    ) -> None:
        """A simulation gives its own `clock` and way to `connect`, and calls `step` itself."""
        node, self._clock = settings.node, clock or Clock()
        self._dating = Dating(node.folder / "outbox" / "clock.json")
        self._node, self._instance = node.id, self._dating.run
        self._topics = Topics(settings.broker.network)
        self._offline_status = Heartbeat(node=node.id, online=False, instance=self._instance)
        status = self._topics.status(node.id)
        self._link = connect(
            settings.broker,
            [self._topics.receipt(node.id, ANY), status],
            will=Message(status, encode(self._offline_status)),
        )
        self._outbox = Outbox(node.folder / "outbox", int(node.outbox_mb * 1e6), node.resend_per_s)
        self._parcels: queue.Queue[Parcel] = queue.Queue(_MAX_QUEUED)
        self._batching = self._batches_confirmed = False
        self._limits, self._omissions = HostLimits(), Omissions()
        self._first_connected_s: float | None = None
        self._heartbeat: Heartbeat | None = None
        self._announced: tuple[Heartbeat | None, int] = (None, 0)
        self._unanswered_since_s: dict[str, float] = {}
        """By channel, since when reports have gone out with no receipt coming back."""
        self._fault: LinkError | None = None
        self._closing = threading.Event()
        self._throttle = Throttle(_log)
        self._thread = self._start() if threaded else None

    def send(self, report: Report) -> None:
        self._put(report)

    def send_epoch(self, reports: Sequence[Report]) -> None:
        """A node that hops or has many channels sends batches. Older hosts take only reports."""
        self._batching = bool(reports[0].sensing.visits) or len(reports) > MAX_NAMED_CHANNELS
        parcels: Sequence[Parcel] = in_batches(reports) if self._batching else reports
        for parcel in parcels:
            self._put(parcel)

    def _put(self, parcel: Parcel) -> None:
        try:
            self._parcels.put_nowait(parcel)
        except queue.Full:
            self._throttle.warn("queue", "reports are dropped: the outbox's disk does not keep up")
        self._link.wake()

    def beat(self, heartbeat: Heartbeat) -> None:
        """Raises LinkError if the broker's login or certificate has never worked."""
        if self._fault:
            raise self._fault
        if self._thread and not self._thread.is_alive():
            self._thread = self._start()
        self._heartbeat = heartbeat
        self._link.wake()

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._closing.set()
        self._link.wake()
        if self._thread:
            self._thread.join()
        try:
            self._send_live()
            self._publish_status(self._offline_status, self._clock.now())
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
                self.step()
        except LinkError as error:
            self._fault = error
        except Exception as error:  # The next heartbeat starts a new thread.
            self._throttle.warn("thread", f"the uplink failed and will restart: {error!r}")

    def step(self) -> None:
        """Wait briefly for the broker, and then send whatever is due."""
        messages = self._link.poll(_POLL_S)
        now = self._clock.now()
        self._dating.note(now)
        for message in messages:
            self._receive(message, now.steady_s)
        if self._link.connected:
            self._announce(now)
        else:
            self._outbox.interrupt()
            self._unanswered_since_s.clear()
        self._send_live()
        if self._link.connected and not self._awaits_greeting(now.steady_s):
            for parcel in self._outbox.due(now.steady_s):
                self._publish(self._dating.updated(parcel), now.steady_s)

    def _awaits_greeting(self, now_s: float) -> bool:
        if self._first_connected_s is None:
            self._first_connected_s = now_s
        return not self._limits.known and now_s - self._first_connected_s < _GREETING_S

    def _announce(self, now: Now) -> None:
        """Send each heartbeat once, and the latest again on a new connection."""
        latest, connection = self._heartbeat, self._link.connections
        if latest and (self._announced[0] is not latest or self._announced[1] != connection):
            self._announced = (latest, connection)
            self._publish_status(latest.with_faults(self._faults(latest, now.steady_s)), now)

    def _faults(self, heartbeat: Heartbeat, now_s: float) -> list[Fault]:
        faults = [self._outbox.fault] if self._outbox.fault else []
        since_s = self._unanswered_since_s
        channels = since_s if heartbeat.more_channels else heartbeat.channels
        if waiting := [c for c in channels if now_s - since_s.get(c, now_s) > _UNANSWERED_S]:
            fault = self._no_host(", ".join(map(repr, waiting[:3])))
            self._throttle.warn("unanswered", fault, now_s)
            faults.append(fault)
        if omitted := self._omissions.fault(now_s):
            self._throttle.warn("omitted", omitted, now_s)
            faults.append(omitted)
        return faults

    def _no_host(self, channels: str) -> Fault:
        fix = (
            f"check that `bandwatch fusion` runs on network {self._topics.network!r} and has "
            f"that channel, and that the broker's ACL lets this login publish as {self._node!r}"
        )
        if self._batching and not self._batches_confirmed:
            fix = (
                "a host of version 0.1 is too old for a node that hops or has over "
                f"{MAX_NAMED_CHANNELS} channels, so upgrade it and the broker's ACL; else {fix}"
            )
        cause = f"no host confirms this node's reports on {channels}, so they wait in the outbox"
        return Fault("no_host", cause, fix)

    def _publish_status(self, heartbeat: Heartbeat, now: Now) -> None:
        unsent_s, others_unsent_s = self._outbox.unsent(self._dating.later_s)
        ours = {
            "sent_s": now.wall_s,
            "instance": self._instance,
            "moved_s": now.moved_s,
            "unsent_s": unsent_s,
            "others_unsent_s": others_unsent_s,
        }
        status = heartbeat.model_copy(update=ours)
        self._link.publish(self._topics.status(self._node), encode(status))

    def _send_live(self) -> None:
        while not self._parcels.empty():
            now = self._clock.now()
            self._dating.note(now)
            parcel = self._dating.stamp(self._parcels.get(), now)
            self._outbox.add(parcel, now.steady_s, sent=self._link.connected)
            if self._link.connected:
                for channel in channels_of(parcel):
                    self._unanswered_since_s.setdefault(channel, now.steady_s)
                self._publish(parcel, now.steady_s)

    def _publish(self, parcel: Parcel, now_s: float) -> None:
        if isinstance(parcel, Batch):
            topic = self._topics.batch(self._node)
        else:
            topic = self._topics.report(self._node, parcel.channel)
        limit = self._limits.sightings(now_s - RECEIPT_TIMEOUT_S - parcel.sensing.revisit_s)
        fitted = cut(parcel, limit)
        self._link.publish(topic, encode(fitted))
        # Until a host answers, nothing says that any took the cut parcel.
        if fitted is not parcel and self._limits.known:
            self._omissions.add(fitted.view, now_s)
        # An older host answers only what it can take, so without this it would never be heard of.
        if limit > OLD_SIGHTINGS and (spare := cut(fitted, OLD_SIGHTINGS, spare=True)).spare:
            self._link.publish(topic, encode(spare))

    def _receive(self, message: Message, now_s: float) -> None:
        if message.retained or len(message.payload) > MAX_STATUS_BYTES:
            return
        kind, _, channel = split_topic(message.topic)
        try:
            if kind == "receipt":
                self._on_receipt(channel, Receipt.model_validate_json(message.payload), now_s)
            else:
                self._on_status(Heartbeat.model_validate_json(message.payload))
        except ValidationError:
            self._throttle.warn("malformed", f"ignored a malformed message on {message.topic!r}")

    def _on_receipt(self, channel: str, receipt: Receipt, now_s: float) -> None:
        self._limits.hear(receipt, now_s)
        if receipt.is_greeting:
            return
        for name in (channel, *(receipt.also or ())):
            self._unanswered_since_s.pop(name, None)
        self._batches_confirmed = self._batching
        self._outbox.acknowledge(channel, receipt, now_s)
        if receipt.refused:
            text = f"the host rejects reports on {channel!r}: {receipt.refused}"
            self._throttle.warn(("refused", channel), text, now_s)

    def _on_status(self, heartbeat: Heartbeat) -> None:
        if heartbeat.online and heartbeat.instance != self._instance:
            self._throttle.warn(
                "clone",
                f"another node also reports as {self._node!r}, as from a cloned SD card; "
                "give each its own --id",
            )

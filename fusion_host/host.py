"""The running host: joins the broker, the clock and the log."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import Self

from bandwatch.clock import Clock, Now
from bandwatch.errors import InputError
from bandwatch.history.log.opening import open_log
from bandwatch.history.series import Outcome
from bandwatch.hopping import plan_hops
from bandwatch.link.connection import Link
from bandwatch.link.topics import ANY, Topics, encode
from bandwatch.messages import Emission, Event, Receipt
from bandwatch.settings import Settings
from bandwatch.systemd import notify_alive
from fusion_host.collecting.thresholds import Thresholds
from fusion_host.fusion import Fusion
from fusion_host.intake.requirements import Requirements
from fusion_host.publish.publisher import Publisher
from fusion_host.snapshot import Snapshot

# Each tick with news costs one commit, and so one write to the disk.
_TICK_S = 0.05
_ALIVE_S = 2.0
_MAX_NAMED = 16
_RECEIPTS_PER_S = 400
_MIN_RECEIPT_S, _MAX_RECEIPT_S = 0.5, 3.0

Observer = Callable[[Outcome], None]
"""Called on the host's thread, after the commit. It must be quick."""

_log = logging.getLogger(__name__)


class Host:
    """Runs the host's logic on a real broker, clock and log, as a context manager.

    Any thread may use `ready` and `snapshot`. `link` and `log` are for observers only.
    """

    def __init__(
        self,
        settings: Settings,
        observers: Sequence[Observer] = (),
        *,
        clock: Clock | None = None,
        connect: Callable[..., Link] = Link,
    ) -> None:
        """A simulation gives its own `clock`, and its own way to `connect` to a broker."""
        self._clock = clock or Clock()
        self.observers = list(observers)
        self.ready = threading.Event()
        """Set while the host is subscribed."""
        self.topics = Topics(settings.broker.network)
        channels = list(Requirements(settings).channels)
        filters = [self.topics.report(ANY, channel) for channel in channels or [ANY]]
        self._publisher = Publisher(settings, channels)
        filters += [self.topics.batch(ANY), self.topics.status(ANY), *self._publisher.filters]
        with contextlib.ExitStack() as stack:
            self.link = connect(settings.broker, filters, self._publisher.will)
            stack.callback(self.link.close)
            stack.callback(self._publisher.leave, self.link)
            self.log = stack.enter_context(
                open_log(settings.fusion, settings.broker.network, self._clock.now().wall_s)
            )
            thresholds = Thresholds(settings.sensing.pfa)
            stack.callback(thresholds.close)
            _warm(thresholds, settings)
            self._fusion = Fusion(settings, self.log, thresholds)
            stack.callback(self._fusion.locator.close)
            self._resources = stack.pop_all()
        self._receipts_s = self._tick_s = 0.0
        _log.info(
            "deciding %s of network %r into %s",
            _named(channels),
            settings.broker.network,
            settings.fusion.db,
        )
        sensing, rate_hz = settings.sensing, settings.radio.rate_hz
        # Otherwise only the first report can tell the epoch's length.
        if sensing.windows is None or "rate_hz" in settings.radio.model_fields_set:
            self._fusion.recorder.rule(sensing.window * sensing.windows_at(rate_hz) / rate_hz)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.ready.clear()
        self._resources.close()

    def snapshot(self) -> Snapshot:
        return self._fusion.snapshot(self._clock.now())

    def run(self, stop: threading.Event) -> None:
        """Decide until `stop` is set."""
        alive_s = 0.0
        while not stop.is_set():
            if time.monotonic() >= alive_s:
                notify_alive()
                alive_s = time.monotonic() + _ALIVE_S
            self.step()
        self._tick(self._clock.now())
        self._send(self._fusion.receipts.take())

    def step(self) -> None:
        """Take the messages that come before the next tick, and then decide if that is due."""
        wait_s = min(self._tick_s - self._clock.now().steady_s, _TICK_S)
        messages = self._publisher.take_own(self.link.poll(wait_s))
        now = self._clock.now()
        if self.link.connected != self.ready.is_set():
            self._fusion.set_linked(self.link.connected, now)
            (self.ready.set if self.link.connected else self.ready.clear)()
        self._fusion.receive(messages, now)
        self._send(self._fusion.receipts.take_greetings())
        # After a stall, reports that came in time may still wait in the socket.
        if now.steady_s >= self._tick_s + (1.0 if self.link.backed_up else 0.0):
            self._tick(now)
            self._tick_s = self._clock.now().steady_s + _TICK_S

    def _tick(self, now: Now) -> None:
        for outcome in self._fusion.advance(now):
            decision = outcome.decision
            self.link.publish(self.topics.decision(decision.channel), encode(decision))
            for observer in self.observers:
                observer(outcome)
        news: list[Event | Emission] = [*self._fusion.emissions, *self._fusion.events]
        self._publisher.send(self.link, news, self.snapshot)
        self._publisher.send_fixes(self.link, self._fusion.fixes)
        pause_s = len(self._fusion.receipts) / _RECEIPTS_PER_S
        if now.steady_s - self._receipts_s >= min(max(pause_s, _MIN_RECEIPT_S), _MAX_RECEIPT_S):
            self._receipts_s = now.steady_s
            self._send(self._fusion.receipts.take())

    def _send(self, receipts: Sequence[tuple[str, str, Receipt]]) -> None:
        for node, channel, receipt in receipts:
            # A lost receipt only brings a duplicate, which gets another.
            self.link.publish(self.topics.receipt(node, channel), encode(receipt), qos=0)


def _named(channels: Sequence[str]) -> str:
    if len(channels) > _MAX_NAMED:
        return f"{len(channels):,} channels"
    return ", ".join(map(repr, channels)) or "every channel"


def _warm(thresholds: Thresholds, settings: Settings) -> None:
    """With the rate given, the profiles are known before any report comes."""
    if "rate_hz" in settings.radio.model_fields_set:
        # A host may watch channels that no one node could.
        with contextlib.suppress(InputError):
            for channel in plan_hops(settings).channels:
                thresholds.ready(channel.profile)

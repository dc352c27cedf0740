"""What the host tells the world besides decisions: that it is there, how it is, what it found."""

import hashlib
import math
import time
from collections import deque
from collections.abc import Callable, Collection, Sequence

from bandwatch.fixes import LoggedFix
from bandwatch.link.connection import Link, Message
from bandwatch.link.health import HEALTH_S, HostHealth
from bandwatch.link.topics import MAX_STATUS_BYTES, Topics, encode
from bandwatch.messages import MAX_FAULTS, Emission, Event
from bandwatch.settings import Settings
from fusion_host.publish.home_assistant import HomeAssistant
from fusion_host.snapshot import Snapshot

_ONLINE, _OFFLINE = b"online", b"offline"
_REFRESH_S = 1.0
_MAX_UNSENT = 1000
_MAX_UNCLAIMED = 64


class Publisher:
    """Publishes the host's availability, health, events and emissions, also after an outage."""

    def __init__(self, settings: Settings, channels: Collection[str]) -> None:
        self._topics = Topics(settings.broker.network)
        # No channel has two hosts, so its channels name a host, on whatever machine it runs.
        digest = hashlib.sha256("/".join(sorted(channels)).encode()).hexdigest()
        host_id = digest[:12] if channels else "all"
        self.will = Message(self._topics.host(host_id), _OFFLINE, retained=True)
        self._health_topic, self._channels = self._topics.health(host_id), tuple(sorted(channels))
        self._health_s = -math.inf
        wanted = settings.events.home_assistant
        self._assistant = HomeAssistant(settings, host_id, self.will.topic) if wanted else None
        self.filters = [self.will.topic, *(self._assistant.filters if self._assistant else ())]
        self._unsent: deque[Event | Emission] = deque(maxlen=_MAX_UNSENT)
        self._fixes: deque[LoggedFix] = deque(maxlen=_MAX_UNSENT)
        self._connection, self._shown_offline, self._refreshed_s = 0, False, -math.inf

    def take_own(self, messages: list[Message]) -> list[Message]:
        """Take what came under `filters`, and return the rest."""
        rest = []
        for message in messages:
            if message.topic == self.will.topic:
                # The will of a connection that was cut may come long after the next has begun.
                self._shown_offline = message.payload != _ONLINE
            elif not (self._assistant and self._assistant.hear(message)):
                rest.append(message)
        return rest

    def send(
        self, link: Link, news: Sequence[Event | Emission], snapshot: Callable[[], Snapshot]
    ) -> None:
        """Publish this news, now or after an outage, and whatever else is due."""
        self._unsent += news
        if not link.connected:
            return
        while self._unsent:
            each = self._unsent.popleft()
            topics = self._topics
            topic = topics.event(each.channel) if isinstance(each, Event) else topics.emission()
            link.publish(topic, encode(each))
        events = any(isinstance(each, Event) for each in news)
        fresh, self._connection = self._connection != link.connections, link.connections
        if not (fresh or events or time.monotonic() - self._refreshed_s >= _REFRESH_S):
            return
        self._refreshed_s = time.monotonic()
        if fresh or self._refreshed_s - self._health_s >= HEALTH_S:
            self._health_s = self._refreshed_s
            self._send_health(link, snapshot())
        if self._assistant:
            if fresh:
                self._assistant.connected(time.time())
            for message in self._assistant.update(snapshot()):
                link.publish(message.topic, message.payload, retain=True)
        if fresh or self._shown_offline:
            self._shown_offline = False
            link.publish(self.will.topic, _ONLINE, retain=True)

    def send_fixes(self, link: Link, fixes: Sequence[LoggedFix]) -> None:
        """These wait apart during an outage, so that they cannot push events out."""
        self._fixes += fixes
        while self._fixes and link.connected:
            fix = self._fixes.popleft()
            link.publish(self._topics.fix(fix.kind), encode(fix))

    def leave(self, link: Link) -> None:
        link.publish(self.will.topic, _OFFLINE, retain=True)

    def _send_health(self, link: Link, snapshot: Snapshot) -> None:
        health = HostHealth(
            sent_s=snapshot.time_s,
            channels=self._channels,
            deciding=tuple(sorted(snapshot.deciding)),
            unclaimed=tuple(sorted(snapshot.unclaimed)[:_MAX_UNCLAIMED]),
            faults=snapshot.faults[:MAX_FAULTS],
        )
        # A broker would drop the whole connection over a message that is too large.
        if len(payload := encode(health)) <= MAX_STATUS_BYTES:
            link.publish(self._health_topic, payload, qos=0)

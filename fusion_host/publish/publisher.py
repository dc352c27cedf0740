"""What the host tells the world besides decisions: that it is there, and its events."""

import hashlib
import math
import time
from collections import deque
from collections.abc import Callable, Collection

from bandwatch.link.connection import Link, Message
from bandwatch.link.topics import Topics, encode
from bandwatch.messages import Event
from bandwatch.settings import Settings
from fusion_host.publish.home_assistant import HomeAssistant
from fusion_host.snapshot import Snapshot

_ONLINE, _OFFLINE = b"online", b"offline"
_REFRESH_S = 1.0
_MAX_UNSENT = 1000


class Publisher:
    """Publishes the host's availability and events, and again after each reconnection."""

    def __init__(self, settings: Settings, channels: Collection[str]) -> None:
        self._topics = Topics(settings.broker.network)
        # No channel has two hosts, so its channels name a host, on whatever machine it runs.
        digest = hashlib.sha256("/".join(sorted(channels)).encode()).hexdigest()
        host_id = digest[:12] if channels else "all"
        self.will = Message(self._topics.host(host_id), _OFFLINE, retained=True)
        wanted = settings.events.home_assistant
        self._assistant = HomeAssistant(settings, host_id, self.will.topic) if wanted else None
        self.filters = [self.will.topic, *(self._assistant.filters if self._assistant else ())]
        self._unsent: deque[Event] = deque(maxlen=_MAX_UNSENT)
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

    def send(self, link: Link, events: list[Event], snapshot: Callable[[], Snapshot]) -> None:
        """Publish these events, now or after an outage, and whatever else is due."""
        self._unsent += events
        if not link.connected:
            return
        while self._unsent:
            event = self._unsent.popleft()
            link.publish(self._topics.event(event.channel), encode(event))
        fresh, self._connection = self._connection != link.connections, link.connections
        if not (fresh or events or time.monotonic() - self._refreshed_s >= _REFRESH_S):
            return
        self._refreshed_s = time.monotonic()
        if self._assistant:
            if fresh:
                self._assistant.connected(time.time())
            for message in self._assistant.update(snapshot()):
                link.publish(message.topic, message.payload, retain=True)
        if fresh or self._shown_offline:
            self._shown_offline = False
            link.publish(self.will.topic, _ONLINE, retain=True)

    def leave(self, link: Link) -> None:
        link.publish(self.will.topic, _OFFLINE, retain=True)

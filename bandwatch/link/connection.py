"""A connection to the broker that mends itself.

paho's own thread, queue and reconnection are not used. The owner's thread polls, and every
attempt gets a new client, so no thread can die unseen and nothing stale is sent after an outage.
"""

import contextlib
import logging
import random
import secrets
import select
import socket
import ssl
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from bandwatch.errors import LinkError
from bandwatch.link.endpoint import Endpoint
from bandwatch.link.throttle import Throttle
from bandwatch.settings.broker import Broker

_KEEPALIVE_S = 10
_HANDSHAKE_S = 15.0
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 4.0
_MAX_UNACKNOWLEDGED = 5000
_MAX_BATCH = 500
_BAD_LOGIN = ("Bad user name or password", "Not authorized")
# OpenSSL's "not yet valid" and "expired": a Pi that has just booted may have the wrong date.
_DATE_ERRORS = (9, 10)

_log = logging.getLogger(__name__)


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False


class Link:
    """Belongs to the thread that polls it. Other threads may only `wake` it."""

    def __init__(self, broker: Broker, filters: Sequence[str], will: Message | None = None) -> None:
        self.endpoint = Endpoint.of(broker)
        self.connected = False
        """Whether the broker has accepted the login and the subscriptions."""
        self.connections = 0
        self.backed_up = False
        """Whether the last `poll` left messages unread."""
        self._filters, self._will = filters, will
        # Random, so that cloned nodes do not evict each other. Brokers must take 23 characters.
        self._client_id = f"bandwatch{secrets.token_hex(7)}"
        self._client: Client | None = None
        self._dialling: Future[Client] | None = None
        self._due_s, self._retry_s = 0.0, _FIRST_RETRY_S
        self._refusal: str | None = None
        self._inbox: list[Message] = []
        self._bell, self._bell_push = socket.socketpair()
        self._bell_push.setblocking(False)
        self._throttle = Throttle(_log)

    def poll(self, timeout_s: float) -> list[Message]:
        """Wait for traffic and return the messages.

        Raises LinkError if the login or the certificate fails and has never worked.
        """
        if self._client is None:
            self._dial()
        if self._client is None:
            self._wait(None, timeout_s)
            return []
        try:
            alive = self._exchange(self._client, timeout_s)
        except Exception as error:  # Whatever broke inside paho, a new client mends it.
            self._fail(f"the MQTT client for {self.endpoint} failed ({type(error).__name__})")
        else:
            self._check(alive)
        messages, self._inbox = self._inbox, []
        self.backed_up = len(messages) >= _MAX_BATCH
        return messages

    def publish(self, topic: str, payload: bytes, *, qos: int = 1, retain: bool = False) -> None:
        """Send now or never: nothing is kept for the next connection."""
        if self._client is not None and self.connected:
            self._client.publish(topic, payload, qos, retain)

    def wake(self) -> None:
        """End a `poll` early."""
        with contextlib.suppress(OSError):
            self._bell_push.send(b"!")

    def close(self) -> None:
        """Leave without the last will."""
        if self._client is not None and self.connected:
            self._hang_up(self._client)
        if self._dialling is not None:
            self._dialling.add_done_callback(_discard)
        self._drop()
        self._bell.close()
        self._bell_push.close()

    def _hang_up(self, client: Client) -> None:
        # Closing with unread data resets the socket, and the broker may lose our last words.
        # It answers in order, so once this is acknowledged it has read them.
        answered = threading.Event()
        client.on_unsubscribe = lambda *_: answered.set()
        client.unsubscribe(self._filters[0])
        end_s = time.monotonic() + 1
        while not answered.is_set() and time.monotonic() < end_s and self._exchange(client, 0.1):
            pass
        client.disconnect()

    def _dial(self) -> None:
        if self._dialling is None:
            if time.monotonic() >= self._due_s:
                self._dialling = Future()
                # Name look-ups and handshakes block, and the owner has other work.
                threading.Thread(target=self._open, args=(self._dialling,), daemon=True).start()
        elif self._dialling.done():
            attempt, self._dialling = self._dialling, None
            try:
                self._client = attempt.result()
                self._due_s = time.monotonic() + _HANDSHAKE_S
            except ssl.SSLCertVerificationError as error:
                self._fail(
                    f"cannot trust the certificate of {self.endpoint}: {error.verify_message}; "
                    "check ca_file, the host name in the URL and this machine's date",
                    lasting=error.verify_code not in _DATE_ERRORS,
                )
            except Exception as error:
                cause = getattr(error, "strerror", None) or error
                self._fail(
                    f"cannot reach the broker at {self.endpoint}: {cause}; "
                    "check that it runs and that --broker is right"
                )

    def _open(self, attempt: Future[Client]) -> None:
        try:
            client = Client(
                CallbackAPIVersion.VERSION2, self._client_id, reconnect_on_failure=False
            )
            client.max_inflight_messages_set(0)
            client.max_queued_messages_set(_MAX_UNACKNOWLEDGED)
            client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
            client.on_message = self._on_message
            if self.endpoint.username:
                client.username_pw_set(self.endpoint.username, self.endpoint.password)
            if self.endpoint.tls:
                client.tls_set_context(self.endpoint.tls)
            if self._will:
                client.will_set(self._will.topic, self._will.payload, 1, self._will.retained)
            client.connect(self.endpoint.host, self.endpoint.port, _KEEPALIVE_S)
            if isinstance(stream := client.socket(), socket.socket):
                # Otherwise a heartbeat waits behind a report, which reads as a clock offset.
                stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            attempt.set_result(client)
        except Exception as error:
            attempt.set_exception(error)
        self.wake()

    def _exchange(self, client: Client, timeout_s: float) -> bool:
        """Read and write what can be. False if the connection has ended."""
        self._wait(client, timeout_s)
        # paho reads about one packet a call and does not say whether more is waiting.
        for _ in range(_MAX_BATCH):
            count = len(self._inbox)
            if client.loop_read():
                return False
            if len(self._inbox) == count:
                break
        return not ((client.want_write() and client.loop_write()) or client.loop_misc())

    def _wait(self, client: Client | None, timeout_s: float) -> None:
        poller = select.poll()
        poller.register(self._bell, select.POLLIN)
        if client is not None:
            stream = client.socket()
            if stream is None or (isinstance(stream, ssl.SSLSocket) and stream.pending()):
                return
            poller.register(stream, select.POLLIN | (select.POLLOUT if client.want_write() else 0))
        if any(fd == self._bell.fileno() for fd, _ in poller.poll(max(timeout_s, 0) * 1000)):
            self._bell.recv(4096)

    def _check(self, alive: bool) -> None:
        if self._refusal:
            self._fail(f"the broker at {self.endpoint} refused {self._refusal}", lasting=True)
        elif self.connected and not alive:
            self._fail(f"lost the broker at {self.endpoint}")
        elif not self.connected and (not alive or time.monotonic() > self._due_s):
            self._fail(
                f"the broker at {self.endpoint} did not accept the connection; check whether "
                "that port wants mqtt:// or mqtts://, and a client certificate (cert_file)"
            )

    def _fail(self, problem: str, *, lasting: bool = False) -> None:
        self._drop()
        # What has worked before is tried for ever: nobody may be there to restart it.
        if lasting and not self.connections:
            raise LinkError(problem)
        self._throttle.warn((self.connections, problem), f"{problem}. Trying again")
        self._due_s = time.monotonic() + self._retry_s * random.uniform(0.5, 1)
        self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)

    def _drop(self) -> None:
        if self._client is not None and (stream := self._client.socket()):
            stream.close()
        self._client, self._refusal = None, None
        self.connected = self.backed_up = False

    def _on_connect(self, client: Client, _: Any, __: Any, code: ReasonCode, ___: Any) -> None:
        if not code.is_failure:
            # Receipts do the work of QoS 1, whose queue Mosquitto cuts short in a burst.
            client.subscribe([(topic, 0) for topic in self._filters])
        elif str(code) in _BAD_LOGIN:
            self._refusal = (
                "the login; check username, and password_file or BANDWATCH_PASSWORD, "
                "or the client certificate"
            )

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, codes: list[ReasonCode], *____: Any
    ) -> None:
        # Only the first filter is vital.
        if codes[0].is_failure:
            self._refusal = f"a subscription to {self._filters[0]}; allow it in the broker's ACL"
            return
        self.connected, self._retry_s = True, _FIRST_RETRY_S
        self.connections += 1
        _log.info("connected to %s", self.endpoint)

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            self._inbox.append(Message(message.topic, bytes(message.payload), message.retain))


def _discard(attempt: Future[Client]) -> None:
    if attempt.exception() is None and (stream := attempt.result().socket()):
        stream.close()

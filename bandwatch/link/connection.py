"""A connection to the broker that mends itself.

paho's own thread, queue and reconnection are not used. The owner's thread polls, and every
attempt gets a new client, so no thread can die unseen and nothing stale is sent after an outage.
"""

import contextlib
import logging
import secrets
import select
import socket
import ssl
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage, WebsocketConnectionError
from paho.mqtt.reasoncodes import ReasonCode

from bandwatch.backoff import Backoff
from bandwatch.errors import Fault, LinkError
from bandwatch.link.client import EndpointClient
from bandwatch.link.endpoint import Endpoint
from bandwatch.settings.broker import Broker
from bandwatch.throttle import Throttle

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
    """One MQTT message."""

    topic: str
    payload: bytes
    retained: bool = False


class Link:
    """The connection to the broker. One thread polls it, and others may only `wake` it."""

    def __init__(
        self,
        broker: Broker,
        filters: Sequence[str],
        will: Message | None = None,
        *,
        quiet: bool = False,
    ) -> None:
        """A `quiet` link logs nothing, for an owner that reads `fault` itself."""
        self.endpoint = Endpoint.of(broker)
        self.connected = False
        """Whether the broker has accepted the login and the subscriptions."""
        self.fault: Fault | None = None
        """Why it is not connected, once an attempt has failed."""
        self.connections = 0
        self.backed_up = False
        """Whether the last `poll` left messages unread."""
        self._filters, self._will = filters, will
        # Random, so that cloned nodes do not evict each other. Brokers must take 23 characters.
        self._client_id = f"bandwatch{secrets.token_hex(7)}"
        self._client: EndpointClient | None = None
        self._connecting: Future[EndpointClient] | None = None
        self._due_s = 0.0
        self._backoff = Backoff(_FIRST_RETRY_S, _LAST_RETRY_S, jitter=True)
        self._refusal: Fault | None = None
        self._inbox: list[Message] = []
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._throttle = Throttle(_log)
        self._quiet = quiet

    def poll(self, timeout_s: float) -> list[Message]:
        """Wait for traffic and return the messages.

        Raises LinkError if the login or the certificate fails and has never worked.
        """
        if self._client is None:
            self._connect()
        if self._client is None:
            self._wait(None, timeout_s)
            return []
        try:
            alive = self._exchange(self._client, timeout_s)
        except Exception as error:  # Whatever broke inside paho, a new client mends it.
            cause = f"the MQTT client for {self.endpoint} failed ({type(error).__name__})"
            self._fail(Fault("mqtt_client", cause))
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
            self._wake_writer.send(b"!")

    def close(self) -> None:
        """Leave without the last will."""
        if self._client is not None and self.connected:
            self._disconnect(self._client)
        if self._connecting is not None:
            self._connecting.add_done_callback(_discard)
        self._drop()
        self._wake_reader.close()
        self._wake_writer.close()

    def _disconnect(self, client: EndpointClient) -> None:
        # Closing with unread data resets the socket, and the broker may lose our last words.
        # It answers in order, so once this is acknowledged it has read them.
        answered = threading.Event()
        client.on_unsubscribe = lambda *_: answered.set()
        client.unsubscribe(self._filters[0])
        end_s = time.monotonic() + 1
        while not answered.is_set() and time.monotonic() < end_s and self._exchange(client, 0.1):
            pass
        client.disconnect()

    def _connect(self) -> None:
        if self._connecting is None:
            if time.monotonic() >= self._due_s:
                self._connecting = Future()
                # Name look-ups and handshakes block, and the owner has other work.
                threading.Thread(target=self._open, args=(self._connecting,), daemon=True).start()
        elif self._connecting.done():
            attempt, self._connecting = self._connecting, None
            try:
                self._client = attempt.result()
                self._due_s = time.monotonic() + _HANDSHAKE_S
            except ssl.SSLCertVerificationError as error:
                fault = Fault(
                    "certificate",
                    f"cannot trust the certificate of {self.endpoint}: {error.verify_message}",
                    "check ca_file, the host name in the URL and this machine's date",
                )
                self._fail(fault, lasting=error.verify_code not in _DATE_ERRORS)
            except WebsocketConnectionError:
                cause = f"the broker at {self.endpoint} did not accept the WebSocket"
                fix = "check the URL's path, and whether that port wants ws://, wss:// or mqtt://"
                self._fail(Fault("handshake", cause, fix))
            except Exception as error:
                why = getattr(error, "strerror", None) or error
                cause = f"cannot reach the broker at {self.endpoint}: {why}"
                self._fail(
                    Fault("no_broker", cause, "check that it runs and that --broker is right")
                )

    def _open(self, attempt: Future[EndpointClient]) -> None:
        try:
            client = EndpointClient(self.endpoint, self._client_id)
            client.max_inflight_messages_set(0)
            client.max_queued_messages_set(_MAX_UNACKNOWLEDGED)
            client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
            client.on_message = self._on_message
            if self._will:
                client.will_set(self._will.topic, self._will.payload, 1, self._will.retained)
            client.connect(self.endpoint.host, self.endpoint.port, _KEEPALIVE_S)
            attempt.set_result(client)
        except Exception as error:
            attempt.set_exception(error)
        self.wake()

    def _exchange(self, client: EndpointClient, timeout_s: float) -> bool:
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

    def _wait(self, client: EndpointClient | None, timeout_s: float) -> None:
        poller = select.poll()
        poller.register(self._wake_reader, select.POLLIN)
        if client is not None:
            stream = client.socket()
            if stream is None or client.has_unread():
                return
            poller.register(stream, select.POLLIN | (select.POLLOUT if client.want_write() else 0))
        if any(fd == self._wake_reader.fileno() for fd, _ in poller.poll(max(timeout_s, 0) * 1000)):
            self._wake_reader.recv(4096)

    def _check(self, alive: bool) -> None:
        if self._refusal:
            self._fail(self._refusal, lasting=True)
        elif self.connected and not alive:
            self._fail(Fault("no_broker", f"lost the broker at {self.endpoint}"))
        elif not self.connected and (not alive or time.monotonic() > self._due_s):
            cause = f"the broker at {self.endpoint} did not accept the connection"
            fix = (
                "check whether that port wants mqtt:// or mqtts://, ws:// or wss://, and a client "
                "certificate (cert_file)"
            )
            self._fail(Fault("handshake", cause, fix))

    def _fail(self, fault: Fault, *, lasting: bool = False) -> None:
        self._drop()
        self.fault = fault
        # What has worked before is tried for ever: nobody may be there to restart it.
        if lasting and not self.connections:
            raise LinkError.of(fault)
        if not self._quiet:
            self._throttle.warn((self.connections, fault), f"{fault}. Trying again")
        self._due_s = time.monotonic() + self._backoff.next_s()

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
            self._refusal = Fault(
                "login",
                f"the broker at {self.endpoint} refused the login",
                "check username, and password_file or BANDWATCH_PASSWORD, or the client "
                "certificate",
            )

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, codes: list[ReasonCode], *____: Any
    ) -> None:
        # Only the first filter is vital.
        if codes[0].is_failure:
            cause = f"the broker at {self.endpoint} refused a subscription to {self._filters[0]}"
            self._refusal = Fault("acl", cause, "allow it in the broker's ACL")
            return
        self.connected, self.fault = True, None
        self._backoff.reset()
        self.connections += 1
        if not self._quiet:
            _log.info("connected to %s", self.endpoint)

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            self._inbox.append(Message(message.topic, bytes(message.payload), message.retain))


def _discard(attempt: Future[EndpointClient]) -> None:
    if attempt.exception() is None and (stream := attempt.result().socket()):
        stream.close()

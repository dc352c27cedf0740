"""paho's client, set up for one endpoint."""

import socket
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from bandwatch.addresses import Address
from bandwatch.link.endpoint import Endpoint


class EndpointClient(Client):
    """A client with the endpoint's transport, TLS and login, which never reconnects by itself."""

    def __init__(self, endpoint: Endpoint, client_id: str) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            transport="websockets" if endpoint.path else "tcp",
            reconnect_on_failure=False,
        )
        if endpoint.path:
            # paho leaves the brackets off an IPv6 address.
            host = {"Host": str(Address(endpoint.host, endpoint.port))}
            self.ws_set_options(endpoint.path, host if ":" in endpoint.host else None)
        if endpoint.username:
            self.username_pw_set(endpoint.username, endpoint.password)
        if endpoint.tls:
            self.tls_set_context(endpoint.tls)

    def has_unread(self) -> bool:
        """Whether TLS holds data that polling the socket cannot see, under a WebSocket or not."""
        pending = getattr(self.socket(), "pending", None)
        return bool(pending and pending())

    def _create_socket_connection(self) -> socket.socket:
        stream = super()._create_socket_connection()
        # Otherwise a heartbeat waits behind a report, which reads as a clock offset.
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return stream

    def _sock_send(self, buf: Any) -> int:
        # paho's WebSocket returns 0 for a frame that is partly sent, and wants the same data again.
        # Its client drops the packet on a 0, which garbles the stream, but keeps it on this error.
        if sent := super()._sock_send(buf):
            return sent
        raise BlockingIOError

"""Limits on connections. Uvicorn alone keeps a silent or stalled client for ever."""

import asyncio
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol

MAX_CONNECTIONS = 256
STALL_S = 30.0


class BoundedProtocol(H11Protocol):
    """Drops a client that for `STALL_S` neither finishes a request nor reads its answer."""

    _timer: asyncio.TimerHandle | None = None
    _moved_s = 0.0

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._restart_timer()
        peers = [
            peer
            for peer in self.connections
            if isinstance(peer, BoundedProtocol) and not peer.transport.is_closing()
        ]
        if len(peers) > MAX_CONNECTIONS:
            # The longest wait gives way, so idle sockets cannot lock everyone else out.
            waiting = [peer for peer in peers if peer._waits_for_client()]
            min(waiting, key=lambda peer: peer._moved_s).transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._timer:
            self._timer.cancel()
        super().connection_lost(exc)

    def on_response_complete(self) -> None:
        self._restart_timer()
        super().on_response_complete()

    def pause_writing(self) -> None:
        self._restart_timer()
        super().pause_writing()

    def _waits_for_client(self) -> bool:
        return self.cycle is None or self.cycle.response_complete or self.flow.write_paused

    def _restart_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._moved_s = self.loop.time()
        self._timer = self.loop.call_later(STALL_S, self._check)

    def _check(self) -> None:
        if self._waits_for_client():
            self.transport.abort()
        elif not self.transport.is_closing():
            self._restart_timer()

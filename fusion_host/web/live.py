"""The server's side of the pipe: one recent view of the host, shared by all requests."""

import asyncio
import math
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

from starlette.exceptions import HTTPException

from fusion_host.web.view import View

_FRESH_S = 0.25
_PATIENCE_S = 5.0


class Live:
    """Fetches views from the host, and only when a request needs one."""

    def __init__(self, pipe: Connection, on_host_gone: Callable[[], object]) -> None:
        self._pipe, self._on_host_gone = pipe, on_host_gone
        self._view: View | None = None
        self._got_s = -math.inf
        self._asked: asyncio.Future[None] | None = None
        threading.Thread(target=self._receive, daemon=True).start()

    async def view(self) -> View:
        if time.monotonic() - self._got_s > _FRESH_S:
            if self._asked is None or self._asked.done():
                self._asked = asyncio.get_running_loop().create_future()
                self._pipe.send_bytes(b"?")
            done, _ = await asyncio.wait([self._asked], timeout=_PATIENCE_S)
            if not done:
                raise HTTPException(503, "the host does not answer; see its log, or restart it")
        assert self._view is not None
        return self._view

    def _receive(self) -> None:
        try:
            while True:
                view = self._pipe.recv()
                assert self._asked is not None
                self._asked.get_loop().call_soon_threadsafe(self._take, view)
        finally:
            self._on_host_gone()

    def _take(self, view: View) -> None:
        assert self._asked is not None
        self._view, self._got_s = view, time.monotonic()
        self._asked.set_result(None)

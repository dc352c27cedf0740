"""The host's side of the web server: starts its process, answers it and restarts it."""

import contextlib
import importlib.util
import logging
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from typing import Self

from bandwatch.backoff import Backoff
from bandwatch.errors import InputError
from bandwatch.extras import how_to_install
from bandwatch.link.endpoint import PASSWORD_VARIABLE
from bandwatch.settings import Settings
from bandwatch.settings.web import split_http
from bandwatch.throttle import Throttle
from fusion_host.host import Host
from fusion_host.web.feed import Feed
from fusion_host.web.listener import TOKEN_VARIABLE, listen, read_token, url_of
from fusion_host.web.view import Setup

HOW_TO_INSTALL = how_to_install("web")
_EXTRA = ("plotly", "prometheus_client", "starlette", "uvicorn")
_WITHHELD = (PASSWORD_VARIABLE, TOKEN_VARIABLE, "NOTIFY_SOCKET")
_MIN_RESTART_S, _MAX_RESTART_S = 0.5, 30.0
# However many nodes and browsers there are, views take at most this share of the host's time.
_VIEW_SHARE = 0.05

_log = logging.getLogger(__name__)


def installed() -> bool:
    """Whether the `web` extra is there. The host itself imports none of it."""
    return all(importlib.util.find_spec(name) for name in _EXTRA)


class Site:
    """Runs the web server's process for a host.

    A context manager. It binds at once, so a bad address fails before the host starts.
    """

    def __init__(self, settings: Settings) -> None:
        assert settings.web.http is not None
        if not installed():
            raise InputError("--http needs the web extra", HOW_TO_INSTALL)
        token = read_token(settings.web)
        self._listener = listen(settings.web.http, guarded=token is not None)
        self.url = url_of(self._listener)
        self._settings = settings
        db, host_name = settings.fusion.db.absolute(), split_http(settings.web.http)[0]
        tiles = settings.web.tile_url, settings.web.tile_attribution
        self._setup = Setup(db, host_name, token, *tiles)
        self._closing, self._lock = threading.Event(), threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.close()

    @contextlib.contextmanager
    def serving(self, host: Host) -> Iterator[None]:
        """Enter before the host runs, and leave before it closes its log."""
        feed = Feed(host, self._settings)
        thread = threading.Thread(target=self._supervise, args=(feed,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            with self._lock:
                self._closing.set()
                if self._process:
                    # It only reads, so it has nothing to save.
                    self._process.kill()
            thread.join()

    def _supervise(self, feed: Feed) -> None:
        backoff = Backoff(_MIN_RESTART_S, _MAX_RESTART_S, healthy_s=_MAX_RESTART_S)
        throttle = Throttle(_log)
        while True:
            started_s, why = time.monotonic(), "it ended"
            try:
                self._run_once(feed)
            except Exception as error:
                why = f"{type(error).__name__}: {error}"
            if self._closing.wait(backoff.next_s(time.monotonic() - started_s)):
                return
            throttle.warn("web", f"restarting the web server ({why}); deciding goes on")

    def _run_once(self, feed: Feed) -> None:
        ours, theirs = socket.socketpair()
        with Connection(ours.detach()) as pipe:
            with theirs, self._lock:
                if self._closing.is_set():
                    return
                process = self._process = _spawn(self._listener.fileno(), theirs.fileno())
            try:
                with contextlib.suppress(EOFError, ConnectionError):
                    pipe.send(self._setup)
                    self._answer(pipe, feed)
            finally:
                process.kill()
                process.wait()

    def _answer(self, pipe: Connection, feed: Feed) -> None:
        while not self._closing.is_set():
            pipe.recv_bytes(1)
            before_s = time.thread_time()
            pipe.send(feed.view())
            self._closing.wait((time.thread_time() - before_s) / _VIEW_SHARE)


def _spawn(*descriptors: int) -> subprocess.Popen[bytes]:
    environment = {name: value for name, value in os.environ.items() if name not in _WITHHELD}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "fusion_host.web.server", *map(str, descriptors)],
        pass_fds=descriptors,
        env=environment | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        # Ctrl-C is for the host, which then ends this process.
        process_group=0,
    )

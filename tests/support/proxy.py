"""A TCP relay between two loopback ports, whose link a test can cut."""

import contextlib
import select
import socket
import threading


class Proxy:
    """Use it as a context manager, and connect to `url` in place of the broker."""

    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        self._peers = {}
        self._cut, self._reset, self._stop = (threading.Event() for _ in range(3))
        self._thread = threading.Thread(target=self._relay, daemon=True)

    def cut(self):
        """Swallow all traffic and tell neither end, as a dead radio link does."""
        self._cut.set()

    def mend(self):
        """Carry traffic again. The old connections have lost bytes, so they are closed."""
        self._reset.set()

    def _relay(self):
        while not self._stop.is_set():
            if self._reset.is_set():
                self._close_all()
                self._cut.clear()
                self._reset.clear()
            for stream in select.select([self._listener, *self._peers], [], [], 0.05)[0]:
                if stream is self._listener:
                    self._accept()
                elif stream in self._peers:
                    self._forward(stream)
        self._close_all()

    def _accept(self):
        near, _ = self._listener.accept()
        try:
            far = socket.create_connection(self._target)
        except OSError:
            near.close()
        else:
            self._peers |= {near: far, far: near}

    def _forward(self, stream):
        with contextlib.suppress(OSError):
            if data := stream.recv(65536):
                if not self._cut.is_set():
                    self._peers[stream].sendall(data)
                return
        self._close(stream)

    def _close(self, stream):
        peer = self._peers.pop(stream)
        del self._peers[peer]
        stream.close()
        peer.close()

    def _close_all(self):
        while self._peers:
            self._close(next(iter(self._peers)))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._listener.close()

"""A private broker on this machine, for the demo."""

import importlib.util
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from bandwatch.errors import LinkError

_LOOPBACK = "127.0.0.1"
_START_S = 30.0
_ATTEMPTS = 3
# iotcore's own Broker class lets its child write to our terminal and take our Ctrl-C.
# This child ends when its standard input closes, so it cannot outlive even a killed parent.
_SERVE = f"""
import os, sys, threading, iotcore
threading.Thread(target=lambda: (sys.stdin.read(), os._exit(0)), daemon=True).start()
iotcore.Broker(int(sys.argv[1]), "{_LOOPBACK}", max_payload_size=1 << 17).run_forever()
"""


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Run iotcore on a free loopback port, and yield its URL."""
    if importlib.util.find_spec("iotcore") is None:
        raise LinkError(
            "the embedded broker needs iotcore, which has no build for ARMv6",
            "run `pip install iotcore`, or use Mosquitto with `bandwatch node` and `fusion`",
        )
    # Another program may take the port between our look and the broker's start.
    for _ in range(_ATTEMPTS):
        port = _free_port()
        with subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE, str(port)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        ) as child:
            try:
                if _listens(child, port):
                    yield f"mqtt://{_LOOPBACK}:{port}"
                    return
            finally:
                child.kill()
    raise LinkError(
        "the embedded broker did not start", "try `pip install --force-reinstall iotcore`"
    )


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind((_LOOPBACK, 0))
        return probe.getsockname()[1]


def _listens(child: subprocess.Popen[bytes], port: int) -> bool:
    end_s = time.monotonic() + _START_S
    while child.poll() is None and time.monotonic() < end_s:
        with socket.socket() as probe:
            if probe.connect_ex((_LOOPBACK, port)) == 0:
                return True
        time.sleep(0.02)
    return False

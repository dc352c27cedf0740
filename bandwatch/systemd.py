"""Tell systemd that a service is ready and still making progress."""

import contextlib
import os
import socket


def notify_alive() -> None:
    """Call this from the main loop, so that a hang trips the watchdog. Idle outside systemd."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.setblocking(False)
        link.sendto(b"READY=1\nWATCHDOG=1", address)

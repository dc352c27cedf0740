"""The web server's process. Its arguments are the listening socket and the pipe to the host."""

import logging
import os
import socket
import sys
from multiprocessing.connection import Connection

import uvicorn

from fusion_host.web.app import make_app
from fusion_host.web.connections import BoundedProtocol
from fusion_host.web.live import Live

_NICENESS = 5


class _OneLine(logging.Formatter):
    """Formats the server's errors without a traceback."""

    def format(self, record: logging.LogRecord) -> str:
        cause = f": {record.exc_info[1]!r}" if record.exc_info else ""
        return f"warning: web server: {record.getMessage().strip()!a}{cause}"


def main() -> None:
    listener, pipe = socket.socket(fileno=int(sys.argv[1])), Connection(int(sys.argv[2]))
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine())
    # Below errors, a client could fill the journal with its bad requests.
    logging.basicConfig(level=logging.ERROR, handlers=[handler])
    try:
        setup = pipe.recv()
    except (EOFError, OSError):
        return
    config = uvicorn.Config(
        make_app(setup, Live(pipe, on_host_gone=lambda: os._exit(0))),
        http=BoundedProtocol,
        ws="none",
        loop="asyncio",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        backlog=128,
        timeout_graceful_shutdown=1,
    )
    os.nice(_NICENESS)
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    main()

"""Network addresses as people type them."""

import re
from contextlib import suppress
from typing import NamedTuple

from bandwatch.errors import InputError

LOOPBACK = "127.0.0.1"
MAX_PORT = 65_535
_ADDRESS = re.compile(
    r"(?:\[(?P<ipv6>[\w:.%-]{2,64})\]|(?P<name>[\w.-]{0,253}))(?::(?P<port>[0-9]{1,5}))?"
)


class Address(NamedTuple):
    """A host and a port, in the form that sockets take."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(
    text: str, *, form: str, default_port: int | None = None, listening: bool = False
) -> Address:
    """Read `HOST:PORT` or `[IPV6]:PORT`. An error shows `form`, as the text may hold a secret.

    For `listening`, a port alone means loopback, and port 0 picks a free one.
    """
    text = text.strip()
    match = _ADDRESS.fullmatch(f":{text}" if listening and text.isdecimal() else text)
    if match:
        host = match["ipv6"] or match["name"] or (LOOPBACK if listening else "")
        port = int(match["port"]) if match["port"] else default_port
        lowest = 0 if listening else 1
        if host and port is not None and lowest <= port <= MAX_PORT:
            with suppress(UnicodeError):
                host.encode("idna")
                return Address(host, port)
    ports = f"up to {MAX_PORT}, or 0 for a free one" if listening else f"from 1 to {MAX_PORT}"
    raise InputError(
        "the address is not usable",
        f"write it as {form}, with a port {ports}",
        code="address",
    )

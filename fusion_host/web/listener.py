"""From the `[web]` settings to a listening socket, and the token that guards it."""

import errno
import ipaddress
import os
import socket

from bandwatch.addresses import Address
from bandwatch.errors import InputError, LinkError
from bandwatch.files import read_text
from bandwatch.settings.web import Web, split_http

TOKEN_VARIABLE = "BANDWATCH_TOKEN"
_MIN_TOKEN, _MAX_TOKEN = 16, 256
_BACKLOG = 128
_MAKE_TOKEN = "make one with `openssl rand -hex 16`"
_REFUSALS = {
    errno.EADDRINUSE: ("the port is taken", "choose another, or port 0 for a free one"),
    errno.EADDRNOTAVAIL: ("this machine has no such address", "use 127.0.0.1 or one of its own"),
    errno.EACCES: ("only root may use a port under 1024", "choose a higher one"),
}


def read_token(web: Web) -> str | None:
    if web.token_file is not None:
        origin, token = str(web.token_file), read_text(web.token_file, limit_bytes=4096).strip()
    elif token := os.environ.get(TOKEN_VARIABLE, "").strip():
        origin = TOKEN_VARIABLE
    else:
        return None
    if not _MIN_TOKEN <= len(token) <= _MAX_TOKEN or not all("!" <= c <= "~" for c in token):
        raise InputError(
            f"{origin} must hold a token of {_MIN_TOKEN} to {_MAX_TOKEN} ASCII characters without "
            "spaces",
            f"{_MAKE_TOKEN}",
        )
    return token


def listen(address: str, *, guarded: bool) -> socket.socket:
    """Without a token to guard it, only a loopback address is bound."""
    host, port = split_http(address)
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"--http: no address is called {host!r}", "try 127.0.0.1") from None
    # IPv4 first, where most clients look for `localhost`.
    family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if not guarded and not is_loopback(str(place[0])):
        raise InputError(
            f"--http {address} can be reached from other machines, so it needs a token: "
            f"{_MAKE_TOKEN}, and give it with --token-file or in {TOKEN_VARIABLE}"
        )
    try:
        return socket.create_server(place, family=family, backlog=_BACKLOG)
    except OSError as error:
        why, fix = _REFUSALS.get(error.errno or 0, (error.strerror, "choose another address"))
        raise LinkError(f"cannot serve on {address}: {why}", fix) from error


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = socket.gethostname()
    return f"http://{Address(host, port)}/"


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False

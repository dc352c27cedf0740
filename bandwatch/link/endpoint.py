"""From the `[broker]` settings to an address, credentials and a TLS context."""

import os
import re
import ssl
from dataclasses import dataclass, field
from typing import NoReturn, Self
from urllib.parse import SplitResult, unquote, urlsplit

from bandwatch.addresses import Address, parse_address
from bandwatch.errors import InputError
from bandwatch.files import read_text
from bandwatch.settings.broker import Broker

PASSWORD_VARIABLE = "BANDWATCH_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_ENCRYPTED, _WEBSOCKETS = ("mqtts", "wss"), ("ws", "wss")
_USUAL_PATH = "/mqtt"
# Printable ASCII, as it goes into an HTTP request, but no @.
_PATH = re.compile(r"[!-?A-~]*")
_MAX_PASSWORD_BYTES = 4096


@dataclass(frozen=True)
class Endpoint:
    """Where the broker is, and how to log in to it."""

    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    path: str | None = field(default=None, repr=False)
    """Of a WebSocket, with its query, which may hold a token. None for plain MQTT."""

    @classmethod
    def of(cls, broker: Broker) -> Self:
        url, address = _split(broker.url)
        username = broker.username or unquote(url.username or "") or None
        password = _password(broker, url)
        if password and not username:
            raise InputError("a password needs a user", "set username under [broker]")
        encrypted = url.scheme in _ENCRYPTED
        if not encrypted and (broker.ca_file or broker.cert_file or broker.key_file):
            raise InputError(
                f"[broker] names TLS files, but {url.scheme}:// is not encrypted",
                f"use {url.scheme}s://",
            )
        tls = _tls(broker) if encrypted else None
        path = None
        if url.scheme in _WEBSOCKETS:
            path = (url.path or _USUAL_PATH) + (f"?{url.query}" if url.query else "")
        return cls(address.host.lower(), address.port, username, password, tls, path)

    def __str__(self) -> str:
        """The URL without its secrets."""
        scheme = ("ws" if self.path else "mqtt") + ("s" if self.tls else "")
        return f"{scheme}://{Address(self.host, self.port)}{(self.path or '').partition('?')[0]}"


def _split(text: str) -> tuple[SplitResult, Address]:
    try:
        url = urlsplit(text if "://" in text else f"mqtt://{text}")
        # An unescaped / ? or # in a password would make part of it pass for the host.
        if url.scheme in _WEBSOCKETS:
            plain = bool(_PATH.fullmatch(url.path + url.query))
        else:
            plain = url.path in ("", "/") and not url.query
        if url.scheme in _PORTS and plain and not url.fragment:
            place = url.netloc.rpartition("@")[2]
            return url, parse_address(
                place, form="HOST:PORT, like hub.local", default_port=_PORTS[url.scheme]
            )
    except ValueError:
        pass
    # The text is not repeated: it may hold a password.
    raise InputError(
        "the broker's URL must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT], or for a WebSocket "
        "ws://HOST[:PORT][/PATH] or wss://HOST[:PORT][/PATH]"
    )


def _password(broker: Broker, url: SplitResult) -> str | None:
    if broker.password_file is None:
        return os.environ.get(PASSWORD_VARIABLE) or unquote(url.password or "") or None
    password = read_text(broker.password_file, limit_bytes=_MAX_PASSWORD_BYTES).strip("\n")
    if not password or "\n" in password:
        raise InputError(f"{broker.password_file} must hold one line, the password")
    return password


def _tls(broker: Broker) -> ssl.SSLContext:
    def refuse_prompt() -> NoReturn:
        raise InputError("key_file is encrypted", "remove its passphrase with `openssl pkey`")

    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except OSError as error:
        raise InputError(
            f"cannot load ca_file {broker.ca_file}: {error.strerror}",
            "it must be the PEM certificate of the broker's authority",
        ) from error
    if broker.key_file and not broker.cert_file:
        raise InputError("key_file needs its certificate", "set cert_file under [broker]")
    if broker.cert_file:
        try:
            context.load_cert_chain(broker.cert_file, broker.key_file, refuse_prompt)
        except OSError as error:
            raise InputError(
                f"cannot load cert_file {broker.cert_file} and its key: {error.strerror}",
                "cert_file and key_file must be readable PEM files that belong together",
            ) from error
    return context

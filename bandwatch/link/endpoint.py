"""From the `[broker]` settings to an address, credentials and a TLS context."""

import os
import ssl
from dataclasses import dataclass, field
from typing import NoReturn, Self
from urllib.parse import SplitResult, unquote, urlsplit

from bandwatch.addresses import Address, parse_address
from bandwatch.errors import InputError
from bandwatch.files import read_text
from bandwatch.settings.broker import Broker

PASSWORD_VARIABLE = "BANDWATCH_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_PASSWORD_BYTES = 4096


@dataclass(frozen=True)
class Endpoint:
    """Where the broker is, and how to log in to it."""

    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def of(cls, broker: Broker) -> Self:
        url, address = _split(broker.url)
        username = broker.username or unquote(url.username or "") or None
        password = _password(broker, url)
        if password and not username:
            raise InputError("a password needs a user", "set username under [broker]")
        if url.scheme == "mqtt" and (broker.ca_file or broker.cert_file or broker.key_file):
            raise InputError(
                "[broker] names TLS files, but mqtt:// is not encrypted", "use mqtts://"
            )
        tls = _tls(broker) if url.scheme == "mqtts" else None
        return cls(address.host.lower(), address.port, username, password, tls)

    def __str__(self) -> str:
        """The URL without its secrets."""
        return f"{'mqtts' if self.tls else 'mqtt'}://{Address(self.host, self.port)}"


def _split(text: str) -> tuple[SplitResult, Address]:
    try:
        url = urlsplit(text if "://" in text else f"mqtt://{text}")
        # An unescaped / ? or # in a password would make part of it pass for the host.
        plain = url.path in ("", "/") and not url.query and not url.fragment
        if url.scheme in _PORTS and plain:
            place = url.netloc.rpartition("@")[2]
            return url, parse_address(
                place, form="HOST:PORT, like hub.local", default_port=_PORTS[url.scheme]
            )
    except ValueError:
        pass
    # The text is not repeated: it may hold a password.
    raise InputError("the broker's URL must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")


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

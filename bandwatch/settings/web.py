"""The host's web page, API and metrics: `[web]`."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

from bandwatch.errors import InputError
from bandwatch.settings.fields import FilePath, Section

_ADDRESS = re.compile(r"(?:(?:\[([\w:.%-]{2,64})\]|([\w.-]{0,253})):)?([0-9]{1,5})", re.ASCII)


def split_http(address: str) -> tuple[str, int]:
    """The host and the port. A port alone means loopback."""
    match = _ADDRESS.fullmatch(address.strip().removeprefix("http://").removesuffix("/"))
    if not match or int(match[3]) >= 2**16:
        raise InputError(
            "write the address as HOST:PORT, like 127.0.0.1:8080 or [::1]:8080, with a port up "
            "to 65535; port 0 picks a free one"
        )
    return match[1] or match[2] or "127.0.0.1", int(match[3])


def _checked(value: Any) -> Any:
    if value is None:
        return None
    split_http(str(value))
    return str(value)


class Web(Section):
    http: Annotated[str | None, BeforeValidator(_checked)] = None
    token_file: FilePath | None = None

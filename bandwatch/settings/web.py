"""The host's web page, API and metrics: `[web]`."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from bandwatch.addresses import Address, parse_address
from bandwatch.errors import InputError
from bandwatch.settings.fields import FilePath, Section

_TILE_EXAMPLE = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
# The host goes into the page's content security policy, so it may hold nothing else.
_TILE_HOST = re.compile(r"[a-z0-9-]+(\.[a-z0-9-]+)*(:\d{1,5})?", re.ASCII | re.IGNORECASE)


def split_http(address: str) -> Address:
    bare = address.strip().removeprefix("http://").removesuffix("/")
    return parse_address(bare, form="HOST:PORT, like 127.0.0.1:8080 or [::1]:8080", listening=True)


def _checked(value: Any) -> Any:
    if value is None:
        return None
    if not isinstance(value, str | int):
        raise InputError("expected HOST:PORT in quotes")
    split_http(str(value))
    return str(value)


def _tile_url(url: str | None) -> str | None:
    """An error never repeats the address, which may hold a key."""
    if url is None:
        return None
    if not (match := re.fullmatch(r"https?://([^/]*)/(.*)", url, re.IGNORECASE)):
        raise InputError(f"expected an address like {_TILE_EXAMPLE}")
    if not _TILE_HOST.fullmatch(match[1]):
        raise InputError("expected the name or IPv4 address of one host, with no {s} or login")
    if set(re.findall(r"\{(.*?)\}", match[2].replace("{-y}", "{y}"))) - {"r"} != set("zxy"):
        raise InputError("expected {z}, {x} and {y} in the address, and no other braces")
    return url


class Web(Section):
    """Where the web server listens, the token that guards it, and the map's background."""

    http: Annotated[str | None, BeforeValidator(_checked)] = Field(
        default=None, examples=['"127.0.0.1:8080"']
    )
    token_file: FilePath | None = None
    tile_url: Annotated[str | None, AfterValidator(_tile_url)] = Field(
        default=None, max_length=2000, repr=False, examples=[f'"{_TILE_EXAMPLE}"']
    )
    tile_attribution: str | None = Field(default=None, max_length=500)

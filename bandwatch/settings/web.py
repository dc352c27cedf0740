"""The host's web page, API and metrics: `[web]`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from bandwatch.addresses import Address, parse_address
from bandwatch.errors import InputError
from bandwatch.settings.fields import FilePath, Section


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


class Web(Section):
    """Where the web server listens, and the token that guards it."""

    http: Annotated[str | None, BeforeValidator(_checked)] = Field(
        default=None, examples=['"127.0.0.1:8080"']
    )
    token_file: FilePath | None = None

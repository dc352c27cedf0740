"""Names of networks, nodes and channels."""

from typing import Annotated

from pydantic import AfterValidator

from bandwatch.errors import InputError

MAX_NAME_LENGTH = 64


def check_name(name: str) -> str:
    """Accept any printable text that can stand as one level of an MQTT topic."""
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"a name needs 1 to {MAX_NAME_LENGTH} characters")
    if not name.isprintable() or "/" in name or "+" in name or "#" in name:
        raise InputError(f"the name {name!r} cannot hold /, +, # or control characters")
    return name


Name = Annotated[str, AfterValidator(check_name)]

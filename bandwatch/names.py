"""Names of networks, nodes and channels."""

from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator

from bandwatch.errors import InputError

MAX_NAME_LENGTH = 64


# Every report repeats two names.
@lru_cache(maxsize=4096)
def check_name(name: str) -> str:
    """Accept any printable text that can stand as one level of an MQTT topic."""
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"a name needs 1 to {MAX_NAME_LENGTH} characters")
    if "/" in name or "+" in name or "#" in name:
        raise InputError(f"the name {name!r} cannot hold /, + or #")
    if not name.isprintable():
        hidden = next(character for character in name if not character.isprintable())
        raise InputError(f"the name {name!r} holds the invisible U+{ord(hidden):04X}", "remove it")
    return name


Name = Annotated[str, AfterValidator(check_name)]

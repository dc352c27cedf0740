"""The network's shared key. No message here may repeat it."""

import os
from pathlib import Path

from bandwatch.errors import InputError
from bandwatch.files import read_text

KEY_VARIABLE = "BANDWATCH_CONSENSUS_KEY"
MIN_KEY_LENGTH = 32
_MAX_FILE_BYTES = 4096
_HOW = "make one with `openssl rand -hex 32` and give the same one to every node"


def load_key(key_file: Path | None) -> bytes:
    """From the file if one is named, else from the environment."""
    if key_file:
        text, origin = read_text(key_file, limit_bytes=_MAX_FILE_BYTES), str(key_file)
    elif KEY_VARIABLE in os.environ:
        text, origin = os.environ[KEY_VARIABLE], KEY_VARIABLE
    else:
        raise InputError(
            "consensus needs a shared key, in the file named by consensus.key_file or in "
            f"{KEY_VARIABLE}",
            f"{_HOW}",
        )
    text = text.lstrip("\ufeff").strip()
    if len(text) < MIN_KEY_LENGTH:
        raise InputError(f"the key in {origin} is under {MIN_KEY_LENGTH} characters", f"{_HOW}")
    return text.encode(errors="surrogateescape")

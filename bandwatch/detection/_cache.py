"""Keeps simulated tails on disk. Any fault here only costs a new simulation."""

import contextlib
import hashlib
import json
import logging
import os
import uuid
from pathlib import Path

import numpy as np
import platformdirs

from bandwatch.arrays import Floats
from bandwatch.detection._checks import Fading
from bandwatch.detection._monte_carlo import ROOTS

# Raise this with any change to what the simulation returns.
_VERSION = 1
_MAX_BYTES = 8192

_log = logging.getLogger(__name__)


def entry_name(m: float, windows: int, fading: Fading) -> str:
    return f"null-v{_VERSION}-{fading}-m{m!r}-l{windows}.json"


def load(name: str) -> Floats | None:
    """The stored tails, or None unless the file is whole and was written under this name."""
    try:
        path = _folder() / name
        if not path.is_file():
            return None
        with path.open("rb") as file:
            stored = file.read(_MAX_BYTES)
        tails = np.array(json.loads(stored)["tails"], dtype=np.float64)
        if tails.shape == ROOTS.shape and stored == _encode(name, tails):
            return tails
    except (OSError, ValueError, TypeError, KeyError, OverflowError, RuntimeError):
        pass
    _log.info("ignoring the unusable threshold cache entry %s", name)
    return None


def store(name: str, tails: Floats) -> None:
    draft = None
    try:
        folder = _folder()
        folder.mkdir(parents=True, exist_ok=True)
        # Renamed into place, so that no other process or thread reads half a file.
        draft = folder / f".{uuid.uuid4().hex}.tmp"
        draft.write_bytes(_encode(name, tails))
        draft.replace(folder / name)
    except (OSError, RuntimeError) as error:
        _log.info("thresholds are not cached (%s); set BANDWATCH_CACHE_DIR to keep them", error)
        if draft:
            with contextlib.suppress(OSError):
                draft.unlink()


def _folder() -> Path:
    return Path(os.environ.get("BANDWATCH_CACHE_DIR") or platformdirs.user_cache_dir("bandwatch"))


def _encode(name: str, tails: Floats) -> bytes:
    content = {"name": name, "tails": tails.tolist()}
    digest = hashlib.sha256(json.dumps(content).encode()).hexdigest()
    return json.dumps(content | {"sha256": digest}).encode()

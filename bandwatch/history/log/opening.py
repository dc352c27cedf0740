"""Opens a service's log, also on a disk that the log has filled."""

import contextlib
import logging
import os
import shutil
import sqlite3
from pathlib import Path

from bandwatch.history.log import files
from bandwatch.history.log.retention import is_too_large, make_smaller
from bandwatch.history.log.schema import explained, version_of
from bandwatch.history.log.writer import Log
from bandwatch.settings.fusion import Fusion

# Deleting needs room for a journal, and so does finishing the one that a full disk left behind.
_RESERVE_BYTES = 2 * files.MAX_JOURNAL_BYTES
_LEAST_ROOM_BYTES = 1_000_000

_log = logging.getLogger(__name__)


def open_log(fusion: Fusion, network: str, now_s: float) -> Log:
    """On a full disk, first bring the log within `max_db_mb`."""
    path, reserve = fusion.db, files.beside(fusion.db, ".reserve")
    if path.is_file() and _free_bytes(path) < _RESERVE_BYTES:
        with contextlib.ExitStack() as stack, explained(path):
            files.lock(path, stack)
            with contextlib.suppress(OSError):
                reserve.unlink()
            db = stack.enter_context(contextlib.closing(sqlite3.connect(path.absolute())))
            _make_room(db, fusion, network, now_s)
    log = Log(path, network)
    if not reserve.exists():
        with contextlib.suppress(OSError), reserve.open("wb") as file:
            os.posix_fallocate(file.fileno(), 0, min(_RESERVE_BYTES, _free_bytes(path) // 3))
    return log


def _make_room(db: sqlite3.Connection, fusion: Fusion, network: str, now_s: float) -> None:
    # In this mode SQLite needs no shared-memory file.
    db.execute("PRAGMA locking_mode = EXCLUSIVE")
    if not version_of(db, fusion.db) or not is_too_large(db, fusion):
        return
    if db.execute("SELECT 1 FROM meta WHERE key = 'network' AND value != ?", (network,)).fetchone():
        return
    _log.warning("the disk is full, so the log is cut to %g MB before the start", fusion.max_db_mb)
    db.execute("PRAGMA journal_mode = DELETE")
    more = True
    while more:
        # With no room at all the journal stays in memory, until the first pages are given back.
        roomy = _free_bytes(fusion.db) >= _LEAST_ROOM_BYTES
        db.execute(f"PRAGMA journal_mode = {'DELETE' if roomy else 'MEMORY'}")
        with db:
            more = make_smaller(db, fusion, now_s)
        db.executescript("PRAGMA incremental_vacuum(100)")


def _free_bytes(path: Path) -> int:
    return shutil.disk_usage(path.resolve().parent).free

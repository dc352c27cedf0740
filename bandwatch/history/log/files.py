"""The log's files on disk: its lock, its journal, and what other programs may do to them."""

import contextlib
import fcntl
import logging
import os
import sqlite3
from pathlib import Path

from bandwatch.errors import Fault, StorageError
from bandwatch.history.log.schema import UNWRITABLE

MAX_JOURNAL_BYTES = 4_000_000
"""SQLite cuts its journal back to this whenever no reader is in the way."""
_LONG_JOURNAL_BYTES = 4 * MAX_JOURNAL_BYTES

_log = logging.getLogger(__name__)


def beside(path: Path, ending: str) -> Path:
    return Path(f"{path.resolve()}{ending}")


def lock(path: Path, stack: contextlib.ExitStack) -> None:
    """Become the log's only writer, until `stack` closes."""
    if path.is_dir():
        raise StorageError(f"{path} is a folder", "give --db the name of a file")
    # A file of its own: closing a second handle on the log would drop SQLite's locks.
    lock_path = beside(path, ".lock")
    try:
        lock_path.parent.mkdir(parents=True, exist_ok=True)
        fcntl.flock(stack.enter_context(lock_path.open("ab")), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise StorageError(
            f"another host is writing to {path}", "stop it, or give this one its own --db"
        ) from None
    except OSError as error:
        raise StorageError(
            f"cannot write the log {path}: {error.strerror}", "give another --db", code=UNWRITABLE
        ) from error


def leave_to_its_reader(db: sqlite3.Connection, path: Path) -> None:
    """Put a copy in the log's place, and close `db`. The reader goes on with the original.

    A log at rest has no journal, so that anyone can read it. But then one open query locks out
    every writer.
    """
    if beside(path, "-journal").exists():
        raise StorageError(f"another program is writing to {path}", "close it")
    _log.warning("a reader holds %s open, so the host goes on with a copy in its place", path)
    copy = beside(path, ".copy")
    try:
        copy.unlink(missing_ok=True)
        with contextlib.closing(sqlite3.connect(copy)) as target:
            # The read comes first, as a backup would wait for ever for a writer.
            db.executescript("BEGIN; SELECT count(*) FROM sqlite_master;")
            db.backup(target)
        db.close()
        copy.chmod(path.stat().st_mode)
        copy.replace(path.resolve())
    except OSError as error:
        cause = f"cannot copy {path}, which a reader holds open: {error.strerror}"
        raise StorageError(cause, "close that reader") from error
    finally:
        with contextlib.suppress(OSError):
            copy.unlink()


class FileWatch:
    """Notices a log that is deleted, replaced or truncated. SQLite would write on into nothing."""

    def __init__(self, path: Path, db: sqlite3.Connection) -> None:
        self._path, self._db = path, db
        self._files = (path.resolve(), beside(path, "-wal"))
        self._seen = [_stat(file) for file in self._files]

    def check(self) -> None:
        """Raises StorageError, after which nothing more may be written."""
        found = [_stat(file) for file in self._files]
        for file, before, now in zip(self._files, self._seen, found, strict=True):
            if before and (now is None or now.st_ino != before.st_ino):
                raise self._error(f"{file.name} was deleted or replaced")
        (size, journal), (last_size, last_journal) = (
            [stat.st_size if stat else 0 for stat in stats] for stats in (found, self._seen)
        )
        cut = size < last_size and size < self._size_bytes()
        if cut or (journal < min(last_journal, MAX_JOURNAL_BYTES) and not self._checkpointed()):
            # What is left would stop every later start, and may still be of use to someone.
            with contextlib.suppress(OSError):
                for file, ending in zip(self._files, ("", "-wal"), strict=True):
                    file.replace(beside(self._path, f".damaged{ending}"))
            raise self._error(f"it was truncated, and is now {self._path.name}.damaged")
        self._seen = found

    def journal_fault(self) -> Fault | None:
        journal = self._seen[1]
        if journal is None or journal.st_size < _LONG_JOURNAL_BYTES:
            return None
        return Fault(
            "journal_growing",
            f"the log's journal has grown to {journal.st_size / 1e6:,.0f} MB, as a reader holds a "
            "query open",
            f"close the program that reads {self._path}",
        )

    def _checkpointed(self) -> bool:
        """Whether a shorter journal is the work of another program's checkpoint."""
        try:
            return self._db.execute("PRAGMA wal_checkpoint").fetchone()[1] == 0
        except sqlite3.Error:
            return False

    def _size_bytes(self) -> float:
        """What the file must hold. Retention makes it shrink, but never below that."""
        try:
            sizes = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            return self._db.execute(sizes).fetchone()[0] or float("inf")
        except sqlite3.Error:
            return float("inf")

    def _error(self, what: str) -> StorageError:
        return StorageError(
            f"the log {self._path} changed under its writer: {what}",
            "start again to open a new log; the nodes still have what got no receipt",
            code="log_lost",
        )


def _stat(file: Path) -> os.stat_result | None:
    try:
        return file.stat()
    except OSError:
        return None

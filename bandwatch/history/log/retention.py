"""Keeps the log within its age and size, a small step at a time so that deciding goes on."""

import sqlite3
from typing import NamedTuple

from bandwatch.history.log.schema import explained
from bandwatch.history.log.writer import Log
from bandwatch.messages import Profile
from bandwatch.settings.fusion import Fusion

_STEP_ROWS = 2000
# Reports take most of the room, so in a full log they reach back a tenth as far as decisions.
_REPORT_SHARE = 0.1


class _Oldest(NamedTuple):
    """The first epoch that a table still holds."""

    start_s: float
    series_id: int
    epoch_s: float


def prune(log: Log, fusion: Fusion, now_s: float) -> bool:
    """Delete some of what is too old or too much. True if there may be more."""
    db = log.db
    with explained(log.path), db:
        (newest_s,) = db.execute("SELECT max(start_s) FROM decisions").fetchone()
        if newest_s is None:
            return False
        # Counting from the newest decision keeps a wrong clock from wiping the log.
        newest_s = min(newest_s, now_s)
        cutoff_s = newest_s - fusion.keep_days * 86_400
        # Some slack, so that a steady log is pruned in lumps and not with every decision.
        overdue_s = cutoff_s - min(fusion.keep_days * 864, 3600)
        reports, decisions = _oldest(db, "reports"), _oldest(db, "decisions")
        assert decisions is not None
        if reports and reports.start_s < overdue_s:
            _delete(db, "reports", reports, cutoff_s)
        elif decisions.start_s < overdue_s:
            _delete_decisions(log, decisions, cutoff_s)
        elif _pages(db, "page_count") - _pages(db, "freelist_count") <= _limit_pages(db, fusion):
            return _shrink(db, fusion)
        elif reports and newest_s - reports.start_s > _REPORT_SHARE * (
            newest_s - decisions.start_s
        ):
            _delete(db, "reports", reports, (reports.start_s + newest_s) / 2)
        else:
            _delete_decisions(log, decisions, (decisions.start_s + newest_s) / 2)
    return True


def _oldest(db: sqlite3.Connection, table: str) -> _Oldest | None:
    rows = db.execute(
        f"SELECT id, profile, (SELECT min(epoch) FROM {table} WHERE series = id) FROM series"
    )
    found = []
    for series_id, text, epoch in rows:
        if epoch is not None:
            profile = Profile.model_validate_json(text)
            found.append(_Oldest(profile.start_s(epoch), series_id, profile.epoch_s))
    return min(found, default=None)


def _delete(db: sqlite3.Connection, table: str, oldest: _Oldest, before_s: float) -> int:
    """Delete a series' first epochs, at least one. Returns the last of them."""
    (last,) = db.execute(
        f"SELECT max(epoch) FROM (SELECT epoch FROM {table} WHERE series = ? AND epoch <= ?"
        f" ORDER BY epoch LIMIT {_STEP_ROWS})",
        (oldest.series_id, max(before_s / oldest.epoch_s, oldest.start_s / oldest.epoch_s + 0.5)),
    ).fetchone()
    db.execute(f"DELETE FROM {table} WHERE series = ? AND epoch <= ?", (oldest.series_id, last))
    return last


def _delete_decisions(log: Log, oldest: _Oldest, before_s: float) -> None:
    db = log.db
    # A report resent for a deleted epoch must not bring it back with another decision.
    first_epoch = _delete(db, "decisions", oldest, before_s) + 1
    db.execute("UPDATE series SET first_epoch = ? WHERE id = ?", (first_epoch, oldest.series_id))
    db.execute(
        "DELETE FROM hours WHERE start_s <= ? AND NOT occupied + idle + unknown", (before_s,)
    )
    db.execute(
        "DELETE FROM events WHERE series = ? AND last_epoch < ? AND end_s IS NOT NULL",
        (oldest.series_id, first_epoch),
    )
    if series := log.in_use(oldest.series_id):
        series.first_epoch = first_epoch
        return
    db.execute(
        "DELETE FROM series WHERE id = :id"
        " AND NOT EXISTS (SELECT 1 FROM decisions WHERE series = :id)"
        " AND NOT EXISTS (SELECT 1 FROM reports WHERE series = :id)"
        " AND NOT EXISTS (SELECT 1 FROM events WHERE series = :id)"
        " AND NOT EXISTS (SELECT 1 FROM ungrouped WHERE series = :id)",
        {"id": oldest.series_id},
    )
    db.execute("DELETE FROM regulars WHERE series NOT IN (SELECT id FROM series)")


def _shrink(db: sqlite3.Connection, fusion: Fusion) -> bool:
    """Give free pages back to the disk if the file is over its limit. Others are reused."""
    pages = _pages(db, "page_count")
    if pages > _limit_pages(db, fusion):
        db.executescript("PRAGMA incremental_vacuum(500)")
    return _pages(db, "page_count") < pages


def _limit_pages(db: sqlite3.Connection, fusion: Fusion) -> float:
    return fusion.max_db_mb * 1e6 / _pages(db, "page_size")


def _pages(db: sqlite3.Connection, pragma: str) -> int:
    return db.execute(f"PRAGMA {pragma}").fetchone()[0]

"""Keeps the log within its age and size, a small step at a time so that deciding goes on."""

import math
import sqlite3
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from bandwatch.history.log import fixes
from bandwatch.history.log.tallies import TallyTable
from bandwatch.history.log.writer import Log
from bandwatch.history.series import Series
from bandwatch.messages import Profile
from bandwatch.settings.fusion import Fusion
from bandwatch.units import DAY_S, HOUR_S

_STEP_ROWS = 2000
# Reports take most of the room, so in a full log they reach back a tenth as far as decisions.
_REPORT_SHARE = 0.1
# A gap counts as up to this many times the history after it: enough for a host that runs an hour
# a day.
_GAP_TRUST = 24
_PROBES = 500
# Emissions may take about a quarter of the log, at some 200 bytes each.
_EMISSIONS_PER_MB = 1250
# Tallies may take about a fifth of the log, at some 200 bytes each.
_TALLIES_PER_MB = 1000

_profile = lru_cache(maxsize=4096)(Profile.model_validate_json)
_InUse = Callable[[int], Series | None]


class _Oldest(NamedTuple):
    """The first epoch that a table still holds."""

    start_s: float
    series_id: int
    epoch: int
    channel: str
    profile: Profile


def prune(log: Log, fusion: Fusion, now_s: float) -> bool:
    """Delete some of what is too old or too much. True if there may be more."""
    with log.transaction():
        return (
            _limit_emissions(log.db, fusion)
            or _limit_tallies(log.db, fusion)
            or _delete_old_tallies(log.db, fusion.keep_days * DAY_S, now_s)
            or fixes.FixTable(log.db).limit(fusion.max_db_mb)
            or _make_younger(log, fusion, now_s)
            or make_smaller(log.db, fusion, now_s, log.in_use)
        )


def is_too_large(db: sqlite3.Connection, fusion: Fusion) -> bool:
    return _pages(db, "page_count") > _limit_pages(db, fusion)


def make_smaller(
    db: sqlite3.Connection, fusion: Fusion, now_s: float, in_use: _InUse = lambda _: None
) -> bool:
    """Take one step towards `max_db_mb`. True if there may be more to do."""
    if _pages(db, "page_count") - _pages(db, "freelist_count") <= _limit_pages(db, fusion):
        return _shrink(db, fusion)
    reports, decisions = _oldest(db, "reports", now_s), _oldest(db, "decisions", now_s)
    if decisions is None:
        return _delete_held(db, math.inf)
    newest_s = _last_by(db, max(now_s, decisions.start_s)) or 0.0
    if reports and newest_s - reports.start_s > _REPORT_SHARE * (newest_s - decisions.start_s):
        _delete(db, "reports", reports, (reports.start_s + newest_s) / 2)
    # Held reports go once the used ones of their time have gone.
    elif not _delete_held(db, reports.start_s if reports else math.inf):
        last = _last_to_delete(db, "decisions", decisions, (decisions.start_s + newest_s) / 2)
        # They go before their time, so their hours are kept for reports of occupancy.
        epochs = range(decisions.epoch, last + 1)
        TallyTable(db).keep(decisions.series_id, decisions.channel, decisions.profile, epochs)
        _delete_decisions(db, decisions, (decisions.start_s + newest_s) / 2, in_use)
    return True


def _limit_emissions(db: sqlite3.Connection, fusion: Fusion) -> bool:
    """A crowded band must not push the decisions out of the log."""
    kept = round(fusion.max_db_mb * _EMISSIONS_PER_MB)
    return _delete_emissions(db, "id <= (SELECT max(id) FROM emissions) - ?", kept)


def _limit_tallies(db: sqlite3.Connection, fusion: Fusion) -> bool:
    kept = round(fusion.max_db_mb * _TALLIES_PER_MB)
    over = "SELECT id FROM tallies WHERE id <= (SELECT max(id) FROM tallies) - ? LIMIT ?"
    return db.execute(f"DELETE FROM tallies WHERE id IN ({over})", (kept, _STEP_ROWS)).rowcount > 0


def _delete_old_tallies(db: sqlite3.Connection, keep_s: float, now_s: float) -> bool:
    """Their age counts back from the oldest decision, which a wrong clock cannot move."""
    first = db.execute("SELECT start_s FROM tallies ORDER BY id LIMIT 1").fetchone()
    if first is None or first[0] > now_s - keep_s - HOUR_S:
        return False
    (oldest_s,) = db.execute("SELECT min(start_s) FROM decisions").fetchone()
    before_s = min(oldest_s or -math.inf, now_s) - keep_s - HOUR_S
    some = f"SELECT id FROM tallies ORDER BY id LIMIT {_STEP_ROWS}"
    where = f"id IN ({some}) AND start_s < ?"
    return db.execute(f"DELETE FROM tallies WHERE {where}", (before_s,)).rowcount > 0


def _delete_emissions(db: sqlite3.Connection, where: str, value: float) -> bool:
    if _pages(db, "user_version") < 3:
        return False
    some = f"SELECT id FROM emissions WHERE {where} AND ended LIMIT {_STEP_ROWS}"
    return db.execute(f"DELETE FROM emissions WHERE id IN ({some})", (value,)).rowcount > 0


def _make_younger(log: Log, fusion: Fusion, now_s: float) -> bool:
    db, keep_s = log.db, fusion.keep_days * DAY_S
    reports, decisions = _oldest(db, "reports", now_s), _oldest(db, "decisions", now_s)
    # Some slack, so that a steady log is pruned in lumps and not with every decision.
    slack_s = min(keep_s / 100, 3600)
    if decisions is None or min(decisions, reports or decisions).start_s > now_s - keep_s - slack_s:
        return False
    cutoff_s = _cutoff_s(db, keep_s, now_s)
    if reports and reports.start_s < cutoff_s - slack_s:
        _delete(db, "reports", reports, cutoff_s)
    elif decisions.start_s >= cutoff_s - slack_s:
        return False
    elif not _delete_held(db, cutoff_s):
        _delete_decisions(db, decisions, cutoff_s, log.in_use)
    return True


def _cutoff_s(db: sqlite3.Connection, keep_s: float, now_s: float) -> float:
    """The time that lies `keep_s` back, by the log's own history and not by the clock's word.

    A long gap in the decisions may be a clock that leapt. So it counts as at most a day, and that
    only once decisions have gone on for a while after it.
    """
    time_s, aged_s, step_s = _last_by(db, now_s), 0.0, max(keep_s / _PROBES, 0.001)
    while time_s is not None and (before_s := _last_by(db, time_s - step_s)) is not None:
        after = "SELECT start_s, duration_s FROM decisions WHERE start_s > ? ORDER BY 1 LIMIT 1"
        first_s, epoch_s = db.execute(after, (before_s,)).fetchone()
        aged_s += time_s - first_s
        if aged_s >= keep_s:
            return first_s + aged_s - keep_s
        gap_s = first_s - before_s
        short = gap_s <= max(min(keep_s / 20, 3600), 2 * epoch_s)
        aged_s += gap_s if short else min(gap_s, DAY_S, _GAP_TRUST * aged_s)
        if aged_s >= keep_s:
            return min(before_s + aged_s - keep_s, first_s)
        time_s = before_s
    return -math.inf


def _last_by(db: sqlite3.Connection, time_s: float) -> float | None:
    return db.execute(
        "SELECT max(start_s) FROM decisions WHERE start_s <= ?", (time_s,)
    ).fetchone()[0]


def _oldest(db: sqlite3.Connection, table: str, now_s: float) -> _Oldest | None:
    """A channel's stretches go in the order that they were made, however a clock dated them."""
    rows = db.execute(
        f"SELECT id, channel, profile, (SELECT min(epoch) FROM {table} WHERE series = id)"
        " FROM series ORDER BY id"
    )
    found: dict[str, _Oldest] = {}
    for series_id, channel, text, epoch in rows:
        # A stretch that is dated in the future must not keep the later ones for ever.
        if epoch is not None and (channel not in found or found[channel].start_s > now_s):
            profile = _profile(text)
            oldest = _Oldest(profile.start_s(epoch), series_id, epoch, channel, profile)
            found[channel] = min(oldest, found.get(channel, oldest))
    return min(found.values(), default=None)


def _delete_held(db: sqlite3.Connection, before_s: float) -> bool:
    if _pages(db, "user_version") < 2:
        return False
    first = f"SELECT id FROM held ORDER BY id LIMIT {_STEP_ROWS}"
    deleted = db.execute(f"DELETE FROM held WHERE id IN ({first}) AND held_s < ?", (before_s,))
    return deleted.rowcount > 0


def _last_to_delete(db: sqlite3.Connection, table: str, oldest: _Oldest, before_s: float) -> int:
    """One step deletes a series' first epochs, and at least one."""
    return db.execute(
        f"SELECT max(epoch) FROM (SELECT epoch FROM {table} WHERE series = ? AND epoch <= ?"
        f" ORDER BY epoch LIMIT {_STEP_ROWS})",
        (oldest.series_id, max(oldest.profile.epoch_at(before_s), oldest.epoch)),
    ).fetchone()[0]


def _delete(db: sqlite3.Connection, table: str, oldest: _Oldest, before_s: float) -> int:
    """Returns the last epoch that it deleted."""
    last = _last_to_delete(db, table, oldest, before_s)
    with_uses = table == "decisions" and _pages(db, "user_version") >= 3
    for each in (table, "uses") if with_uses else (table,):
        db.execute(f"DELETE FROM {each} WHERE series = ? AND epoch <= ?", (oldest.series_id, last))
    return last


def _delete_decisions(
    db: sqlite3.Connection, oldest: _Oldest, before_s: float, in_use: _InUse
) -> None:
    # A report resent for a deleted epoch must not bring it back with another decision.
    first_epoch = _delete(db, "decisions", oldest, before_s) + 1
    end_s = oldest.profile.start_s(first_epoch)
    while _delete_emissions(db, "start_s < ?1 AND start_s + duration_s < ?1", end_s):
        pass
    db.execute("UPDATE series SET first_epoch = ? WHERE id = ?", (first_epoch, oldest.series_id))
    db.execute(
        "DELETE FROM hours WHERE start_s <= ? AND NOT occupied + idle + unknown", (before_s,)
    )
    db.execute(
        "DELETE FROM events WHERE series = ? AND last_epoch < ? AND end_s IS NOT NULL",
        (oldest.series_id, first_epoch),
    )
    if _pages(db, "user_version") >= fixes.FIRST_VERSION:
        fixes.FixTable(db).forget(oldest.profile.start_s(first_epoch))
    if series := in_use(oldest.series_id):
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

"""The log's tables and their version."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bandwatch.errors import StorageError

APPLICATION_ID = int.from_bytes(b"BNDW")
DECISION_COLUMNS = (
    "epoch",
    "start_s",
    "duration_s",
    "channel",
    "state",
    "statistic",
    "threshold",
    "nodes",
    "pfa",
    "reason",
    "backfilled",
)
EVENT_COLUMNS = (
    "id",
    "channel",
    "start_s",
    "end_s",
    "last_s",
    "reason",
    "occupied_epochs",
    "peak_statistic",
    "peak_threshold",
    "peak_s",
    "shares",
    "backfilled",
    "replaces",
)


def _count(row: str, sign: str) -> str:
    return f"""
    INSERT INTO hours VALUES ({row}.channel, CAST({row}.start_s / 3600 AS INTEGER) * 3600,
        {row}.pfa, {sign}({row}.state = 'occupied'), {sign}({row}.state = 'idle'),
        {sign}({row}.state = 'unknown'))
    ON CONFLICT (channel, start_s, pfa) DO UPDATE SET occupied = occupied + excluded.occupied,
        idle = idle + excluded.idle, unknown = unknown + excluded.unknown;"""


# An emission that is under way at some time began at most this long before, or is in an index of
# the long ones. The value is part of the log's format.
SHORT_EMISSION_S = 10
STRETCH_IN_VERSION_1 = (
    "(SELECT count(*) FROM series AS s WHERE s.channel = series.channel AND s.id < series.id)"
)
# Step n takes a log from version n to n + 1. A released step never changes: add another.
_STEPS = (
    f"""
    CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE series (
        id INTEGER PRIMARY KEY AUTOINCREMENT, channel TEXT NOT NULL, profile TEXT NOT NULL,
        first_epoch INTEGER NOT NULL DEFAULT 0, next_epoch INTEGER,
        unsettled_start INTEGER NOT NULL DEFAULT 0, unsettled_stop INTEGER NOT NULL DEFAULT 0);
    CREATE INDEX series_by_channel ON series (channel);
    CREATE TABLE regulars (
        series INTEGER NOT NULL, node TEXT NOT NULL, PRIMARY KEY (series, node)) WITHOUT ROWID;
    CREATE TABLE decisions (
        series INTEGER NOT NULL, epoch INTEGER NOT NULL,
        start_s REAL NOT NULL, duration_s REAL NOT NULL, channel TEXT NOT NULL,
        state TEXT NOT NULL, statistic REAL, threshold REAL, nodes INTEGER NOT NULL,
        pfa REAL NOT NULL, reason TEXT, backfilled INTEGER NOT NULL,
        PRIMARY KEY (series, epoch)) WITHOUT ROWID;
    CREATE INDEX decisions_by_time ON decisions (start_s, channel);
    CREATE INDEX decisions_by_channel ON decisions (channel, state, start_s);
    CREATE INDEX decisions_by_state ON decisions (state, start_s, channel);
    CREATE TABLE reports (
        series INTEGER NOT NULL, epoch INTEGER NOT NULL, node TEXT NOT NULL,
        status TEXT NOT NULL, llr REAL, strength REAL,
        noise_dbfs REAL, snr_db REAL, clipped REAL NOT NULL, late INTEGER NOT NULL,
        PRIMARY KEY (series, epoch, node)) WITHOUT ROWID;
    CREATE TABLE events (
        id INTEGER PRIMARY KEY AUTOINCREMENT, channel TEXT NOT NULL,
        start_s REAL NOT NULL, end_s REAL, last_s REAL NOT NULL, reason TEXT,
        occupied_epochs INTEGER NOT NULL, peak_statistic REAL NOT NULL,
        peak_threshold REAL NOT NULL, peak_s REAL NOT NULL, shares TEXT NOT NULL,
        backfilled INTEGER NOT NULL, replaces TEXT NOT NULL,
        series INTEGER NOT NULL, first_epoch INTEGER NOT NULL, last_epoch INTEGER NOT NULL,
        peak_epoch INTEGER NOT NULL, total_llr REAL NOT NULL,
        idle_epochs INTEGER NOT NULL, heard_epoch INTEGER NOT NULL);
    CREATE INDEX events_by_time ON events (start_s, channel);
    CREATE INDEX events_by_channel ON events (channel, start_s);
    CREATE INDEX events_by_series ON events (series, last_epoch);
    CREATE INDEX events_open ON events (channel) WHERE end_s IS NULL;
    CREATE TABLE ungrouped (
        series INTEGER PRIMARY KEY, start INTEGER NOT NULL, stop INTEGER NOT NULL);
    CREATE TABLE hours (
        channel TEXT NOT NULL, start_s INTEGER NOT NULL, pfa REAL NOT NULL,
        occupied INTEGER NOT NULL, idle INTEGER NOT NULL, unknown INTEGER NOT NULL,
        PRIMARY KEY (channel, start_s, pfa)) WITHOUT ROWID;
    CREATE TRIGGER hours_add AFTER INSERT ON decisions BEGIN {_count("new", "+")} END;
    CREATE TRIGGER hours_remove AFTER DELETE ON decisions BEGIN {_count("old", "-")} END;
    CREATE TRIGGER hours_change AFTER UPDATE ON decisions
        BEGIN {_count("old", "-")} {_count("new", "+")} END;
    """,
    f"""
    ALTER TABLE series ADD COLUMN stretch INTEGER NOT NULL DEFAULT 0;
    UPDATE series SET stretch = {STRETCH_IN_VERSION_1};
    ALTER TABLE reports ADD COLUMN stamp INTEGER;
    CREATE TABLE held (
        id INTEGER PRIMARY KEY, digest INTEGER NOT NULL UNIQUE, batch INTEGER,
        node TEXT NOT NULL, reason TEXT NOT NULL, held_s REAL NOT NULL, report TEXT NOT NULL);
    CREATE INDEX held_by_batch ON held (batch) WHERE batch IS NOT NULL;
    CREATE TABLE redated (id INTEGER PRIMARY KEY, digest INTEGER NOT NULL UNIQUE);
    """,
    f"""
    ALTER TABLE reports ADD COLUMN view TEXT;
    CREATE TABLE emissions (
        id INTEGER PRIMARY KEY AUTOINCREMENT, start_s REAL NOT NULL, duration_s REAL NOT NULL,
        offset_hz REAL NOT NULL, centre_hz REAL, width_hz REAL NOT NULL, snr_db REAL NOT NULL,
        nodes INTEGER NOT NULL, node_snr_db TEXT NOT NULL, standing INTEGER NOT NULL,
        ended INTEGER NOT NULL, false_per_day REAL NOT NULL, backfilled INTEGER NOT NULL,
        replaces TEXT NOT NULL, stretch INTEGER NOT NULL);
    CREATE INDEX emissions_by_time ON emissions (start_s);
    CREATE INDEX emissions_long ON emissions (start_s + duration_s)
        WHERE duration_s > {SHORT_EMISSION_S};
    CREATE INDEX emissions_open ON emissions (id) WHERE NOT ended;
    CREATE TABLE uses (
        series INTEGER NOT NULL, epoch INTEGER NOT NULL, share REAL, snr_db REAL,
        PRIMARY KEY (series, epoch)) WITHOUT ROWID;
    CREATE TABLE tallies (
        id INTEGER PRIMARY KEY, channel TEXT NOT NULL, start_s INTEGER NOT NULL,
        frequency_hz REAL, width_hz REAL NOT NULL, tally TEXT NOT NULL, UNIQUE (channel, start_s));
    """,
    """
    CREATE TABLE positions (
        id INTEGER PRIMARY KEY, node TEXT NOT NULL, since_s REAL NOT NULL,
        latitude_deg REAL, longitude_deg REAL);
    CREATE INDEX positions_by_node ON positions (node);
    CREATE INDEX positions_by_time ON positions (since_s);
    CREATE TABLE fixes (
        kind TEXT NOT NULL, id INTEGER NOT NULL, start_s REAL NOT NULL, last_s REAL NOT NULL,
        channel TEXT, centre_hz REAL, latitude_deg REAL, longitude_deg REAL, area_m2 REAL,
        reason TEXT, nodes INTEGER NOT NULL, heard INTEGER NOT NULL, outside INTEGER NOT NULL,
        unbounded INTEGER NOT NULL, calibrated INTEGER NOT NULL, region TEXT,
        PRIMARY KEY (kind, id));
    CREATE INDEX fixes_by_time ON fixes (start_s, kind, id);
    CREATE TRIGGER fixes_remove AFTER DELETE ON emissions
        BEGIN DELETE FROM fixes WHERE kind = 'emission' AND id = old.id; END;
    """,
    "ALTER TABLE emissions ADD COLUMN duty REAL;",
)
VERSION = len(_STEPS)


def version_of(db: sqlite3.Connection, path: Path) -> int:
    """The log's version, or 0 for an empty file. Refuses a foreign or a newer one."""
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if application != APPLICATION_ID and (application or version or tables):
        raise StorageError(f"{path} is another program's database", "give another --db")
    if version > VERSION:
        raise StorageError(
            f"{path} is a version {version} log, and this Bandwatch reads up to {VERSION}",
            "upgrade Bandwatch",
        )
    return version


def upgrade(db: sqlite3.Connection, version: int) -> None:
    for number, step in enumerate(_STEPS[version:], version + 1):
        db.executescript(
            f"BEGIN; {step} PRAGMA application_id = {APPLICATION_ID};"
            f" PRAGMA user_version = {number}; COMMIT;"
        )


UNWRITABLE = "log_unwritable"
"""The code of a fault that lies in the disk, and not in the log."""
_DISK_ERRORS = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_CANTOPEN,
)
_FIXES = {
    sqlite3.SQLITE_FULL: "free some space on its disk, or lower max_db_mb",
    sqlite3.SQLITE_IOERR: "its disk may be full or failing, so free some space, or lower max_db_mb",
    sqlite3.SQLITE_NOTADB: "it is not a Bandwatch log, so give another --db",
    sqlite3.SQLITE_CORRUPT: "move it aside and start a new one, or restore a backup",
    sqlite3.SQLITE_BUSY: "close the other program that is writing to it",
}


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into one that names the file and the fix."""
    try:
        yield
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        fix = _FIXES.get(code, "check the path and its permissions")
        raise StorageError(
            f"cannot use the log {path}: {error}",
            fix,
            code=UNWRITABLE if code in _DISK_ERRORS else None,
        ) from error

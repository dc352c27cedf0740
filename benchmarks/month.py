"""Builds a long log quickly, with the product's own schema."""

import contextlib
import sqlite3
from pathlib import Path

from bandwatch.history.log import Log
from bandwatch.messages import Profile

PROFILE = Profile(rate_hz=2_048_000, window=1024, windows=1000, fading="slow", width_hz=2e5)
CHANNEL = "ism"
NODES = 8
# A 5 s transmission each minute, false alarms at 1%, and a short outage each day.
_FILL = f"""
INSERT INTO series (id, channel, profile, next_epoch) VALUES (1, :channel, :profile, :stop);

WITH RECURSIVE n(e) AS (SELECT :first UNION ALL SELECT e + 1 FROM n WHERE e + 1 < :stop)
INSERT INTO decisions SELECT 1, e, e * 0.5, 0.5, :channel,
    CASE WHEN e % 172800 BETWEEN 20 AND 100 THEN 'unknown'
         WHEN e % 120 < 10 OR e % 101 = 0 THEN 'occupied' ELSE 'idle' END,
    CASE WHEN e % 120 < 10 OR e % 101 = 0 THEN 8 + e % 397 * 1.01 ELSE e % 53 / 9.1 END,
    7.13, {NODES}, 0.01, NULL, 0 FROM n;

UPDATE decisions SET statistic = NULL, threshold = NULL, nodes = 0, reason = 'too_few_reports'
WHERE state = 'unknown';

INSERT INTO hours SELECT :channel, :first / 7200 * 3600 + key * 3600, 0.01, 0, 0, 0
FROM json_each(:hours);

UPDATE hours SET (occupied, idle, unknown) = (
    SELECT total(state = 'occupied'), total(state = 'idle'), total(state = 'unknown')
    FROM decisions WHERE series = 1
    AND epoch BETWEEN hours.start_s * 2 AND hours.start_s * 2 + 7199);

INSERT INTO events SELECT NULL, :channel, start_s, start_s + 5, start_s + 5, 'released', 10,
    statistic, 7.13, start_s, '{{"node-0": 0.6, "node-1": 0.4}}', 0, '[]', 1, epoch, epoch + 9,
    epoch, 1000, 0, 0 FROM decisions WHERE epoch % 120 = 0 AND epoch + 20 < :stop;

INSERT INTO reports SELECT 1, epoch, 'node-' || key, 'ok', (epoch + key) % 17 / 3.1, 0.1, -40.1,
    -20.2, 0, 0, NULL, NULL FROM decisions CROSS JOIN json_each(:nodes)
WHERE series = 1 AND epoch >= :stop - 172800
"""


def build(path: Path, until_s: float, days: float) -> int:
    """Decisions for `days`, and reports for the last of them. Returns how many decisions."""
    Log(path).close()
    stop = int(until_s / PROFILE.epoch_s)
    first = stop - round(days * 86_400 / PROFILE.epoch_s)
    values = {
        "channel": CHANNEL,
        "profile": PROFILE.model_dump_json(),
        "first": first,
        "stop": stop,
        "hours": str([0] * ((stop - 1) // 7200 - first // 7200 + 1)),
        "nodes": str([0] * NODES),
    }
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -400000;"
            "PRAGMA threads = 2; BEGIN"
        )
        # Indexes and triggers cost far less afterwards than row by row.
        later = db.execute(
            "SELECT type, name, sql FROM sqlite_master"
            " WHERE tbl_name = 'decisions' AND type != 'table' AND sql IS NOT NULL"
        ).fetchall()
        for kind, name, _ in later:
            db.execute(f"DROP {kind} {name}")
        for statement in _FILL.split(";"):
            db.execute(statement, values)
        for *_, statement in later:
            db.execute(statement)
        db.execute("COMMIT")
        return db.execute("SELECT sum(occupied + idle + unknown) FROM hours").fetchone()[0]

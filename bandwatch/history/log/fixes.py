"""Fixes and the nodes' positions in the log: how they are stored, found and thinned out."""

import json
import math
import sqlite3
from collections.abc import Iterator
from typing import Any

from bandwatch.fixes import Kind, LoggedFix, NodePosition

FIRST_VERSION = 4
_COLUMNS = tuple(name for name in LoggedFix.model_fields if name != "v")
_INTO = f"INTO fixes ({', '.join(_COLUMNS)}) VALUES (:{', :'.join(_COLUMNS)})"
_PAGE = _STEP_ROWS = 200
# At about 3 kB each, the fixes of each kind may take 7% of the log.
_FIXES_PER_MB = 25
# It steps from name to name through the index, so a long history costs nothing.
_POSITIONS = """
    WITH RECURSIVE names (name) AS (
        SELECT min(node) FROM positions UNION ALL
        SELECT (SELECT min(node) FROM positions WHERE node > name) FROM names WHERE name NOT NULL)
    SELECT node, since_s, latitude_deg, longitude_deg FROM names CROSS JOIN positions ON id = (
        SELECT id FROM positions WHERE node = name AND +since_s <= ? ORDER BY id DESC LIMIT 1)"""


class FixTable:
    """Queries for a reader or the writer. What the writer stores commits with its decisions."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def put(self, fix: LoggedFix, *, replace: bool = True) -> bool:
        """Returns whether it was stored."""
        region = fix.region and json.dumps(fix.region, separators=(",", ":"))
        statement = f"INSERT OR {'REPLACE' if replace else 'IGNORE'} {_INTO}"
        return self._db.execute(statement, vars(fix) | {"region": region}).rowcount > 0

    def remove(self, kind: Kind, fix_id: int) -> None:
        self._db.execute("DELETE FROM fixes WHERE kind = ? AND id = ?", (kind, fix_id))

    def get(self, kind: Kind, fix_id: int) -> LoggedFix | None:
        return next(iter(self._where("kind = ? AND id = ?", kind, fix_id)), None)

    def select(self, where: str, values: list[object], newest_first: bool) -> Iterator[LoggedFix]:
        """In order of their start. Each page is a read of its own."""
        beyond, order = ("<", "DESC") if newest_first else (">", "ASC")
        last: tuple[object, ...] = (math.inf if newest_first else -math.inf, "", 0)
        while True:
            page = self._where(
                f"(start_s, kind, id) {beyond} (?, ?, ?) AND {where}"
                f" ORDER BY start_s {order}, kind {order}, id {order} LIMIT {_PAGE}",
                *last,
                *values,
            )
            yield from page
            if len(page) < _PAGE:
                return
            last = page[-1].start_s, page[-1].kind, page[-1].id

    def put_position(self, position: NodePosition) -> None:
        self._db.execute("INSERT INTO positions VALUES (NULL, ?, ?, ?, ?)", position)

    def positions(self, time_s: float = math.inf) -> list[NodePosition]:
        """Each node's newest entry that holds at this time, also one that gives no place."""
        return [NodePosition._make(row) for row in self._db.execute(_POSITIONS, (time_s,))]

    def limit(self, max_db_mb: float) -> bool:
        """Delete some of the oldest fixes, if there are too many. True if there may be more."""
        some = (
            "SELECT rowid FROM fixes WHERE kind = ?1"
            f" AND id <= (SELECT max(id) FROM fixes WHERE kind = ?1) - ?2 LIMIT {_STEP_ROWS}"
        )
        kept = round(max_db_mb * _FIXES_PER_MB)
        return any(self._delete("fixes", some, kind, kept) for kind in ("emission", "event"))

    def forget(self, before_s: float) -> None:
        """Delete the fixes of deleted events, and the positions that had ended by this time."""
        fixes = (
            "SELECT rowid FROM fixes WHERE start_s < ? AND +kind = 'event'"
            " AND NOT EXISTS (SELECT 1 FROM events WHERE events.id = fixes.id)"
        )
        positions = (
            "SELECT id FROM positions AS old WHERE since_s < ?1 AND (SELECT since_s FROM positions"
            " WHERE node = old.node AND id > old.id ORDER BY id LIMIT 1) < ?1"
        )
        self._delete("fixes", fixes, before_s)
        self._delete("positions", positions, before_s)

    def _delete(self, table: str, some: str, *values: object) -> bool:
        return self._db.execute(f"DELETE FROM {table} WHERE rowid IN ({some})", values).rowcount > 0

    def _where(self, where: str, *values: object) -> list[LoggedFix]:
        rows = self._db.execute(f"SELECT {', '.join(_COLUMNS)} FROM fixes WHERE {where}", values)
        return [_fix(row) for row in rows.fetchall()]


def _fix(row: tuple[Any, ...]) -> LoggedFix:
    fields = dict(zip(_COLUMNS, row, strict=True))
    return LoggedFix(**fields | {"region": fields["region"] and json.loads(fields["region"])})

"""Emissions in the log: how they are stored, and found by time and frequency."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from bandwatch.history.log.schema import SHORT_EMISSION_S
from bandwatch.messages import Emission

COLUMNS = tuple(name for name in Emission.model_fields if name != "v")
_PUT = f"REPLACE INTO emissions ({', '.join(COLUMNS)}) VALUES (:{', :'.join(COLUMNS)})"
_AS_JSON = ("node_snr_db", "replaces")
_PAGE = 500


class Box(NamedTuple):
    """Where and when an emission was, which is far cheaper to read than the whole of it."""

    frequency_hz: float
    width_hz: float
    start_s: float
    end_s: float
    id: int
    standing: bool
    ended: bool


class EmissionTable:
    """Queries for a reader or the writer. What the writer stores commits with its decisions."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def next_id(self) -> int:
        """SQLite's own counter, so that an id is not used again after retention."""
        counter = "SELECT coalesce(max(seq), 0) + 1 FROM sqlite_sequence WHERE name = 'emissions'"
        return self._db.execute(counter).fetchone()[0]

    def put(self, emission: Emission) -> None:
        fields = vars(emission)
        self._db.execute(_PUT, fields | {name: json.dumps(fields[name]) for name in _AS_JSON})
        self.remove(emission.replaces)

    def remove(self, ids: Iterable[int]) -> None:
        self._db.executemany("DELETE FROM emissions WHERE id = ?", zip(ids))

    def get(self, emission_id: int) -> Emission | None:
        return next(iter(self._where("id = ?", emission_id)), None)

    def unended(self) -> list[Emission]:
        return self._where("NOT ended")

    def under_way(self, time_s: float) -> list[Emission]:
        """Those that began before this time and went on past it, in order of their start."""
        short = self._where(
            f"start_s >= ?1 - {SHORT_EMISSION_S} AND start_s < ?1 AND start_s + duration_s > ?1"
            f" AND duration_s <= {SHORT_EMISSION_S}",
            time_s,
        )
        long = self._where(
            f"start_s + duration_s > ?1 AND duration_s > {SHORT_EMISSION_S} AND +start_s < ?1",
            time_s,
        )
        return sorted(short + long, key=lambda each: (each.start_s, each.id))

    def starting(
        self, since_s: float, until_s: float, *, newest_first: bool = False
    ) -> Iterator[Emission]:
        """Those that start from `since_s` and before `until_s`. Each page is a read of its own."""
        beyond, order = ("<", "DESC") if newest_first else (">", "ASC")
        last = (until_s, 0) if newest_first else (since_s, 0)
        while True:
            low_s, high_s = (since_s, last[0]) if newest_first else (last[0], until_s)
            page = self._where(
                f"start_s >= ? AND start_s <= ? AND start_s < ? AND (+start_s, +id) {beyond} (?, ?)"
                f" ORDER BY start_s {order}, id {order} LIMIT {_PAGE}",
                *(low_s, high_s, until_s, *last),
            )
            yield from page
            if len(page) < _PAGE:
                return
            last = page[-1].start_s, page[-1].id

    def boxes(self, since_s: float, until_s: float, *, or_unended: bool = False) -> list[Box]:
        """Those that were on at some time in this span, in no order."""
        select = (
            "SELECT coalesce(centre_hz, offset_hz), width_hz, start_s, start_s + duration_s, id,"
            " standing, ended FROM emissions WHERE"
        )
        rows = self._db.execute(
            f"{select} start_s >= ?1 - {SHORT_EMISSION_S} AND start_s < ?2"
            f" AND start_s + duration_s >= ?1 AND duration_s <= {SHORT_EMISSION_S} UNION ALL"
            f" {select} start_s + duration_s >= ?1 AND duration_s > {SHORT_EMISSION_S}"
            " AND +start_s < ?2 UNION ALL"
            f" {select} ?3 AND NOT ended AND NOT (start_s < ?2 AND start_s + duration_s >= ?1)",
            (since_s, until_s, or_unended),
        )
        return list(map(Box._make, rows))

    def _where(self, where: str, *values: object) -> list[Emission]:
        # A reader never upgrades the log, so an older one lacks the later columns.
        rows = self._db.execute(f"SELECT * FROM emissions WHERE {where}", values)
        names = [name for name, *_ in rows.description]
        return [_emission(dict(zip(names, row, strict=True))) for row in rows.fetchall()]


def _emission(fields: dict[str, Any]) -> Emission:
    fields |= {name: json.loads(fields[name]) for name in _AS_JSON}
    return Emission.model_validate(fields, strict=False)

"""Reports that the host cannot use yet, or ever. The log keeps them, so a receipt stays true."""

import hashlib
from typing import Any, NamedTuple

from bandwatch.history.log.schema import explained
from bandwatch.history.log.writer import Log
from bandwatch.messages import Report

# Only a report whose receipt is still on its way can come again, so few digests are needed.
_MAX_REDATED = 200_000


class Held(NamedTuple):
    """One report, and why it was not used."""

    id: int
    reason: str
    report: Report


class HeldStore:
    """Stages changes to the held reports, which commit with the log's next decisions.

    Reports that were held for one reason, and will become usable together, form a batch.
    """

    def __init__(self, log: Log) -> None:
        self._log = log
        self.count = 0
        self.recount()

    def recount(self) -> None:
        self.count = self._run("SELECT count(*) FROM held").fetchone()[0]

    def add(self, report: Report, reason: str, wall_s: float, *, retry: bool) -> int | None:
        """Returns its batch, or None for a report that will never be tried again."""
        batch = _batch(report, reason) if retry else None
        values = (_digest(report), batch, report.node, reason, wall_s)
        text = report.model_dump_json(exclude_none=True)
        added = self._run(
            "INSERT OR IGNORE INTO held VALUES (NULL, ?, ?, ?, ?, ?, ?)", *values, text
        )
        self.count += added.rowcount
        return batch

    def has(self, report: Report) -> bool:
        return bool(self._run("SELECT 1 FROM held WHERE digest = ?", _digest(report)).fetchone())

    def remove(self, held: Held) -> None:
        self.count -= self._run("DELETE FROM held WHERE id = ?", held.id).rowcount

    def give_up(self, held: Held, reason: str) -> None:
        self._run("UPDATE held SET batch = NULL, reason = ? WHERE id = ?", reason, held.id)

    def batches(self) -> list[int]:
        rows = self._run("SELECT DISTINCT batch FROM held WHERE batch IS NOT NULL")
        return [batch for (batch,) in rows]

    def newest(self, batch: int) -> Held | None:
        select = "SELECT id, reason, report FROM held WHERE batch = ? ORDER BY id DESC LIMIT 1"
        row = self._run(select, batch).fetchone()
        return Held(row[0], row[1], Report.model_validate_json(row[2])) if row else None

    def note_redated(self, report: Report) -> None:
        """Remember a report that is stored under another epoch than its own."""
        added = self._run("INSERT OR IGNORE INTO redated VALUES (NULL, ?)", _digest(report))
        if added.rowcount:
            self._run("DELETE FROM redated WHERE id <= ?", added.lastrowid - _MAX_REDATED)

    def was_redated(self, report: Report) -> bool:
        return bool(self._run("SELECT 1 FROM redated WHERE digest = ?", _digest(report)).fetchone())

    def _run(self, statement: str, *values: object) -> Any:
        with explained(self._log.path):
            return self._log.db.execute(statement, values)


def _digest(report: Report) -> int:
    # A view may come whole at one time, and cut at another.
    bare = report.model_copy(update={"view": None})
    return _hash(
        bare.model_dump_json(exclude={"resent": True, "spare": True, "clock": {"later_s"}})
    )


def _batch(report: Report, reason: str) -> int:
    clock = report.clock and (report.clock.run, round(report.clock.moved_s))
    return _hash(repr((report.node, report.channel, report.sensing, clock, reason)))


def _hash(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), signed=True)

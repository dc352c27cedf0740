"""The writer's side of events. Everything here is staged, and commits with its decisions."""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from bandwatch.history.events.run import Run
from bandwatch.history.log.schema import DECISION_COLUMNS, EVENT_COLUMNS
from bandwatch.history.series import Series
from bandwatch.history.use import without_leakage
from bandwatch.messages import Decision, Event

_SHARE_EPOCHS = 1000
_RUN_COLUMNS = ("first_epoch", "last_epoch", "peak_epoch", "total_llr")
_COLUMNS = (*EVENT_COLUMNS, *_RUN_COLUMNS, "series", "idle_epochs", "heard_epoch")
_PUT = f"REPLACE INTO events ({', '.join(_COLUMNS)}) VALUES (:{', :'.join(_COLUMNS)})"


class OpenEvent(NamedTuple):
    """An event that has not ended, with how far its release has got."""

    series_id: int
    run: Run
    idle_epochs: int
    heard_epoch: int


class EventStore:
    """Reads and writes the log's events, within the transaction of the log's writer."""

    def __init__(self, db: sqlite3.Connection, *, discounts_leakage: bool = False) -> None:
        self._db, self.discounts_leakage = db, discounts_leakage

    def put(self, series: Series, run: Run, idle_epochs: int = 0, heard_epoch: int = 0) -> Event:
        """Store an event over any that it covers. An open one keeps how far its release has got."""
        if run.id is None:
            # SQLite's own counter, so that an id is not used again after retention.
            (run.id,) = self._db.execute(
                "SELECT coalesce(max(seq), 0) + 1 FROM sqlite_sequence WHERE name = 'events'"
            ).fetchone()
        event = run.event(series)
        texts = {"shares": json.dumps(event.shares), "replaces": json.dumps(event.replaces)}
        place = {"series": series.id, "idle_epochs": idle_epochs, "heard_epoch": heard_epoch}
        self._db.execute(
            "DELETE FROM events WHERE series = ? AND last_epoch BETWEEN ? AND ?",
            (series.id, run.first_epoch, run.last_epoch),
        )
        self._db.execute(_PUT, vars(run) | vars(event) | texts | place)
        return event

    def open_events(self) -> list[OpenEvent]:
        return [
            OpenEvent(row["series"], _run(row), row["idle_epochs"], row["heard_epoch"])
            for row in self._rows("end_s IS NULL")
        ]

    def next_event(self, series: Series, epoch: int) -> Run | None:
        """The first event that reaches this epoch or a later one."""
        where = "series = ? AND last_epoch >= ? ORDER BY last_epoch LIMIT 1"
        return next(map(_run, self._rows(where, series.id, epoch)), None)

    def decisions(self, series: Series, epochs: range) -> list[Decision]:
        """Those that were made on evidence, as events take them."""
        rows = self._db.execute(
            f"SELECT {', '.join(DECISION_COLUMNS)}, ? AND share = 0 AND state != 'idle' AS leakage"
            " FROM decisions LEFT JOIN uses USING (series, epoch) WHERE series = ? AND epoch >= ?"
            " AND epoch < ? AND (state != 'unknown' OR leakage) ORDER BY epoch",
            (self.discounts_leakage, series.id, epochs.start, epochs.stop),
        )
        found = []
        for *row, leakage in rows:
            fields = dict(zip(DECISION_COLUMNS, row, strict=True))
            decision = Decision.model_validate(fields, strict=False)
            found.append(without_leakage(decision) if leakage else decision)
        return found

    def next_decided(self, series: Series, epochs: range) -> int:
        """The first of these epochs that was decided on evidence, or else their end."""
        (first,) = self._db.execute(
            "SELECT min(epoch) FROM decisions WHERE series = ? AND epoch >= ? AND epoch < ?"
            " AND state != 'unknown'",
            (series.id, epochs.start, epochs.stop),
        ).fetchone()
        return epochs.stop if first is None else first

    def last_occupied(self, series: Series, epochs: range) -> int:
        """The last of these epochs that was occupied, or else their start."""
        (last,) = self._db.execute(
            "SELECT max(epoch) FROM decisions WHERE series = ? AND epoch >= ? AND epoch < ?"
            " AND +state = 'occupied'",
            (series.id, epochs.start, epochs.stop),
        ).fetchone()
        return epochs.start if last is None else last

    def shortened(self, series: Series, run: Run, last_epoch: int) -> Run:
        """An event as it was up to `last_epoch`. Its shares come from its last epochs."""
        epochs = range(max(run.first_epoch, last_epoch - _SHARE_EPOCHS), last_epoch + 1)
        parts = [
            Run.of(decision, self.llrs(series, decision.epoch))
            for decision in self.decisions(series, epochs)
            if decision.state == "occupied"
        ]
        if not parts:  # Retention has taken them.
            return replace(run, last_epoch=last_epoch, reason="released")
        for part in parts[1:]:
            parts[0].join(part)
        count, statistic, threshold, peak_epoch = self._db.execute(
            "SELECT count(*), max(statistic), threshold, epoch FROM decisions WHERE series = ?"
            " AND epoch BETWEEN ? AND ? AND +state = 'occupied'",
            (series.id, run.first_epoch, last_epoch),
        ).fetchone()
        return replace(
            run,
            last_epoch=last_epoch,
            occupied_epochs=count,
            peak_statistic=statistic,
            peak_threshold=threshold,
            peak_epoch=peak_epoch,
            total_llr=parts[0].total_llr,
            llrs=parts[0].llrs,
            backfilled=True,
            reason="released",
        )

    def look_back(self, series: Series, epochs: range, decisions: int) -> int:
        """Where the last so many decisions on evidence in these epochs begin."""
        (first,) = self._db.execute(
            "SELECT min(epoch) FROM (SELECT epoch FROM decisions WHERE series = ? AND epoch >= ?"
            " AND epoch < ? AND state != 'unknown' ORDER BY epoch DESC LIMIT ?)",
            (series.id, epochs.start, epochs.stop, decisions),
        ).fetchone()
        return epochs.stop if first is None else first

    def llrs(self, series: Series, epoch: int) -> dict[str, float]:
        rows = self._db.execute(
            "SELECT node, llr FROM reports WHERE series = ? AND epoch = ?"
            " AND llr IS NOT NULL AND NOT late ORDER BY node",
            (series.id, epoch),
        )
        return dict(rows.fetchall())

    def ungrouped(self) -> list[tuple[int, range]]:
        """By series, the backfilled epochs whose events have yet to be found."""
        rows = self._db.execute("SELECT series, start, stop FROM ungrouped")
        return [(series_id, range(start, stop)) for series_id, start, stop in rows]

    def set_ungrouped(self, series: Series, epochs: range) -> None:
        self._db.execute("DELETE FROM ungrouped WHERE series = ?", (series.id,))
        if epochs:
            values = (series.id, epochs.start, epochs.stop)
            self._db.execute("INSERT INTO ungrouped VALUES (?, ?, ?)", values)

    def _rows(self, where: str, *values: object) -> Iterator[dict[str, Any]]:
        rows = self._db.execute(f"SELECT {', '.join(_COLUMNS)} FROM events WHERE {where}", values)
        return (dict(zip(_COLUMNS, row, strict=True)) for row in rows.fetchall())


def _run(row: dict[str, Any]) -> Run:
    same = (*_RUN_COLUMNS, "occupied_epochs", "peak_statistic", "peak_threshold", "reason", "id")
    return Run(
        **{name: row[name] for name in same},
        llrs={node: share * row["total_llr"] for node, share in json.loads(row["shares"]).items()},
        backfilled=bool(row["backfilled"]),
        confirmed=True,
        replaces=json.loads(row["replaces"]),
    )

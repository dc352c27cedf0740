"""Writing the log. Nothing is stored before `record` commits it, all or nothing."""

import contextlib
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

from bandwatch.emissions.sightings import View
from bandwatch.errors import Fault, StorageError
from bandwatch.history.log import files
from bandwatch.history.log.schema import DECISION_COLUMNS, explained, upgrade, version_of
from bandwatch.history.series import Outcome, Series
from bandwatch.messages import Health, Profile, Report

_ADD_REPORT = "INSERT OR IGNORE INTO reports VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
# The last line is the promise that a decision made on evidence is never rewritten.
_ADD_DECISION = f"""
    INSERT INTO decisions VALUES (:series, {", ".join(f":{c}" for c in DECISION_COLUMNS)})
    ON CONFLICT (series, epoch) DO UPDATE SET
    {", ".join(f"{c} = excluded.{c}" for c in DECISION_COLUMNS[4:])}
    WHERE state = 'unknown'"""
# The readers that we ship hold no query for longer than a moment.
_READER_WAIT_MS = 2000


class Log:
    """The one writer of a log file. Use it from one thread, as a context manager.

    It owns the series: whoever asks for one gets the same object, so no copy can go stale.
    """

    def __init__(self, path: Path, network: str | None = None) -> None:
        """With a `network`, refuse a log that belongs to another."""
        self.path = path
        self._in_use: weakref.WeakValueDictionary[int, Series] = weakref.WeakValueDictionary()
        with contextlib.ExitStack() as stack, explained(path):
            files.lock(path, stack)
            try:
                self._connect(stack)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                files.leave_to_its_reader(self.db, path)
                self._connect(stack)
            upgrade(self.db, version_of(self.db, path))
            if network is not None:
                self._claim(network)
            self._watch = files.FileWatch(path, self.db)
            self._resources = stack.pop_all()

    def _connect(self, stack: contextlib.ExitStack) -> None:
        self.db = sqlite3.connect(self.path.absolute(), timeout=10, check_same_thread=False)
        stack.callback(self.db.close)
        version_of(self.db, self.path)
        # FULL, because a receipt promises that a report outlives a power cut.
        self.db.executescript(
            f"PRAGMA busy_timeout = {_READER_WAIT_MS}; PRAGMA auto_vacuum = INCREMENTAL;"
            "PRAGMA journal_mode = WAL; PRAGMA busy_timeout = 10000; PRAGMA synchronous = FULL;"
            f"PRAGMA journal_size_limit = {files.MAX_JOURNAL_BYTES};"
        )

    def journal_fault(self) -> Fault | None:
        """What an operator should know of a journal that keeps growing."""
        return self._watch.journal_fault()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        # Out of WAL mode, a reader needs no right to write beside the file.
        with contextlib.suppress(sqlite3.Error, StorageError):
            self.db.rollback()
            self._watch.check()
            self.db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE;")
        self._resources.close()

    def record(self, outcomes: Iterable[Outcome], also: Iterable[Series] = ()) -> None:
        """Commit these outcomes, the state of their series and of `also`, and all staged work."""
        with self.transaction():
            self.stage(outcomes, also)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit all staged work at the end, or none of it after an error."""
        self._watch.check()
        with explained(self.path), self.db:
            yield
        self._watch.check()

    def stage(self, outcomes: Iterable[Outcome], also: Iterable[Series] = ()) -> None:
        """The work of `record`, for use in a transaction."""
        changed = set(also)
        for outcome in outcomes:
            series_id = self._id(outcome.series)
            changed.add(outcome.series)
            self.db.execute(_ADD_DECISION, {"series": series_id, **vars(outcome.decision)})
            undecided = outcome.decision.state == "unknown"
            self.db.executemany(
                _ADD_REPORT, [_row(series_id, r, undecided=undecided) for r in outcome.reports]
            )
        for series in changed:
            unsettled = series.unsettled
            self.db.execute(
                "UPDATE series SET next_epoch = ?, unsettled_start = ?, unsettled_stop = ?"
                " WHERE id = ?",
                (series.next_epoch, unsettled.start, unsettled.stop, self._id(series)),
            )

    def stage_report(self, series: Series, report: Report, *, late: bool) -> None:
        """Add a report to a closed epoch."""
        with explained(self.path):
            self.db.execute(_ADD_REPORT, _row(self._id(series), report, late, undecided=not late))

    def stage_use(self, outcome: Outcome, share: float | None) -> None:
        """Note how long and how strongly a staged epoch was in use, to outlast its reports."""
        # An epoch that leakage left `unknown` may be decided by a backfill.
        self.db.execute(
            "INSERT INTO uses VALUES (?, ?, ?, ?)"
            " ON CONFLICT (series, epoch) DO UPDATE"
            " SET share = excluded.share, snr_db = excluded.snr_db WHERE share = 0",
            (outcome.series.id, outcome.decision.epoch, share, outcome.snr_db),
        )

    def stage_regulars(self, series: Series, nodes: frozenset[str]) -> None:
        with explained(self.path):
            for statement, some in (
                ("DELETE FROM regulars WHERE series = ? AND node = ?", series.regulars - nodes),
                ("INSERT INTO regulars VALUES (?, ?)", nodes - series.regulars),
            ):
                self.db.executemany(statement, [(self._id(series), node) for node in some])
        series.regulars = nodes

    def is_decided(self, series: Series, epoch: int) -> bool:
        """Whether the epoch is `occupied` or `idle`, and so final."""
        where = "series = ? AND epoch = ? AND state != 'unknown'"
        return bool(self._rows(f"SELECT 1 FROM decisions WHERE {where}", series.id, epoch))

    def reported_epochs(self, series: Series, epochs: range, count: int) -> list[int]:
        """The first `count` of these epochs that have a report."""
        rows = self._rows(
            "SELECT DISTINCT epoch FROM reports WHERE series = ? AND epoch >= ? AND epoch < ?"
            " ORDER BY epoch LIMIT ?",
            *(series.id, epochs.start, epochs.stop, count),
        )
        return [epoch for (epoch,) in rows]

    def first_decision(self, series: Series) -> int | None:
        return self._rows("SELECT min(epoch) FROM decisions WHERE series = ?", series.id)[0][0]

    def holds(self, series: Series, report: Report) -> bool | None:
        """True for this very report, false for another of its node and epoch, None for neither."""
        where = "series = ? AND epoch = ? AND node = ?"
        rows = self._rows(
            f"SELECT * FROM reports WHERE {where}", series.id, report.epoch, report.node
        )
        if not rows:
            return None
        *stored, _, stamp, _ = rows[0]
        # A log of version 1 has no stamps.
        return stored == list(_row(stored[0], report)[:-3]) and stamp in (None, report.stamp)

    def _rows(self, statement: str, *values: object) -> list[Any]:
        with explained(self.path):
            return self.db.execute(statement, values).fetchall()

    def evidence(self, series: Series, epoch: int) -> tuple[Report, ...]:
        with explained(self.path):
            rows = self.db.execute(
                "SELECT node, status, llr, strength, noise_dbfs, snr_db, clipped, view FROM reports"
                " WHERE series = ? AND epoch = ? AND NOT late ORDER BY node",
                (series.id, epoch),
            ).fetchall()
        return tuple(
            Report(
                node=node,
                channel=series.channel,
                epoch=epoch,
                sensing=series.profile,
                status=status,
                llr=llr,
                strength=strength,
                health=Health(noise_dbfs=noise_dbfs, snr_db=snr_db, clipped=clipped),
                view=View.model_validate_json(view) if view else None,
            )
            for node, status, llr, strength, noise_dbfs, snr_db, clipped, view in rows
        )

    def series(self, series_id: int) -> Series:
        return self._series("id = ?", series_id)[0]

    def latest_series(self, channel: str) -> Series | None:
        return next(iter(self.recent_series(channel, 1)), None)

    def recent_series(self, channel: str, count: int) -> list[Series]:
        """Newest first."""
        return self._series("channel = ? ORDER BY stretch DESC, id DESC LIMIT ?", channel, count)

    def unsettled_series(self) -> list[Series]:
        return self._series("unsettled_start < unsettled_stop ORDER BY id")

    def in_use(self, series_id: int) -> Series | None:
        """The series, if any part of the program still holds it."""
        return self._in_use.get(series_id)

    def _series(self, where: str, *values: object) -> list[Series]:
        with explained(self.path):
            rows = self.db.execute(f"SELECT * FROM series WHERE {where}", values).fetchall()
            return [self.in_use(row[0]) or self._load(row) for row in rows]

    def _load(self, row: tuple[Any, ...]) -> Series:
        series_id, channel, profile, first_epoch, next_epoch, start, stop, stretch = row
        series = self._in_use[series_id] = Series(
            channel,
            Profile.model_validate_json(profile),
            first_epoch,
            next_epoch,
            range(start, stop),
            self._regulars(series_id),
            series_id,
            stretch,
        )
        return series

    def _regulars(self, series_id: int) -> frozenset[str]:
        rows = self.db.execute("SELECT node FROM regulars WHERE series = ?", (series_id,))
        return frozenset(node for (node,) in rows)

    def _id(self, series: Series) -> int:
        if series.id is None:
            series.id = self.db.execute(
                "INSERT INTO series (channel, profile, stretch) VALUES (?, ?, ?)",
                (series.channel, series.profile.model_dump_json(), series.stretch),
            ).lastrowid
            assert series.id is not None
            self._in_use[series.id] = series
        return series.id

    def _claim(self, network: str) -> None:
        with self.db:
            self.db.execute("INSERT OR IGNORE INTO meta VALUES ('network', ?)", (network,))
        (owner,) = self.db.execute("SELECT value FROM meta WHERE key = 'network'").fetchone()
        if owner != network:
            raise StorageError(
                f"{self.path} is the log of network {owner!r}", f"give {network!r} its own --db"
            )


def _row(
    series_id: int, report: Report, late: bool = False, *, undecided: bool = False
) -> tuple[object, ...]:
    """A view is kept only while a backfill may need it, as it is larger than the rest."""
    health = report.health
    return (
        series_id,
        report.epoch,
        report.node,
        report.status,
        report.llr,
        report.strength,
        health.noise_dbfs,
        health.snr_db,
        health.clipped,
        int(late),
        report.stamp,
        report.view.model_dump_json() if undecided and report.view else None,
    )

"""Writing the log. Nothing is stored before `record` commits it, all or nothing."""

import contextlib
import fcntl
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

from bandwatch.errors import StorageError
from bandwatch.history.log.schema import DECISION_COLUMNS, explained, upgrade, version_of
from bandwatch.history.series import Outcome, Series
from bandwatch.messages import Health, Profile, Report

_ADD_REPORT = "INSERT OR IGNORE INTO reports VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
# The last line is the promise that a decision made on evidence is never rewritten.
_ADD_DECISION = f"""
    INSERT INTO decisions VALUES (:series, {", ".join(f":{c}" for c in DECISION_COLUMNS)})
    ON CONFLICT (series, epoch) DO UPDATE SET
    {", ".join(f"{c} = excluded.{c}" for c in DECISION_COLUMNS[4:])}
    WHERE state = 'unknown'"""
_MAX_WAL_BYTES = 4_000_000


class Log:
    """The one writer of a log file. Use it from one thread, as a context manager.

    It owns the series: whoever asks for one gets the same object, so no copy can go stale.
    """

    def __init__(self, path: Path, network: str | None = None) -> None:
        """With a `network`, refuse a log that belongs to another."""
        self.path = path
        self._in_use: weakref.WeakValueDictionary[int, Series] = weakref.WeakValueDictionary()
        with contextlib.ExitStack() as stack, explained(path):
            self._lock(stack)
            self.db = sqlite3.connect(path.absolute(), timeout=10, check_same_thread=False)
            stack.callback(self.db.close)
            version = version_of(self.db, path)
            # FULL, because a receipt promises that a report outlives a power cut.
            self.db.executescript(
                "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;"
                f"PRAGMA synchronous = FULL; PRAGMA journal_size_limit = {_MAX_WAL_BYTES};"
            )
            upgrade(self.db, version)
            if network is not None:
                self._claim(network)
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        # Out of WAL mode, a reader needs no right to write beside the file.
        with contextlib.suppress(sqlite3.Error):
            self.db.rollback()
            self.db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE;")
        self._resources.close()

    def record(self, outcomes: Iterable[Outcome], also: Iterable[Series] = ()) -> None:
        """Commit these outcomes, the state of their series and of `also`, and all staged work."""
        with self.transaction():
            self.stage(outcomes, also)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit all staged work at the end, or none of it after an error."""
        with explained(self.path), self.db:
            yield

    def stage(self, outcomes: Iterable[Outcome], also: Iterable[Series] = ()) -> None:
        """The work of `record`, for use in a transaction."""
        changed = set(also)
        for outcome in outcomes:
            series_id = self._id(outcome.series)
            changed.add(outcome.series)
            self.db.execute(_ADD_DECISION, {"series": series_id, **vars(outcome.decision)})
            self.db.executemany(_ADD_REPORT, [_row(series_id, r) for r in outcome.reports])
        for series in changed:
            unsettled = series.unsettled
            self.db.execute(
                "UPDATE series SET next_epoch = ?, unsettled_start = ?, unsettled_stop = ?"
                " WHERE id = ?",
                (series.next_epoch, unsettled.start, unsettled.stop, self._id(series)),
            )

    def stage_report(self, series: Series, report: Report, *, late: bool) -> bool:
        """Add a report to a closed epoch. False if it is there already."""
        with explained(self.path):
            return self.db.execute(_ADD_REPORT, _row(self._id(series), report, late)).rowcount > 0

    def stage_regulars(self, series: Series, nodes: frozenset[str]) -> None:
        with explained(self.path):
            for statement, some in (
                ("DELETE FROM regulars WHERE series = ? AND node = ?", series.regulars - nodes),
                ("INSERT INTO regulars VALUES (?, ?)", nodes - series.regulars),
            ):
                self.db.executemany(statement, [(self._id(series), node) for node in some])
        series.regulars = nodes

    def decided(self, series: Series, epochs: range) -> set[int]:
        """Those of these epochs that are `occupied` or `idle`, and so final."""
        with explained(self.path):
            rows = self.db.execute(
                "SELECT epoch FROM decisions WHERE series = ? AND epoch >= ? AND epoch < ?"
                " AND state != 'unknown'",
                (series.id, epochs.start, epochs.stop),
            )
            return {epoch for (epoch,) in rows}

    def evidence(self, series: Series, epoch: int) -> tuple[Report, ...]:
        with explained(self.path):
            rows = self.db.execute(
                "SELECT node, status, llr, strength, noise_dbfs, snr_db, clipped FROM reports"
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
            )
            for node, status, llr, strength, noise_dbfs, snr_db, clipped in rows
        )

    def series(self, series_id: int) -> Series:
        return self._series("id = ?", series_id)[0]

    def latest_series(self, channel: str) -> Series | None:
        found = self._series("channel = ? ORDER BY id DESC LIMIT 1", channel)
        return found[0] if found else None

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
        series_id, channel, profile, first_epoch, next_epoch, start, stop = row
        series = self._in_use[series_id] = Series(
            channel,
            Profile.model_validate_json(profile),
            first_epoch,
            next_epoch,
            range(start, stop),
            self._regulars(series_id),
            series_id,
        )
        return series

    def _regulars(self, series_id: int) -> frozenset[str]:
        rows = self.db.execute("SELECT node FROM regulars WHERE series = ?", (series_id,))
        return frozenset(node for (node,) in rows)

    def _id(self, series: Series) -> int:
        if series.id is None:
            series.id = self.db.execute(
                "INSERT INTO series (channel, profile, first_epoch) VALUES (?, ?, ?)",
                (series.channel, series.profile.model_dump_json(), series.first_epoch),
            ).lastrowid
            assert series.id is not None
            self._in_use[series.id] = series
        return series.id

    def _lock(self, stack: contextlib.ExitStack) -> None:
        if self.path.is_dir():
            raise StorageError(f"{self.path} is a folder", "give --db the name of a file")
        # A file of its own: closing a second handle on the log would drop SQLite's locks.
        lock_path = Path(f"{self.path.resolve()}.lock")
        try:
            lock_path.parent.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context(lock_path.open("ab")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StorageError(
                f"another host is writing to {self.path}", "stop it, or give this one its own --db"
            ) from None
        except OSError as error:
            raise StorageError(
                f"cannot write the log {self.path}: {error.strerror}", "give another --db"
            ) from error

    def _claim(self, network: str) -> None:
        with self.db:
            self.db.execute("INSERT OR IGNORE INTO meta VALUES ('network', ?)", (network,))
        (owner,) = self.db.execute("SELECT value FROM meta WHERE key = 'network'").fetchone()
        if owner != network:
            raise StorageError(
                f"{self.path} is the log of network {owner!r}", f"give {network!r} its own --db"
            )


def _row(series_id: int, report: Report, late: bool = False) -> tuple[object, ...]:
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
    )

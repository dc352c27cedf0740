"""Reading the log, also while a host writes it."""

import heapq
import itertools
import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any, Self, get_args

from bandwatch.errors import StorageError
from bandwatch.fixes import Kind, LoggedFix, NodePosition
from bandwatch.history.log import fixes
from bandwatch.history.log.emissions import EmissionTable
from bandwatch.history.log.rows import Hour, Query, StoredReport, Summary
from bandwatch.history.log.schema import (
    DECISION_COLUMNS,
    EVENT_COLUMNS,
    STRETCH_IN_VERSION_1,
    explained,
    version_of,
)
from bandwatch.messages import Decision, Emission, Event, Profile, State
from bandwatch.units import HOUR_S

_PAGE = 500
_FIRST_WITH_EMISSIONS = 3
_NEVER_S = 1e13
_STATES: tuple[State, ...] = get_args(State)


class LogReader:
    """Reads a log. It is cheap to open, so use one for each thread or request."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise StorageError(f"there is no log at {path}", "give --db, or run `bandwatch fusion`")
        with explained(path):
            self.db = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, timeout=10)
        try:
            with explained(path):
                self._version = version_of(self.db, path)
                if not self._version:
                    raise StorageError(f"{path} is empty", "give --db, or run `bandwatch fusion`")
        except StorageError:
            self.db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.db.close()

    def decisions(self, query: Query, *, newest_first: bool = False) -> Iterator[Decision]:
        """Stream decisions in order of time, then channel."""
        if query.channel is None or query.state is not None:
            return self._decisions(query, newest_first)
        # One index serves a channel with or without a state, at the cost of this merge.
        streams = [self._decisions(replace(query, state=state), newest_first) for state in _STATES]
        return iter(
            heapq.merge(*streams, key=attrgetter("start_s", "stretch"), reverse=newest_first)
        )

    def events(
        self, query: Query, *, newest_first: bool = False, overlapping: bool = False
    ) -> Iterator[Event]:
        """Stream the events that start in the query's time, open ones too. Its state is ignored.

        With `overlapping`, also those that started earlier and were still on at `since_s`.
        """
        query = replace(query, state=None)
        rows = self._pages("events", EVENT_COLUMNS, query, newest_first)
        earlier = self._under_way(query) if overlapping else []
        parts = (rows, reversed(earlier)) if newest_first else (earlier, rows)
        for fields in itertools.chain(*parts):
            shares, replaces = json.loads(fields["shares"]), tuple(json.loads(fields["replaces"]))
            yield Event(**fields | {"shares": shares, "replaces": replaces})

    def emissions(
        self, query: Query, *, newest_first: bool = False, overlapping: bool = False
    ) -> Iterator[Emission]:
        """Stream emissions as `events` does. With a channel, only those that were in it."""
        if self._version < _FIRST_WITH_EMISSIONS:
            return
        table = EmissionTable(self.db)
        since_s = -_NEVER_S if query.since_s is None else query.since_s
        until_s = _NEVER_S if query.until_s is None else query.until_s
        with explained(self.path):
            profiles = None if query.channel is None else self.profiles(query.channel)
            rows = table.starting(since_s, until_s, newest_first=newest_first)
            under_way = table.under_way(since_s) if overlapping else []
            earlier = [each for each in under_way if each.start_s < until_s]
            parts = (rows, reversed(earlier)) if newest_first else (earlier, rows)
            for each in itertools.chain(*parts):
                if profiles is None or any(each.lies_in(profile) for profile in profiles):
                    yield each

    def fixes(
        self, query: Query, *, kind: Kind | None = None, newest_first: bool = False
    ) -> Iterator[LoggedFix]:
        """Stream the fixes of what started in the query's time. Only an event has a channel."""
        where, values = replace(query, state=None).where()
        if kind is not None:
            where, values = f"{where} AND +kind = ?", [*values, kind]
        if self._version >= fixes.FIRST_VERSION:
            with explained(self.path):
                yield from fixes.FixTable(self.db).select(where, values, newest_first)

    def fix(self, kind: Kind, subject_id: int) -> LoggedFix | None:
        """The fix of one event or emission, if it has one yet."""
        if self._version < fixes.FIRST_VERSION:
            return None
        with explained(self.path):
            return fixes.FixTable(self.db).get(kind, subject_id)

    def positions(self, time_s: float = math.inf) -> list[NodePosition]:
        """The nodes whose place at this time is known, by name. The default is the present."""
        if self._version < fixes.FIRST_VERSION:
            return []
        with explained(self.path):
            return [each for each in fixes.FixTable(self.db).positions(time_s) if each.place]

    def profiles(self, channel: str) -> set[Profile]:
        """Every profile that the channel has had."""
        rows = self._rows("SELECT DISTINCT profile FROM series WHERE channel = ?", [channel])
        return {Profile.model_validate_json(text) for (text,) in rows}

    def _under_way(self, query: Query) -> list[dict[str, Any]]:
        if query.since_s is None:
            return []
        found = []
        for channel in self.channels() if query.channel is None else [query.channel]:
            before = Query(until_s=query.since_s, channel=channel)
            last = next(self._pages("events", EVENT_COLUMNS, before, True, size=1), None)
            if last and (last["end_s"] is None or last["end_s"] > query.since_s):
                found.append(last)
        return sorted(found, key=itemgetter("start_s", "channel"))

    def _decisions(self, query: Query, newest_first: bool) -> Iterator[Decision]:
        for fields in self._pages("decisions", DECISION_COLUMNS, query, newest_first):
            yield Decision(**fields)

    def _pages(
        self, table: str, columns: Sequence[str], query: Query, newest_first: bool, size: int = 0
    ) -> Iterator[dict[str, Any]]:
        # Each page is a read of its own, so a slow consumer never makes the host's journal grow.
        beyond, order = ("<", "DESC") if newest_first else (">", "ASC")
        where, values = query.where()
        index = "channel" if query.channel is not None else "state" if query.state else "time"
        key, size = "id" if table == "events" else "series", size or _PAGE
        while True:
            rows = self._rows(
                f"SELECT {', '.join(columns)}, {self._stretch(table)}, start_s, channel, {key}"
                f" FROM {table}"
                f" INDEXED BY {table}_by_{index} WHERE {where}"
                f" ORDER BY start_s {order}, channel {order}, {key} {order} LIMIT {size}",
                values,
            )
            for row in rows:
                fields = dict(zip((*columns, "stretch"), row, strict=False))
                fields["backfilled"] = bool(fields["backfilled"])
                yield fields
            if len(rows) < size:
                return
            start_s = rows[-1][-3]
            # The bound replaces the query's own, so that the index is entered right there.
            if newest_first:
                where, values = replace(query, until_s=math.nextafter(start_s, math.inf)).where()
            else:
                where, values = replace(query, since_s=start_s).where()
            where += f" AND (+start_s, +channel, +{key}) {beyond} (?, ?, ?)"
            values += rows[-1][-3:]

    def _stretch(self, table: str) -> str:
        """The SQL for a row's stretch. A reader never upgrades the log."""
        stretch = "stretch" if self._version > 1 else STRETCH_IN_VERSION_1
        return f"coalesce((SELECT {stretch} FROM series WHERE series.id = {table}.series), 0)"

    def reports(self, decision: Decision) -> list[StoredReport]:
        """The reports of a decision's epoch, unless retention has taken them."""
        rows = self._rows(
            f"SELECT {', '.join(StoredReport._fields)} FROM reports WHERE (series, epoch) ="
            " (SELECT max(series), epoch FROM decisions INDEXED BY decisions_by_time"
            f"  WHERE channel = ? AND start_s = ? AND {self._stretch('decisions')} = ?)"
            " ORDER BY node",
            [decision.channel, decision.start_s, decision.stretch],
        )
        return [StoredReport._make((*row[:-1], bool(row[-1]))) for row in rows]

    def channels(self) -> list[str]:
        return [
            name for (name,) in self._rows("SELECT DISTINCT channel FROM series ORDER BY 1", [])
        ]

    def hours(self, query: Query) -> list[Hour]:
        """Counts for each UTC hour that starts in the query's time, from a running tally."""
        where, values = replace(query, state=None).where()
        rows = self._rows(
            "SELECT channel, start_s, sum(occupied), sum(idle), sum(unknown) FROM hours"
            f" WHERE {where} AND occupied + idle + unknown GROUP BY 1, 2 ORDER BY 1, 2",
            values,
        )
        return [Hour._make(row) for row in rows]

    def summary(self, query: Query) -> list[Summary]:
        """Counts of all states: whole hours from the tally, and the two ends one by one."""
        since_s = max(query.since_s or 0, 0)
        until_s = min(_NEVER_S if query.until_s is None else query.until_s, _NEVER_S)
        first_s = min(math.ceil(since_s / HOUR_S) * HOUR_S, until_s)
        last_s = max(until_s // HOUR_S * HOUR_S, first_s)
        tally = "SELECT channel, pfa, occupied, idle, unknown FROM hours"
        end = (
            "SELECT channel, pfa, state = 'occupied', state = 'idle', state = 'unknown'"
            " FROM decisions INDEXED BY decisions_by_time"
        )
        selects, values = [], []
        parts = ((tally, first_s, last_s), (end, since_s, first_s), (end, last_s, until_s))
        for select, from_s, to_s in parts:
            where, more = Query(from_s, to_s, query.channel).where()
            selects.append(f"{select} WHERE {where}")
            values += more
        rows = self._rows(
            "SELECT channel, pfa, sum(occupied), sum(idle), sum(unknown)"
            f" FROM ({' UNION ALL '.join(selects)}) WHERE occupied + idle + unknown"
            " GROUP BY 1, 2 ORDER BY 1, 2",
            values,
        )
        return [Summary._make(row) for row in rows]

    def _rows(self, statement: str, values: list[object]) -> list[Any]:
        with explained(self.path):
            return self.db.execute(statement, values).fetchall()

"""The page's queries of a crowded band, on a month's log beside a day's. `web` runs this.

There are 1,000 channels in ten hops, and one emission a second. Both logs hold the last two hours'
decisions, and the counts by hour of their whole time. Times are of the processor.
"""

import contextlib
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from bandwatch.history.log import Log, LogReader, Query
from bandwatch.units import DAY_S, HOUR_S
from bandwatch.visits import Visits
from benchmarks import month
from benchmarks.rows import Row, row
from fusion_host.web.emissions import EmissionListing, chart
from fusion_host.web.parameters import Frequencies
from fusion_host.web.waterfall import MAX_COLUMNS, waterfall

_CHANNELS, _HOPS = 1000, 10
_END_S = 1_800_000_000
_REPEATS = 3
_ALL = Frequencies()
_COUNT = "WITH RECURSIVE n(e) AS (SELECT ?1 UNION ALL SELECT e + 1 FROM n WHERE e + 1 < ?2)"
_DECISIONS = f"""{_COUNT} INSERT INTO decisions SELECT id, e, e * 10 + (id - 1) / 100 + 0.5, 0.5,
    channel, iif((e + id) % 37, 'idle', 'occupied'), iif((e + id) % 37, 1.5, 90.0), 7.13, 8, 0.01,
    NULL, 0 FROM series CROSS JOIN n"""
_HOURS = f"""{_COUNT} INSERT INTO hours SELECT channel, e * 3600, 0.01, 10, 350, 0
    FROM series CROSS JOIN n"""
_EMISSIONS = f"""{_COUNT} INSERT INTO emissions SELECT NULL, e, 0.02, 0,
    430e6 + e * 7919 % 12500000, 4000, e % 31, 2, '{{"roof": 9.0, "shed": 4.0}}',
    0, 1, 1e-9, 0, '[]', 0, NULL FROM n"""
# Each is given the log, and the start of all that it holds.
_QUERIES: dict[str, Callable[[LogReader, float], object]] = {
    "emissions of an hour": lambda log, _: chart(log, _END_S - HOUR_S, _END_S, _ALL),
    "emissions of the whole log": lambda log, since_s: chart(log, since_s, _END_S, _ALL),
    "page of emissions": lambda log, _: EmissionListing(Query(), True, _ALL).page(log, None, 100),
    "page of emissions at an empty frequency": lambda log, _: EmissionListing(
        Query(), True, Frequencies(1e6, 2e6)
    ).page(log, None, 100),
    "waterfall of a minute": lambda log, _: _waterfall(log, _END_S - 60),
    "waterfall of an hour": lambda log, _: _waterfall(log, _END_S - HOUR_S),
    "waterfall of the whole log": lambda log, since_s: _waterfall(log, since_s),
}


def measure(days: float = 30) -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        starts_s = [_END_S - round(length * DAY_S) for length in (1, days)]
        logs = [
            stack.enter_context(LogReader(_build(Path(folder) / str(number), since_s)))
            for number, since_s in enumerate(starts_s)
        ]
        for title, query in _QUERIES.items():
            day_s, month_s = (_time_s(query, *each) for each in zip(logs, starts_s, strict=True))
            rows.append(row(f"{title}: a month's log over a day's", month_s / day_s, "x"))
            rows.append(row(f"{title}: a month's log", 1000 * month_s, "ms"))
    return rows


def _waterfall(log: LogReader, since_s: float) -> None:
    assert len(waterfall(log, since_s, _END_S, _ALL, MAX_COLUMNS)["columns"]) == MAX_COLUMNS


def _time_s(query: Callable[[LogReader, float], object], log: LogReader, since_s: float) -> float:
    times_s = []
    for _ in range(_REPEATS):
        started_s = time.process_time()
        query(log, since_s)
        times_s.append(time.process_time() - started_s)
    return statistics.median(times_s)


def _build(path: Path, since_s: int) -> Path:
    Log(path).close()
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        db.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -400000;"
            "DROP TRIGGER hours_add; DROP INDEX decisions_by_channel; DROP INDEX decisions_by_state"
        )
        for number in range(_CHANNELS):
            slots = (number * _HOPS // _CHANNELS,)
            visits = Visits(schedule="a", slot_s=1, cycle=_HOPS, slots=slots)
            place = {"frequency_hz": 430e6 + 12_500 * number, "width_hz": 12_500.0}
            profile = month.PROFILE.model_copy(update={"visits": visits} | place)
            values = f"{number:04}", profile.model_dump_json()
            db.execute("INSERT INTO series (channel, profile) VALUES (?, ?)", values)
        db.execute(_DECISIONS, ((_END_S - 2 * HOUR_S) // _HOPS, _END_S // _HOPS))
        db.execute(_HOURS, (since_s // HOUR_S, _END_S // HOUR_S))
        db.execute(_EMISSIONS, (since_s, _END_S))
    return path

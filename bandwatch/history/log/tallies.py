"""Tallies each hour of a channel's decisions, and keeps the tallies of those that are deleted."""

import itertools
import json
import sqlite3
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bandwatch.history.tally import MAX_LEVEL_DB, NO_LEVEL, Tally
from bandwatch.messages import Profile
from bandwatch.units import HOUR_S

# A decision from before `uses` was kept has its level in its reports, while those last.
_REPORTED_DB = """CASE state WHEN 'occupied' THEN (SELECT max(coalesce(snr_db, -99)) FROM reports
    AS r WHERE r.series = d.series AND r.epoch = d.epoch AND llr NOT NULL AND NOT late) END"""
_STATE = "CASE state WHEN 'occupied' THEN 1 WHEN 'idle' THEN 0 END, pfa"
_RANGE = "WHERE d.series = ? AND d.epoch >= ? AND d.epoch < ? ORDER BY d.epoch"
_SELECT = f"""SELECT {_STATE}, share, coalesce(u.snr_db, {_REPORTED_DB})
    FROM decisions AS d LEFT JOIN uses AS u USING (series, epoch) {_RANGE}"""
_SELECT_OLD = f"SELECT {_STATE}, NULL, {_REPORTED_DB} FROM decisions AS d {_RANGE}"


class TallyTable:
    """For a reader or the writer, of a log of any version."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._present = bool(self._rows("SELECT 1 FROM sqlite_master WHERE name = 'tallies'"))

    def of_decisions(
        self, series_id: int, profile: Profile, epochs: range
    ) -> Iterator[tuple[int, Tally]]:
        """Each hour's start and tally, in order. Each hour is a read of its own."""
        start = epochs.start
        next_one = "SELECT min(epoch) FROM decisions WHERE series = ? AND epoch >= ? AND epoch < ?"
        while (first := self._rows(next_one, series_id, start, epochs.stop)[0][0]) is not None:
            hour_s = int(profile.start_s(first) // HOUR_S) * HOUR_S
            start = min(max(profile.first_epoch_from(hour_s + HOUR_S), first + 1), epochs.stop)
            rows = self._rows(_SELECT if self._present else _SELECT_OLD, series_id, first, start)
            if rows:
                yield hour_s, _tally(rows, profile.epoch_s)

    def keep(self, series_id: int, channel: str, profile: Profile, epochs: range) -> None:
        """Store the tallies of decisions that are about to be deleted."""
        for hour_s, tally in self.of_decisions(series_id, profile, epochs) if self._present else ():
            for _, earlier in self.kept(channel, hour_s, hour_s + 1):
                tally.add(earlier)
            self._db.execute(
                "REPLACE INTO tallies VALUES (NULL, ?, ?, ?, ?, ?)",
                (channel, hour_s, profile.frequency_hz, profile.width_hz, _encode(tally)),
            )

    def kept(self, channel: str, since_s: float, until_s: float) -> Iterator[tuple[int, Tally]]:
        """The stored hours that start in this time, in order."""
        select = (
            "SELECT start_s, tally FROM tallies WHERE channel = ? AND start_s >= ? AND start_s < ?"
            " ORDER BY start_s LIMIT 500"
        )
        while self._present and (rows := self._rows(select, channel, since_s, until_s)):
            yield from ((start_s, _decode(text)) for start_s, text in rows)
            since_s = rows[-1][0] + 1

    def places(self) -> dict[str, tuple[float | None, float]]:
        """The frequency and width of each channel that has stored hours."""
        select = "SELECT channel, frequency_hz, width_hz, max(id) FROM tallies GROUP BY channel"
        return {row[0]: row[1:3] for row in self._rows(select)} if self._present else {}

    def _rows(self, statement: str, *values: object) -> list[Any]:
        return self._db.execute(statement, values).fetchall()


def _tally(rows: list[Any], epoch_s: float) -> Tally:
    table = np.array(rows, float)
    # A share of 0: a neighbour's leakage spoiled the decision, and the search found nothing.
    state, pfa, share, snr_db = table[~np.isnan(table[:, 0]) | (table[:, 2] == 0)].T
    tally = Tally(len(state) * epoch_s, (len(rows) - len(state)) * epoch_s, len(state))
    # An emission gives the share of an epoch that was in use. Without one, an occupied epoch was
    # in use throughout only if its neighbours were too: otherwise it may be noise, or an edge.
    timed, occupied = ~np.isnan(share), state == 1
    steady = occupied & ~timed
    timed &= ~(occupied & _between(steady, ends=False))
    used = np.where(timed, share > 0, occupied)
    most = np.where(timed, share, 1.0)[used]
    least = np.where(timed, share, _between(used, ends=True))[used]
    tally.used, tally.changes = int(used.sum()), int(np.count_nonzero(np.diff(used)))
    edges = np.flatnonzero(np.diff(used, prepend=False, append=False))
    tally.run_squares = int(((edges[1::2] - edges[::2]) ** 2).sum())
    tally.false_alarms = float((pfa / (1 - pfa))[~used & ~timed].sum())
    # The reports average over the epoch, and a level is that while the transmitter was on.
    level_db = np.minimum(10 * np.log10(1 + 10 ** (snr_db[used] / 10) / most), MAX_LEVEL_DB)
    levels = np.nan_to_num(np.floor(level_db), nan=NO_LEVEL).astype(int)
    for level in np.unique(levels).tolist():
        tally.levels[level] = (
            float(least[levels == level].sum()),
            float(most[levels == level].sum()),
        )
    return tally


def _between(marks: np.ndarray, *, ends: bool) -> np.ndarray:
    """Where both neighbours are marked. `ends` stands for those beyond the hour."""
    padded = np.concatenate([[ends], marks, [ends]])
    return padded[:-2] & padded[2:]


def _encode(tally: Tally) -> str:
    *sums, levels = vars(tally).values()
    flat = [*sums, *itertools.chain(*((level, *pair) for level, pair in levels.items()))]
    return json.dumps([round(value, 4) for value in flat], separators=(",", ":"))


def _decode(text: str) -> Tally:
    values = json.loads(text)
    levels = {values[at]: (values[at + 1], values[at + 2]) for at in range(7, len(values), 3)}
    return replace(Tally(*values[:7]), levels=levels)

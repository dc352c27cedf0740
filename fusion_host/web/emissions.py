"""Emissions from the log: in pages for the API, and as boxes for the chart.

The log has no index of frequencies, so each request reads a bounded number of rows.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, NamedTuple

from bandwatch.history.log import LogReader, Query
from bandwatch.history.log.emissions import EmissionTable
from bandwatch.history.log.schema import explained
from bandwatch.messages import Emission
from fusion_host.web.paging import Cursor
from fusion_host.web.parameters import Frequencies
from fusion_host.web.workers import select

MAX_SEARCHED = 100_000
"""The rows that one page may pass over in search of those that fit its filters."""
MAX_BOXES = 1000
MAX_READ = 40_000
_COLUMNS, _ROWS = 100, 24
_NEVER_S = 1e13
_CENTRE = "coalesce(centre_hz, offset_hz)"
_OVERLAPS = f"{_CENTRE} + width_hz / 2 >= :low AND {_CENTRE} - width_hz / 2 <= :high"


@dataclass(frozen=True)
class EmissionListing:
    """One request for emissions. With a rare filter, a page may be short and still not the last."""

    query: Query
    newest_first: bool
    frequencies: Frequencies
    standing: bool | None = None
    ended: bool | None = None

    def page(
        self, log: LogReader, after: Cursor | None, limit: int
    ) -> tuple[list[Emission], Cursor | None]:
        fits, found = self._filter(log), list[Emission]()
        with explained(log.path):
            for each in self._candidates(log, after):
                if isinstance(each, Cursor):
                    return found, each
                if fits(each):
                    if len(found) == limit:
                        return found, _place(found[-1])
                    found.append(each)
        return found, None

    def _filter(self, log: LogReader) -> Callable[[Emission], bool]:
        channel = self.query.channel
        profiles = None if channel is None else log.profiles(channel)
        return lambda each: (
            self.frequencies.overlap(each.frequency_hz, each.width_hz)
            and self.standing in (None, each.standing)
            and self.ended in (None, each.ended)
            and (profiles is None or any(map(each.lies_in, profiles)))
        )

    def _candidates(self, log: LogReader, after: Cursor | None) -> Iterator[Emission | Cursor]:
        """In order, and ending in a cursor if the search stopped short."""
        since_s = -_NEVER_S if self.query.since_s is None else self.query.since_s
        until_s = _NEVER_S if self.query.until_s is None else self.query.until_s

        def beyond(some: list[Emission]) -> list[Emission]:
            ordered = sorted(some, key=_place, reverse=self.newest_first)
            if after is None:
                return ordered
            return [e for e in ordered if (_place(e) < after, _place(e) > after)[oldest_first]]

        oldest_first = not self.newest_first
        if self.ended is False:
            yield from beyond([e for e in EmissionTable(log.db).unended() if e.start_s < until_s])
            return
        if oldest_first and (after is None or after.start_s < since_s):
            yield from beyond(_under_way(log, since_s))
        yield from self._starting(log, since_s, until_s, after)
        if self.newest_first:
            yield from beyond(_under_way(log, since_s))

    def _starting(
        self, log: LogReader, since_s: float, until_s: float, after: Cursor | None
    ) -> Iterator[Emission | Cursor]:
        beyond, order = ("<", "DESC") if self.newest_first else (">", "ASC")
        where, values = "start_s >= :since AND start_s < :until", self._bounds(log)
        if after is not None:
            where += f" AND (+start_s, +id) {beyond} (:start, :id)"
            values |= {"start": after.start_s, "id": after.number}
            if self.newest_first:
                until_s = min(until_s, math.nextafter(after.start_s, math.inf))
            else:
                since_s = max(since_s, after.start_s)
        values |= {"since": since_s, "until": until_s}
        rest = f"FROM emissions WHERE {where} ORDER BY start_s {order}, id {order}"
        # SQL passes over most of what cannot fit, at a hundredth of the cost of an `Emission`.
        likely = (
            f"SELECT id FROM (SELECT id, centre_hz, offset_hz, width_hz, standing {rest}"
            f" LIMIT {MAX_SEARCHED}) WHERE standing = coalesce(:standing, standing)"
            f" AND (centre_hz IS NULL OR {_OVERLAPS})"
        )
        table = EmissionTable(log.db)
        for made, (emission_id,) in enumerate(log.db.execute(likely, values), 1):
            if emission := table.get(emission_id):
                yield emission
                if made >= max(MAX_SEARCHED // 20, 1):
                    yield _place(emission)
        edge = f"SELECT start_s, id {rest} LIMIT 2 OFFSET {MAX_SEARCHED - 1}"
        if len(last := log.db.execute(edge, values).fetchall()) == 2:
            yield Cursor(last[0][0], "emission", last[0][1])

    def _bounds(self, log: LogReader) -> dict[str, Any]:
        low_hz, high_hz = self.frequencies
        profiles = set() if self.query.channel is None else log.profiles(self.query.channel)
        places = [(p.frequency_hz, p.width_hz / 2) for p in profiles if p.frequency_hz is not None]
        if self.query.channel is not None and all(p.width_hz < p.rate_hz for p in profiles):
            low_hz = max(low_hz, min((hz - half for hz, half in places), default=math.inf))
            high_hz = min(high_hz, max((hz + half for hz, half in places), default=-math.inf))
        return {"low": low_hz, "high": high_hz, "standing": self.standing}


def _place(emission: Emission) -> Cursor:
    return Cursor(emission.start_s, "emission", emission.id)


def _under_way(log: LogReader, time_s: float) -> list[Emission]:
    """An open one counts, though its nodes may be on another hop and not have heard it lately."""
    table = EmissionTable(log.db)
    with explained(log.path):
        both = chain(table.under_way(time_s), table.unended())
    return list({each.id: each for each in both if each.start_s < time_s}.values())


class Box(NamedTuple):
    """An emission, as the chart needs it."""

    id: int
    start_s: float
    duration_s: float
    frequency_hz: float
    width_hz: float
    snr_db: float
    standing: bool
    duty: float | None


def chart(
    log: LogReader, since_s: float, until_s: float, frequencies: Frequencies
) -> dict[str, Any]:
    """Every emission, or in a crowd the strongest in each cell of a grid.

    `unread` holds the times that were passed over, so that the page can shade them.
    """
    boxes = [
        Box._make(getattr(each, name) for name in Box._fields)
        for each in _under_way(log, since_s)
        if frequencies.overlap(each.frequency_hz, each.width_hz)
    ]
    unread = []
    crowded = _start_after(log, since_s, until_s, MAX_READ) is not None
    step_s = (until_s - since_s) / _COLUMNS
    edges_s = [since_s + step_s * n for n in range(_COLUMNS if crowded else 1)] + [until_s]
    for from_s, to_s in pairwise(edges_s):
        stop_s = _start_after(log, from_s, to_s, MAX_READ // _COLUMNS) if crowded else None
        if stop_s is not None:
            unread.append((stop_s, to_s))
        rows = select(
            log,
            f"SELECT id, start_s, duration_s, {_CENTRE}, width_hz, snr_db, standing, duty"
            f" FROM emissions WHERE start_s >= :from AND start_s < :to AND {_OVERLAPS}",
            {"from": from_s, "to": to_s if stop_s is None else stop_s}
            | {"low": frequencies.low_hz, "high": frequencies.high_hz},
        )
        boxes += map(Box._make, rows)
    shown = boxes if len(boxes) <= MAX_BOXES else _strongest(boxes, since_s, max(step_s, 1e-6))
    return {"boxes": shown, "read": len(boxes), "unread": unread}


def _start_after(log: LogReader, since_s: float, until_s: float, count: int) -> float | None:
    """The start of the first emission of a time that is beyond so many."""
    statement = "SELECT start_s FROM emissions WHERE start_s >= ? AND start_s < ? ORDER BY 1"
    found = select(log, f"{statement} LIMIT 1 OFFSET {count}", (since_s, until_s))
    return found[0][0] if found else None


def _strongest(boxes: list[Box], since_s: float, step_s: float) -> list[Box]:
    low_hz = min(box.frequency_hz for box in boxes)
    step_hz = (max(box.frequency_hz for box in boxes) - low_hz + 1) / _ROWS
    cells: dict[tuple[float, float, bool], Box] = {}
    for box in boxes:
        # A burst must not hide a long emission that starts in its cell.
        long = box.duration_s > step_s
        cell = max(box.start_s - since_s, 0) // step_s, (box.frequency_hz - low_hz) // step_hz, long
        if cell not in cells or box.snr_db > cells[cell].snr_db:
            cells[cell] = box
    return list(cells.values())

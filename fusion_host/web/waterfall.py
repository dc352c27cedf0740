"""The whole band from the log: a waterfall, and occupancy by frequency.

Channels stand side by side in order of frequency. Only decisions with evidence count, so time that
the nodes spent on other hops is neither idle nor unknown.
"""

import json
import math
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any

from bandwatch.history.log import LogReader
from bandwatch.messages import Profile
from bandwatch.units import HOUR_S
from fusion_host.web.history import PENDING_S
from fusion_host.web.parameters import Frequencies
from fusion_host.web.workers import select

MAX_COLUMNS = 500
MAX_READ = 60_000
"""Decisions. Beyond it, each cell gets an equal sample."""
MAX_BANDS = 12
_MIN_ROWS, _MAX_ROWS = 8, 60
_TALLIED_FROM_S = 12 * HOUR_S
_MAX_SERIES = 8192
# A gap of this many channel widths parts two bands.
_APART = 20
_FLOOR_DB = -30

_profile = lru_cache(_MAX_SERIES)(Profile.model_validate_json)


@dataclass
class _Channel:
    """One channel at its latest frequency, and what is gathered of it."""

    name: str
    frequency_hz: float
    profile: Profile
    series: list[tuple[int, Profile]] = field(default_factory=list)
    cells: dict[int, float] = field(default_factory=dict)
    occupied: int = 0
    idle: int = 0

    @property
    def share(self) -> float | None:
        return self.occupied / (self.occupied + self.idle) if self.occupied + self.idle else None


def waterfall(
    log: LogReader, since_s: float, until_s: float, frequencies: Frequencies, columns: int
) -> dict[str, Any]:
    """A short time gives each cell's peak in dB over the threshold, a long one its occupancy."""
    bands = _bands(_channels(log))
    answer: dict[str, Any] = {
        "bands": list(map(_edges_hz, bands)),
        "all": sum(map(len, bands)),
        "columns": [],
    }
    bands = [
        [c for c in band if frequencies.low_hz <= c.frequency_hz <= frequencies.high_hz]
        for band in bands
    ]
    if not (channels := [channel for band in bands for channel in band]):
        return answer
    tallied = until_s - since_s >= _TALLIED_FROM_S
    revisit_s = max(channel.profile.revisit_s for channel in channels)
    edges_s = _row_edges_s(since_s, until_s, revisit_s, tallied)
    share_read = 1.0 if tallied else _read_decisions(log, channels, edges_s)
    counted_s = edges_s[0], edges_s[-1]
    if tallied or share_read < 1:
        counted_s = edges_s[0] // HOUR_S * HOUR_S, math.ceil(edges_s[-1] / HOUR_S) * HOUR_S
        _read_hours(log, channels, counted_s, edges_s[1] - edges_s[0] if tallied else None)
    size = math.ceil(len(channels) / columns)
    groups = [
        (number, band[first : first + size])
        for number, band in enumerate(bands)
        for first in range(0, len(band), size)
    ]
    return answer | {
        "columns": [_column(group, number, len(edges_s) - 1) for number, group in groups],
        "channels": len(channels),
        "channels_a_column": size,
        "edges_s": edges_s,
        "counted_s": counted_s,
        "tallied": tallied,
        "share_read": share_read,
        "cut_s": _cut_s(log, edges_s[0]),
    }


def _cut_s(log: LogReader, since_s: float) -> float | None:
    """Where the decisions begin, if the view's earlier ones were deleted to make room."""
    query = "SELECT min(start_s), EXISTS (SELECT 1 FROM tallies) FROM decisions"
    ((first_s, cut),) = select(log, query)
    return first_s if cut and first_s is not None and first_s > since_s else None


def _channels(log: LogReader) -> list[_Channel]:
    found: dict[str, _Channel] = {}
    newest = f"SELECT id, channel, profile FROM series ORDER BY id DESC LIMIT {_MAX_SERIES}"
    for series, name, text in select(log, newest):
        profile = _profile(text)
        if profile.frequency_hz is not None:
            channel = found.setdefault(name, _Channel(name, profile.frequency_hz, profile))
            if profile.frequency_hz == channel.frequency_hz:
                channel.series.append((series, profile))
    return sorted(found.values(), key=lambda channel: (channel.frequency_hz, channel.name))


def _bands(channels: list[_Channel]) -> list[list[_Channel]]:
    gaps = [
        (gap_hz, index)
        for index, (a, b) in enumerate(pairwise(channels), 1)
        if (gap_hz := b.frequency_hz - a.frequency_hz)
        > _APART * max(a.profile.width_hz, b.profile.width_hz)
    ]
    cuts = sorted(index for _, index in sorted(gaps, reverse=True)[: MAX_BANDS - 1])
    return [channels[a:b] for a, b in pairwise([0, *cuts, len(channels)]) if a < b]


def _edges_hz(channels: list[_Channel]) -> tuple[float, float]:
    first, last = channels[0], channels[-1]
    return (
        first.frequency_hz - first.profile.width_hz / 2,
        last.frequency_hz + last.profile.width_hz / 2,
    )


def _row_edges_s(since_s: float, until_s: float, revisit_s: float, tallied: bool) -> list[float]:
    """Each row is long enough to hold a visit to every channel, and stays put as time moves on."""
    unit_s = math.ceil(revisit_s / HOUR_S) * HOUR_S if tallied else revisit_s
    step_s = unit_s * max(math.ceil((until_s - since_s) / _MAX_ROWS / unit_s - 1e-6), 1)
    # The newest row is left out until every channel can have had its turn.
    last = math.floor((until_s - PENDING_S - revisit_s) / step_s) + 1
    first = min(math.floor(since_s / step_s), last - _MIN_ROWS)
    return [row * step_s for row in range(first, last + 1)]


def _read_decisions(log: LogReader, channels: list[_Channel], edges_s: list[float]) -> float:
    """Returns the share of the decisions that were read."""
    each = max(MAX_READ // len(channels) // (len(edges_s) - 1), 1)
    timings: dict[object, tuple[dict[int, int], str, float]] = {}
    for channel in channels:
        for series, profile in channel.series:
            if (timing := (profile.visits, profile.epoch_s)) not in timings:
                rows, share = _picks(profile.first_epoch_from, edges_s, each)
                timings[timing] = rows, json.dumps(list(rows)), share
            rows, epochs, _ = timings[timing]
            for epoch, ratio, occupied in select(
                log,
                "SELECT epoch, statistic / threshold, state = 'occupied' FROM decisions"
                " WHERE series = ? AND epoch IN (SELECT value FROM json_each(?))"
                " AND state != 'unknown'",
                (series, epochs),
            ):
                level_db = max(round(10 * math.log10(ratio)), _FLOOR_DB) if ratio else _FLOOR_DB
                row = rows[epoch]
                channel.cells[row] = max(level_db, channel.cells.get(row, level_db))
                channel.occupied += occupied
                channel.idle += not occupied
    return min(share for *_, share in timings.values())


def _picks(
    first_epoch_from: Callable[[float], int], edges_s: list[float], each: int
) -> tuple[dict[int, int], float]:
    """The row of each epoch to read, and the share of all that they are."""
    # An epoch that starts on an edge must not fall into the row before by a rounding error.
    edges = [first_epoch_from(edge_s - 1e-4) for edge_s in edges_s]
    rows: dict[int, int] = {}
    for row, (start, stop) in enumerate(pairwise(edges)):
        epochs: Iterable[int] = range(start, stop)
        if stop - start > each:
            # Always the same ones, yet in step with no periodic transmitter.
            epochs = random.Random(start).sample(range(start, stop), each)
        rows |= dict.fromkeys(epochs, row)
    return rows, len(rows) / (edges[-1] - edges[0]) if rows else 1.0


def _read_hours(
    log: LogReader, channels: list[_Channel], span_s: tuple[float, float], step_s: float | None
) -> None:
    """Count whole hours from the log's tally. With `step_s`, they also fill the cells."""
    for channel in channels:
        rows = select(
            log,
            "SELECT (start_s - ?1) / ?3, sum(occupied), sum(idle) FROM hours WHERE channel = ?4"
            " AND start_s >= ?1 AND start_s < ?2 AND occupied + idle GROUP BY 1",
            (*map(int, span_s), int(step_s or span_s[1] - span_s[0]), channel.name),
        )
        channel.occupied, channel.idle = (sum(row[n] for row in rows) for n in (1, 2))
        if step_s:
            channel.cells = {row: round(100 * on / (on + off), 1) for row, on, off in rows}


def _column(group: list[_Channel], band: int, rows: int) -> dict[str, Any]:
    """Neighbours that share a column show their most, so that no narrow signal is lost."""
    busiest = max(group, key=lambda channel: -1 if channel.share is None else channel.share)
    cells: list[float | None] = [None] * rows
    for channel in group:
        for row, value in channel.cells.items():
            if (most := cells[row]) is None or value > most:
                cells[row] = value
    return {
        "channel": busiest.name,
        "frequency_hz": busiest.frequency_hz,
        "edges_hz": _edges_hz(group),
        "band": band,
        "occupancy": busiest.share,
        "observed_s": (busiest.occupied + busiest.idle) * busiest.profile.epoch_s,
        "cells": cells,
    }

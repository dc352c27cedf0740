"""What the page draws from the log. However long the span, few rows are read."""

import json
import math
import random
from collections import Counter
from typing import Any, NamedTuple

from bandwatch.history.log import LogReader
from bandwatch.history.log.schema import explained
from bandwatch.messages import Profile

MAX_POINTS = 1250
MAX_EVENTS = 200
MAX_SHARES = 8
_MAX_EVIDENCE_ROWS = 20_000
_MAX_SERIES = 50
_SCATTER = random.Random(0).choices(range(2**40), k=4099)


class _Run(NamedTuple):
    """The logged epochs of one series that start within a time."""

    series: int
    epochs: range


def trace(log: LogReader, channel: str, since_s: float, until_s: float) -> dict[str, Any]:
    """Every decision of a short time, or one in `stride` of a long one."""
    runs = _runs(log, channel, since_s, until_s)
    total = sum(len(run.epochs) for run in runs)
    stride = 1 if total <= MAX_POINTS else 2 ** math.ceil(math.log2(total / MAX_POINTS))
    points = []
    for run in runs:
        points += _rows(
            log,
            "SELECT start_s, duration_s, state, statistic, threshold, nodes FROM decisions"
            " WHERE series = ? AND epoch IN (SELECT value FROM json_each(?))",
            run.series,
            json.dumps(_sample(run.epochs, stride)),
        )
    return {
        "stride": stride,
        "points": sorted(points, key=lambda point: point[0]),
        "events": _events(log, channel, since_s, until_s),
    }


def _events(log: LogReader, channel: str, since_s: float, until_s: float) -> list[Any]:
    """All events, but for those that start too soon after another to be drawn apart."""
    select = "SELECT start_s, end_s, peak_s, peak_statistic FROM events WHERE channel = ?"
    before = _rows(log, f"{select} AND start_s < ? ORDER BY start_s DESC LIMIT 1", channel, since_s)
    events = [event for event in before if event[1] is None or event[1] > since_s]
    following = f"{select} AND start_s >= ? AND start_s < ? ORDER BY start_s LIMIT 1"
    from_s, step_s = since_s, max((until_s - since_s) / MAX_EVENTS, 0.001)
    while found := _rows(log, following, channel, from_s, until_s):
        events += found
        from_s = found[0][0] + step_s
    return events


def _sample(epochs: range, stride: int) -> list[int]:
    """One epoch in each stride: always the same one, yet in step with no periodic source."""
    steps = range(epochs.start // stride, (epochs.stop - 1) // stride + 1)
    picks = (step * stride + _SCATTER[step % len(_SCATTER)] % stride for step in steps)
    return [epoch for epoch in picks if epoch in epochs]


def evidence(log: LogReader, channel: str, since_s: float, until_s: float) -> dict[str, Any]:
    """Each node's share of what was reported in a time, or in as much of its end as is quick."""
    sums: dict[str, float] = {}
    counts = Counter[int]()
    for run in _runs(log, channel, since_s, until_s)[:1]:
        rows = _rows(
            log,
            "SELECT epoch, node, llr FROM reports WHERE series = ? AND epoch >= ? AND epoch < ?"
            f" AND llr IS NOT NULL AND NOT late ORDER BY epoch DESC LIMIT {_MAX_EVIDENCE_ROWS}",
            run.series,
            run.epochs.start,
            run.epochs.stop,
        )
        # The limit may have cut the oldest epoch short.
        cut = rows[-1][0] if len(rows) == _MAX_EVIDENCE_ROWS and rows[0][0] != rows[-1][0] else None
        for epoch, node, llr in rows:
            if epoch != cut:
                sums[node] = sums.get(node, 0) + llr
                counts[epoch] += 1
    total = math.fsum(sums.values())
    largest = sorted(sums, key=lambda node: (-sums[node], node))[:MAX_SHARES]
    return {
        "epochs": len(counts),
        "nodes": len(sums),
        "shares": [(node, sums[node] / total if total else 0) for node in largest],
    }


def _runs(log: LogReader, channel: str, since_s: float, until_s: float) -> list[_Run]:
    """Newest first."""
    runs = []
    for series, text, first, last in _rows(
        log,
        "SELECT id, profile, (SELECT min(epoch) FROM decisions WHERE series = id),"
        " (SELECT max(epoch) FROM decisions WHERE series = id)"
        " FROM series WHERE channel = ? ORDER BY id DESC",
        channel,
    ):
        if first is not None:
            profile = Profile.model_validate_json(text)
            start, stop = (profile.first_epoch_from(time_s) for time_s in (since_s, until_s))
            if epochs := range(max(start, first), min(stop, last + 1)):
                runs.append(_Run(series, epochs))
    return runs[:_MAX_SERIES]


def _rows(log: LogReader, statement: str, *values: object) -> list[Any]:
    with explained(log.path):
        return log.db.execute(statement, values).fetchall()

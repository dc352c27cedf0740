"""What the page draws of one channel from the log. However long the span, few rows are read."""

import json
import math
import random
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

from bandwatch.history.log import LogReader
from bandwatch.messages import Profile
from fusion_host.web.workers import select

MAX_POINTS = 1250
MAX_EVENTS = 200
MAX_SHARES = 8
PENDING_S = 3.0
"""A decision may be on its way for this long after its epoch."""
_MAX_EVIDENCE_ROWS = 20_000
_MAX_SERIES = 50
_SCATTER = random.Random(0).choices(range(2**40), k=4099)

_Span = tuple[float, float]


class _Run(NamedTuple):
    """The logged epochs of one series that start within a time."""

    series: int
    stretch: int
    profile: Profile
    epochs: range
    """Empty if the time falls between two visits."""

    @property
    def span_s(self) -> _Span:
        return self.profile.start_s(self.epochs.start), self.profile.end_s(self.epochs.stop - 1)


def trace(log: LogReader, channel: str, since_s: float, until_s: float) -> dict[str, Any]:
    """Every decision of a short time, or one in `stride` of a long one."""
    runs = _runs(log, channel, since_s, until_s)
    total = sum(len(run.epochs) for run in runs)
    stride = 1 if total <= MAX_POINTS else 2 ** math.ceil(math.log2(total / MAX_POINTS))
    points, events, covered = [], [], list[_Span]()
    for run in runs:
        # The epochs to either side say whether the ends of the time are known.
        epochs = [run.epochs.start - 1, *_sample(run.epochs, stride), run.epochs.stop]
        rows = select(
            log,
            "SELECT epoch, start_s, duration_s, state, statistic, threshold, nodes FROM decisions"
            " WHERE series = ? AND epoch IN (SELECT value FROM json_each(?))",
            (run.series, json.dumps(epochs)),
        )
        points += [(*row[1:], run.stretch) for row in rows if row[0] in run.epochs]
        covered += _covered(run.profile, (row[0] for row in rows if row[3] != "unknown"), stride)
        events += _events(log, run, since_s, until_s)
    return {
        "stride": stride,
        "points": sorted(points, key=lambda point: point[0]),
        "events": sorted(events, key=lambda event: event[0]),
        "gaps": _gaps(covered, since_s, until_s),
        "stretches": _overlapping(runs),
        "hopping": any(run.profile.visits for run in runs),
    }


def _covered(profile: Profile, known: Iterable[int], stride: int) -> Iterator[_Span]:
    """A decision stands for the time between its neighbours, which a node may spend elsewhere."""
    reach = 1 if stride == 1 else 2 * stride
    for epoch in known:
        yield profile.end_s(epoch - reach), profile.start_s(epoch + reach)


def _gaps(covered: list[_Span], since_s: float, until_s: float) -> list[_Span]:
    """The times with no verdict: of unknown decisions, and of those missing from the log."""
    gaps, reached_s, pending_s = [], since_s, 0.0
    for from_s, to_s in sorted(covered):
        if from_s > reached_s + 1e-4:
            gaps.append((reached_s, min(from_s, until_s)))
        reached_s, pending_s = max(reached_s, to_s), PENDING_S
    if until_s - reached_s > pending_s:
        gaps.append((reached_s, until_s))
    return gaps


def _overlapping(runs: list[_Run]) -> list[int]:
    """The stretches that share some time with another, newest first."""
    spans = [(run.stretch, *run.span_s) for run in runs if run.epochs]
    shared = [(a, b) for a, b in combinations(spans, 2) if min(a[2], b[2]) - max(a[1], b[1]) > 1e-4]
    return sorted({span[0] for pair in shared for span in pair}, reverse=True)


def _events(log: LogReader, run: _Run, since_s: float, until_s: float) -> list[Any]:
    """All events, but for those that end too soon after another to be drawn apart."""
    columns = "SELECT start_s, end_s, peak_s, peak_statistic, last_epoch FROM events"
    following = f"{columns} WHERE series = ? AND last_epoch >= ? ORDER BY last_epoch LIMIT 1"
    step = max(math.ceil((until_s - since_s) / MAX_EVENTS / run.profile.revisit_s), 1)
    still_open = f"{columns} INDEXED BY events_open WHERE end_s IS NULL AND series = ?"
    events, epoch = set(select(log, still_open, (run.series,))), run.epochs.start - 1
    while epoch <= run.epochs.stop and (found := select(log, following, (run.series, epoch))):
        events.add(found[0])
        epoch = found[0][-1] + step
    return [
        (*event[:-1], run.stretch)
        for event in events
        if event[0] < until_s and (event[1] is None or event[1] > since_s)
    ]


def _sample(epochs: range, stride: int) -> list[int]:
    """One epoch in each stride: always the same one, yet in step with no periodic source."""
    steps = range(epochs.start // stride, (epochs.stop - 1) // stride + 1)
    picks = (step * stride + _SCATTER[step % len(_SCATTER)] % stride for step in steps)
    return [epoch for epoch in picks if epoch in epochs]


def evidence(
    log: LogReader, channel: str, since_s: float, until_s: float, stretch: int | None = None
) -> dict[str, Any]:
    """Each node's share of what was reported in a time, or in as much of its end as is quick.

    It is of one stretch: the one asked for if that has some of the time, or else the newest.
    """
    sums: dict[str, float] = {}
    counts = Counter[int]()
    runs = [run for run in _runs(log, channel, since_s, until_s) if run.epochs]
    chosen = [run for run in runs if run.stretch == stretch] or runs[:1]
    for run in chosen:
        rows = select(
            log,
            "SELECT epoch, node, llr FROM reports WHERE series = ? AND epoch >= ? AND epoch < ?"
            f" AND llr IS NOT NULL AND NOT late ORDER BY epoch DESC LIMIT {_MAX_EVIDENCE_ROWS}",
            (run.series, run.epochs.start, run.epochs.stop),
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
        "stretch": chosen[0].stretch if _overlapping(runs) else None,
    }


def last_reports(log: LogReader, channel: str) -> dict[str, dict[str, Any]]:
    """By node, the health in the channel's last epoch that has reports."""
    names = ("status", "llr", "noise_dbfs", "snr_db", "clipped")
    rows = select(
        log,
        "WITH last(id) AS (SELECT max(id) FROM series WHERE channel = ?)"
        f" SELECT node, {', '.join(names)} FROM reports WHERE series = (SELECT id FROM last)"
        " AND epoch = (SELECT max(epoch) FROM reports WHERE series = (SELECT id FROM last))",
        (channel,),
    )
    return {node: dict(zip(names, values, strict=True)) for node, *values in rows}


def _runs(log: LogReader, channel: str, since_s: float, until_s: float) -> list[_Run]:
    """Newest first."""
    runs = []
    for series, stretch, text, first, last in select(
        log,
        "SELECT id, stretch, profile, (SELECT min(epoch) FROM decisions WHERE series = id),"
        " (SELECT max(epoch) FROM decisions WHERE series = id)"
        " FROM series WHERE channel = ? ORDER BY id DESC",
        (channel,),
    ):
        if first is not None:
            profile = Profile.model_validate_json(text)
            start, stop = (profile.first_epoch_from(time_s) for time_s in (since_s, until_s))
            epochs = range(max(start, first), min(stop, last + 1))
            if epochs.start <= epochs.stop:
                runs.append(_Run(series, stretch, profile, epochs))
    return runs[:_MAX_SERIES]

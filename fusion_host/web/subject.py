"""The event or emission that the user has chosen, with its fix and where the nodes then stood."""

import json

from bandwatch.fixes import Kind
from bandwatch.history.log import LogReader
from bandwatch.history.log.emissions import EmissionTable
from bandwatch.history.log.schema import explained
from fusion_host.web.view import Row
from fusion_host.web.workers import select

_EVENT = ("id", "channel", "start_s", "end_s", "last_s", "peak_statistic", "peak_threshold")


def subject(log: LogReader, kind: Kind, subject_id: int) -> Row:
    found = _emission(log, subject_id) if kind == "emission" else _event(log, subject_id)
    fix = log.fix(kind, subject_id)
    # A node that joined during a long transmission still had a part in its fix.
    times_s = [found["start_s"], *([fix.last_s] if fix else [])] if found else []
    places = {each.node: each for time_s in times_s for each in log.positions(time_s)}
    return {
        "kind": kind,
        "found": found,
        "fix": fix and vars(fix),
        "positions": [(p.node, p.latitude_deg, p.longitude_deg) for p in places.values()],
    }


def _emission(log: LogReader, emission_id: int) -> Row | None:
    with explained(log.path):
        emission = EmissionTable(log.db).get(emission_id)
    return None if emission is None else vars(emission)


def _event(log: LogReader, event_id: int) -> Row | None:
    rows = select(log, f"SELECT {', '.join(_EVENT)}, shares FROM events WHERE id = ?", (event_id,))
    if not rows:
        return None
    *values, shares = rows[0]
    return dict(zip(_EVENT, values, strict=True), shares=json.loads(shares))

"""What each node says of one event or emission, as a reading."""

import math
import sqlite3
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from bandwatch.history.series import Outcome
from bandwatch.locating import Reading
from bandwatch.locating.readings import MAX_LEVEL_DB
from bandwatch.messages import Emission, Event, Profile
from bandwatch.units import to_db

_EVENT_EPOCHS = 32
# With a larger share of its values at the converter's rails, a node reads too low.
_CLIPPED = 0.01
# In noise a fitted strength is a normal error, cut off at zero. Its mean is 0.40 of that error,
# which no number of epochs removes, and its standard deviation is 0.58 of it.
_BIAS, _SCATTER = 0.40, 0.58
# The search is sure to list what stands this many errors above the noise.
_LISTED_ERRORS = 6.0
_REMEMBERED_EPOCHS = 256

_Span = tuple[float | None, int, int]
"""A view's centre, and its lowest and highest offset."""


def event_readings(db: sqlite3.Connection, event: Event) -> tuple[dict[str, Reading], float]:
    """From its last occupied epochs, and the time in their middle.

    A node's strengths become one mean. That evens out noise and fading, but shadowing is the same
    in each epoch, so many epochs are still one reading.
    """
    found = db.execute(
        "SELECT series, profile, events.first_epoch, last_epoch FROM events"
        " JOIN series ON series.id = series WHERE events.id = ?",
        (event.id,),
    ).fetchone()
    if found is None:
        return {}, event.last_s
    series, profile, span = found[0], Profile.model_validate_json(found[1]), found[2:]
    last = (
        "SELECT epoch FROM decisions WHERE series = ? AND epoch BETWEEN ? AND ? AND +state = ?"
        f" ORDER BY epoch DESC LIMIT {_EVENT_EPOCHS}"
    )
    # An event that a narrow emission raised may have no occupied epoch.
    rows = db.execute(last, (series, *span, "occupied")).fetchall()
    epochs = [epoch for (epoch,) in rows or db.execute(last, (series, *span, "idle"))]
    strengths = db.execute(
        "SELECT node, avg(strength), count(*), avg(clipped) FROM reports WHERE series = ?"
        f" AND epoch IN ({', '.join('?' * len(epochs))}) AND status = 'ok' AND strength NOT NULL"
        " GROUP BY node",
        (series, *epochs),
    ).fetchall()
    error = 1 / math.sqrt(profile.m * profile.windows)
    readings = {
        node: Reading(
            _level_db(strength / profile.m),
            clipped > _CLIPPED,
            to_db(error * (_BIAS + _SCATTER / math.sqrt(count))),
        )
        for node, strength, count, clipped in strengths
    }
    return readings, profile.start_s(epochs[len(epochs) // 2]) if epochs else event.last_s


def _level_db(snr: float) -> float:
    return min(to_db(max(snr, 1e-12)), MAX_LEVEL_DB)


class Look(NamedTuple):
    """The nodes that searched one span in one epoch."""

    start_s: float
    epoch_s: float
    span: _Span
    listeners: list[str]
    """Those that could list all that they found, so that their silence means something."""
    clipped: list[str]


class Looks:
    """Remembers who has lately searched where, which the log does not keep."""

    def __init__(self) -> None:
        self._epochs: deque[list[Look]] = deque()

    def add(self, outcomes: Iterable[Outcome]) -> None:
        """All of these are kept until the next call, however many a backfill brings."""
        while len(self._epochs) > _REMEMBERED_EPOCHS:
            self._epochs.popleft()
        for outcome in outcomes:
            spans: dict[_Span, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
            for report in outcome.reports:
                if view := report.view:
                    listeners, clipped = spans[view.centre_hz, view.low_hz, view.high_hz]
                    if report.health.clipped > _CLIPPED:
                        clipped.append(report.node)
                    elif not view.omitted:
                        listeners.append(report.node)
            if spans:
                start_s, epoch_s = outcome.decision.start_s, outcome.decision.duration_s
                self._epochs.append([Look(start_s, epoch_s, span, *spans[span]) for span in spans])

    def during(self, emission: Emission) -> list[Look]:
        start_s, end_s = emission.start_s, emission.end_s
        return [
            look
            for looks in self._epochs
            if start_s - looks[0].epoch_s < looks[0].start_s <= end_s
            for look in looks
        ]


def emission_readings(emission: Emission, looks: Collection[Look]) -> dict[str, Reading]:
    """The nodes that heard it, and those that searched there and then in vain."""
    looks = [look for look in looks if _holds(look, emission)]
    clipped = {node for look in looks for node in look.clipped}
    seen_s = min([emission.duration_s, *(look.epoch_s for look in looks)])
    error = 1 / math.sqrt(max(emission.width_hz * seen_s, 1))
    # The second term is the long tail of noise in a box of few cells.
    listed_db = to_db(_LISTED_ERRORS * error + (_LISTED_ERRORS * error) ** 2 / 3)
    heard = emission.node_snr_db
    if emission.nodes > len(heard):
        listed_db = max(listed_db, min(heard.values()))
    silent = Reading.under(min(listed_db, MAX_LEVEL_DB / 2))
    readings = {node: silent for look in looks for node in look.listeners if node not in clipped}
    return readings | {
        node: Reading(min(max(snr_db, -MAX_LEVEL_DB), MAX_LEVEL_DB), node in clipped, to_db(error))
        for node, snr_db in heard.items()
    }


def _holds(look: Look, emission: Emission) -> bool:
    (centre_hz, low_hz, high_hz), offset_hz = look.span, emission.offset_hz
    if centre_hz is not None and emission.centre_hz is not None:
        offset_hz = emission.centre_hz - centre_hz
    return low_hz <= offset_hz <= high_hz


def trusted(
    readings: Mapping[str, Reading], distrust: int, cloned: Collection[str]
) -> dict[str, Reading]:
    """As in a decision, the `distrust` largest are set aside. A cloned name has no one place."""
    names = sorted(readings, key=lambda name: (readings[name].silent, -readings[name].level_db))
    return {name: readings[name] for name in names[distrust:] if name not in cloned}

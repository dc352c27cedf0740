"""The columns in which decisions, events, emissions and counted rates are shown."""

import json
from collections.abc import Callable

from bandwatch.messages import Decision
from bandwatch_cli.output import format_time
from bandwatch_cli.table import Column, Row, Table, chosen_format
from bandwatch_tools.rates import percent

_COLOURS = {"occupied": "1;31", "idle": "32", "unknown": "33"}
_NAMED_NODES = 3
_DECISION_FIELDS = frozenset(Decision.model_fields)


def field(name: str, width: int = 0, *, left: bool = False) -> Column:
    """A column that shows one field as it is, under its own name."""
    return Column(name, lambda row: row[name], width, left)


def interval(low: str, high: str) -> Column:
    """A column for the confidence interval whose ends are in these two fields."""
    return Column(
        "95% interval", lambda row: f"{percent(row[low])} to {percent(row[high])}", left=True
    )


def decision_printer(as_json: bool) -> Callable[..., None]:
    """A function that prints a decision at once, with any extra fields, the same each time."""
    table = Table(chosen_format(as_json), DECISIONS)
    return lambda decision, **extra: table.print([vars(decision) | extra])


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}" if value < 1e6 else f"{value:.3g}"


def _notes(row: Row) -> str:
    notes = [row["reason"], "backfilled" if row["backfilled"] else None]
    notes += [f"{key}={json.dumps(row[key])}" for key in row if key not in _DECISION_FIELDS]
    return " ".join(filter(None, notes))


def _evidence(row: Row) -> str:
    shares = [f"{node} {share:.0%}" for node, share in row["shares"].items()]
    text = ", ".join(shares[:_NAMED_NODES]) + (", ..." if shares[_NAMED_NODES:] else "")
    return f"{text} (backfilled)" if row["backfilled"] else text


def _length(row: Row) -> str:
    seconds = row["duration_s"]
    return f"{seconds * 1e3:.1f} ms" if seconds < 1 else f"{seconds:.2f} s"


def _frequency(row: Row) -> str:
    """An offset has a sign, as it counts from a tuning that is not known."""
    if row["centre_hz"] is None:
        return f"{row['offset_hz'] / 1e3:+.1f} kHz"
    return f"{row['centre_hz'] / 1e6:.4f} MHz"


def _emission_notes(row: Row) -> str:
    notes = (
        row["standing"] and "standing",
        row["duty"] is not None and f"busy {100 * row['duty']:.3g}%",
        not row["ended"] and "open",
        row["backfilled"] and "backfilled",
    )
    return " ".join(note for note in notes if note)


_CHANNEL = field("channel", 16, left=True)
DECISIONS = (
    Column("time", lambda row: format_time(row["start_s"]), 23, left=True),
    _CHANNEL,
    Column(
        "state", lambda row: row["state"], 8, left=True, colour=lambda row: _COLOURS[row["state"]]
    ),
    Column("statistic", lambda row: _number(row["statistic"]), 10),
    Column("threshold", lambda row: _number(row["threshold"]), 9),
    field("nodes", 5),
    Column("", _notes),
)
EVENTS = (
    field("id", 6),
    Column("start", lambda row: format_time(row["start_s"]), 23, left=True),
    _CHANNEL,
    Column("length", lambda row: f"{row['last_s'] - row['start_s']:.2f} s", 10),
    Column("peak", lambda row: _number(row["peak_statistic"]), 10),
    Column("end", lambda row: row["reason"] or "open", 8, left=True),
    Column("evidence", _evidence),
)
EMISSIONS = (
    field("id", 6),
    Column("start", lambda row: format_time(row["start_s"]), 23, left=True),
    Column("length", _length, 10),
    Column("frequency", _frequency, 14),
    Column("width", lambda row: f"{row['width_hz'] / 1e3:.1f} kHz", 10),
    Column("SNR", lambda row: f"{row['snr_db']:.1f} dB", 8),
    field("nodes", 5),
    Column("", _emission_notes, left=True),
)
SUMMARY = (
    _CHANNEL,
    *(field(state, 9) for state in ("occupied", "idle", "unknown")),
    Column("asked", lambda row: percent(row["pfa"]), 8),
    Column("observed", lambda row: percent(row["rate"]), 8),
    interval("rate_low", "rate_high"),
)

"""Decisions and events on standard output, as a table, JSON Lines or CSV."""

import csv
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Literal

from bandwatch.history.log.text import csv_cell
from bandwatch.messages import Decision, Event
from bandwatch_cli.terminal import printable

Format = Literal["table", "json", "csv"]

# Earlier times count from the start of a recording, not from 1970.
_FIRST_DATE_S = 1e8
_LAST_DATE_S = 2.5e11
_COLOURS = {"occupied": "1;31", "idle": "32", "unknown": "33"}
_ROW = "{:<23}  {:<16}  {}  {:>10}  {:>9}  {:>5}  {}"
_EVENT_ROW = "{:>6}  {:<23}  {:<16}  {:>10}  {:>10}  {:<8}  {}"
_NAMED_NODES = 3


class DecisionPrinter:
    """Call it with each decision, and with any extra fields, the same ones each time."""

    def __init__(self, form: Format = "table", *, flush: bool = True) -> None:
        self._form, self._flush = form, flush
        self._started = False
        self._colour = sys.stdout.isatty() and not os.environ.get("NO_COLOR")

    def __call__(self, decision: Decision, **extra: object) -> None:
        with quiet_pipe():
            if not self._started:
                self.header(*extra)
            if self._form == "json":
                print(json.dumps(vars(decision) | extra))
            elif self._form == "csv":
                print_csv(*(vars(decision) | extra).values())
            else:
                print(self._row(decision, extra))
            if self._flush:
                sys.stdout.flush()

    def header(self, *extra: str) -> None:
        """Print the column names now, and not only before a first decision."""
        self._started = True
        if self._form == "csv":
            print_csv(*Decision.model_fields, *extra)
        elif self._form == "table":
            names = ("time", "channel", "state   ", "statistic", "threshold", "nodes", "")
            print(_ROW.format(*names).rstrip())

    def _row(self, decision: Decision, extra: dict[str, object]) -> str:
        state = f"{decision.state:<8}"
        notes = [decision.reason, "backfilled" if decision.backfilled else None]
        notes += [f"{key}={json.dumps(value)}" for key, value in extra.items()]
        return _ROW.format(
            format_time(decision.start_s),
            encodable(decision.channel),
            f"\x1b[{_COLOURS[decision.state]}m{state}\x1b[0m" if self._colour else state,
            _number(decision.statistic),
            _number(decision.threshold),
            decision.nodes,
            encodable(" ".join(filter(None, notes))),
        ).rstrip()


def decision_printer(as_json: bool) -> DecisionPrinter:
    """The printer for a command with a `--json` flag."""
    return DecisionPrinter("json" if as_json else "table")


def print_events(events: Iterable[Event], form: Format) -> None:
    if form == "csv":
        print_csv(*Event.model_fields)
    elif form == "table":
        print(_EVENT_ROW.format("id", "start", "channel", "length", "peak", "end", "evidence"))
    for event in events:
        if form == "json":
            print(json.dumps(vars(event)))
        elif form == "csv":
            nested = {name: json.dumps(getattr(event, name)) for name in ("shares", "replaces")}
            print_csv(*(vars(event) | nested).values())
        else:
            print(_event_row(event))


def _event_row(event: Event) -> str:
    shares = [f"{node} {share:.0%}" for node, share in event.shares.items()]
    notes = ", ".join(shares[:_NAMED_NODES]) + (", ..." if shares[_NAMED_NODES:] else "")
    return _EVENT_ROW.format(
        event.id,
        format_time(event.start_s),
        encodable(event.channel),
        f"{event.last_s - event.start_s:.2f} s",
        _number(event.peak_statistic),
        event.reason or "open",
        encodable(f"{notes} (backfilled)" if event.backfilled else notes),
    ).rstrip()


def format_time(time_s: float) -> str:
    """UTC, or seconds into a recording."""
    if not _FIRST_DATE_S <= time_s < _LAST_DATE_S:
        return f"{time_s:.3f} s"
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f")[:-4] + "Z"


def encodable(text: str) -> str:
    """Text that can neither steer the terminal nor fail in its encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def print_csv(*values: object) -> None:
    csv.writer(sys.stdout, lineterminator="\n").writerow(map(_cell, values))


@contextmanager
def quiet_pipe() -> Iterator[None]:
    """End the command without a word when its reader has gone, as after `| head`."""
    try:
        yield
    except BrokenPipeError:
        # Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(0) from None


def _cell(value: object) -> object:
    cell = csv_cell(value)
    return encodable(cell) if isinstance(cell, str) else cell


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}" if value < 1e6 else f"{value:.3g}"

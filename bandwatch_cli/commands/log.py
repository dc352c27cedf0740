"""`bandwatch log`: print what the host has decided."""

import itertools
import json
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar, get_args

import click

from bandwatch.errors import InputError
from bandwatch.history.log import LogReader, Query, Summary
from bandwatch.history.log.text import parse_time_s
from bandwatch.messages import State
from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.output import (
    DecisionPrinter,
    Format,
    encodable,
    print_csv,
    print_events,
    quiet_pipe,
)

_SUMMARY_FIELDS = (*Summary._fields, "rate", "rate_low", "rate_high")
_SUMMARY_ROW = "{:<16}  {:>9}  {:>9}  {:>9}  {:>8}  {:>8}  {}"
_MAX_LAST = 100_000

_Row = TypeVar("_Row")


@click.command()
@options.with_settings(options.DB)
@click.option("--since", metavar="TIME", help="Such as 15m, 2d, 2026-03-01T12:00 (UTC) or seconds.")
@click.option("--until", metavar="TIME", help="Up to this time, written the same way.")
@click.option("--channel", metavar="NAME", help="Only this channel.")
@click.option("--state", type=click.Choice(get_args(State), False), help="Only this state.")
@click.option("--last", type=click.IntRange(1, _MAX_LAST), metavar="N", help="Only the newest N.")
@click.option("--events", is_flag=True, help="Print events in place of decisions.")
@click.option("--summary", is_flag=True, help="Print the observed alarm rate beside the asked one.")
@options.json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
def command(
    settings: Settings,
    since: str | None,
    until: str | None,
    channel: str | None,
    state: State | None,
    last: int | None,
    events: bool,
    summary: bool,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Print logged decisions or events, oldest first."""
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    if summary and (state or last):
        raise InputError("--summary counts every state in a time", "drop --state and --last")
    if events and (state or summary):
        raise InputError("--state and --summary are for decisions", "drop them, or drop --events")
    form: Format = "json" if as_json else "csv" if as_csv else "table"
    query = Query(_time_s("--since", since), _time_s("--until", until), channel, state)
    if query.since_s is not None and query.until_s is not None and query.since_s > query.until_s:
        raise InputError("--since is after --until", "swap them")
    with LogReader(settings.fusion.db) as log, quiet_pipe():
        if channel is not None and channel not in (known := log.channels()):
            names = ", ".join(map(repr, known[:20])) or "none"
            terminal.say(f"the log has no channel {channel!r}; it has {names}")
        if summary:
            _print_summary(log.summary(query), form)
        elif events:
            found = log.events(query, newest_first=last is not None, overlapping=True)
            print_events(_oldest_first(found, last), form)
        else:
            _print_decisions(log, query, last, form)
        sys.stdout.flush()


def _time_s(flag: str, text: str | None) -> float | None:
    return None if text is None else parse_time_s(flag, text, time.time())


def _print_decisions(log: LogReader, query: Query, last: int | None, form: Format) -> None:
    show = DecisionPrinter(form, flush=False)
    show.header()
    decisions = log.decisions(query, newest_first=last is not None)
    for decision in _oldest_first(decisions, last):
        show(decision)


def _oldest_first(rows: Iterator[_Row], last: int | None) -> Iterable[_Row]:
    """With `last`, the rows come newest first."""
    return reversed(list(itertools.islice(rows, last))) if last else rows


def _print_summary(rows: list[Summary], form: Format) -> None:
    if form == "csv":
        print_csv(*_SUMMARY_FIELDS)
    elif form == "table":
        names = ("channel", "occupied", "idle", "unknown", "asked", "observed", "95% interval")
        print(_SUMMARY_ROW.format(*names))
    for row in rows:
        values = (*row, row.rate, *row.interval)
        if form == "json":
            print(json.dumps(dict(zip(_SUMMARY_FIELDS, values, strict=True))))
        elif form == "csv":
            print_csv(*values)
        else:
            asked, observed, low, high = map(_percent, (row.pfa, row.rate, *row.interval))
            counts = (row.occupied, row.idle, row.unknown)
            name = encodable(row.channel)
            print(_SUMMARY_ROW.format(name, *counts, asked, observed, f"{low} to {high}"))
    if form == "table" and any(row.interval[0] > row.pfa for row in rows):
        sys.stdout.flush()
        terminal.say(
            "More alarms than noise should give. If the band was silent all that time, they are "
            "false: calibrate the nodes again, and look for one that alarms alone."
        )


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3g}%"

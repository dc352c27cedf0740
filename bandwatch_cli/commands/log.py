"""`bandwatch log`: print what the host has decided."""

import itertools
import time
from collections.abc import Iterable, Iterator
from typing import get_args

import click

from bandwatch.errors import InputError
from bandwatch.fixes import Kind, LoggedFix
from bandwatch.history.log import LogReader, Query, Summary
from bandwatch.history.log.text import parse_time_s
from bandwatch.messages import Decision, Emission, Event, State
from bandwatch.settings import Settings
from bandwatch_cli import columns, fixes, options, terminal
from bandwatch_cli.table import Format, Row, Table, chosen_format

_SUMMARY_FIELDS = (*Summary._fields, "rate", "rate_low", "rate_high")
_MAX_LAST = 100_000


@click.command()
@options.with_settings(options.DB)
@click.option(
    "--since", metavar="TIME", help="Such as 15m, 2d, 20260301 or 2026-03-01T12:00 (UTC)."
)
@click.option("--until", metavar="TIME", help="Up to this time, written the same way.")
@click.option("--channel", metavar="NAME", help="Only this channel.")
@click.option("--state", type=click.Choice(get_args(State), False), help="Only this state.")
@click.option("--last", type=click.IntRange(1, _MAX_LAST), metavar="N", help="Only the newest N.")
@click.option("--events", is_flag=True, help="Print events in place of decisions.")
@click.option("--emissions", is_flag=True, help="Print emissions in place of decisions.")
@click.option(
    "--fixes", "located", is_flag=True, help="Print where the events and emissions came from."
)
@click.option("--summary", is_flag=True, help="Print the observed alarm rate beside the asked one.")
@options.json_option
@options.csv_option
@fixes.geojson_option
def command(
    settings: Settings,
    since: str | None,
    until: str | None,
    channel: str | None,
    state: State | None,
    last: int | None,
    events: bool,
    emissions: bool,
    located: bool,
    summary: bool,
    as_json: bool,
    as_csv: bool,
    as_geojson: bool,
) -> None:
    """Print logged decisions, events, emissions or fixes, oldest first."""
    form = chosen_format(as_json, as_csv)
    fixes.check_format(form, as_geojson)
    located |= as_geojson
    if summary and (state or last):
        raise InputError("--summary counts every state in a time", "drop --state and --last")
    if events and emissions:
        raise InputError("--events and --emissions are different lists", "drop one")
    if (events or emissions or located) and (state or summary):
        flag = "--events" if events else "--emissions" if emissions else "--fixes"
        raise InputError("--state and --summary are for decisions", f"drop them, or drop {flag}")
    query = Query(_time_s("--since", since), _time_s("--until", until), channel, state)
    if query.since_s is not None and query.until_s is not None and query.since_s > query.until_s:
        raise InputError("--since is after --until", "swap them")
    with LogReader(settings.fusion.db) as log:
        if channel is not None and channel not in (known := log.channels()):
            names = ", ".join(map(repr, known[:20])) or "none"
            terminal.say(f"the log has no channel {channel!r}; it has {names}")
        if summary:
            _print_summary(log.summary(query), form)
        elif located:
            kind: Kind | None = "event" if events else "emission" if emissions else None
            rows = _rows(log.fixes(query, kind=kind, newest_first=last is not None), last)
            fixes.print_fixes(rows, LoggedFix.model_fields, fixes.SUBJECT, form, as_geojson)
        elif events:
            found = log.events(query, newest_first=last is not None, overlapping=True)
            Table(form, columns.EVENTS).print(_rows(found, last), Event.model_fields)
        elif emissions:
            heard = log.emissions(query, newest_first=last is not None, overlapping=True)
            Table(form, columns.EMISSIONS).print(_rows(heard, last), Emission.model_fields)
        else:
            decisions = log.decisions(query, newest_first=last is not None)
            Table(form, columns.DECISIONS).print(_rows(decisions, last), Decision.model_fields)


def _time_s(flag: str, text: str | None) -> float | None:
    return None if text is None else parse_time_s(flag, text, time.time())


def _rows(
    found: Iterator[Decision | Event | Emission | LoggedFix], last: int | None
) -> Iterable[Row]:
    """Oldest first. With `last`, they are found newest first."""
    return map(vars, reversed(list(itertools.islice(found, last))) if last else found)


def _print_summary(summaries: list[Summary], form: Format) -> None:
    rows = (dict(zip(_SUMMARY_FIELDS, (*s, s.rate, *s.interval), strict=True)) for s in summaries)
    Table(form, columns.SUMMARY).print(rows, _SUMMARY_FIELDS)
    if form == "table" and any(each.interval[0] > each.pfa for each in summaries):
        terminal.say(
            "More alarms than noise should give. If the band was silent all that time, they are "
            "false: calibrate the nodes again, and look for one that alarms alone."
        )

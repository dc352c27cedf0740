"""`bandwatch occupancy`: how much of the time each channel and band was in use."""

import dataclasses
import itertools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import get_args

import click

from bandwatch.errors import InputError
from bandwatch.history.log.text import parse_time_s
from bandwatch.history.tally import MAX_LEVEL_DB
from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.table import Column, Row, Table, chosen_format
from bandwatch_tools.occupancy import Occupancy, occupancy, words
from bandwatch_tools.occupancy.page import write_page
from bandwatch_tools.occupancy.report import Period
from bandwatch_tools.rates import percent


def _cell(text: Callable[[Occupancy], str]) -> Callable[[Row], str]:
    return lambda row: text(Occupancy(**row))


_COLUMNS = (
    Column("channel", lambda row: "band " * (row["kind"] == "band") + row["name"], 24, left=True),
    Column("period (UTC)", _cell(words.period), 16, left=True),
    Column("occupancy", lambda row: percent(row["occupancy"]), 9),
    Column("95% interval", _cell(words.interval), 20, left=True),
    Column("observed", lambda row: words.duration(row["observed_s"]), 9),
    Column("busy hour", _cell(words.busy_hour), left=True),
)


@click.command()
@options.with_settings(options.DB, options.BAND)
@click.option(
    "--by", type=click.Choice(get_args(Period), False), default="day", help="Default: day."
)
@click.option("--since", metavar="TIME", help="Such as 7d, 20260301 or 2026-03-01T12:00 (UTC).")
@click.option("--until", metavar="TIME", help="Up to this time, written the same way.")
@click.option("--channel", metavar="NAME", help="Only this channel.")
@click.option(
    "--over-db",
    type=click.IntRange(1, MAX_LEVEL_DB),
    metavar="DB",
    help="Count only what stands this far over the noise. Default: all that is detected.",
)
@options.json_option
@options.csv_option
@click.option("--html", type=Path, metavar="FILE", help="Write one page in place of the table.")
def command(
    settings: Settings,
    by: Period,
    since: str | None,
    until: str | None,
    channel: str | None,
    over_db: int | None,
    as_json: bool,
    as_csv: bool,
    html: Path | None,
) -> None:
    """Report each channel's and band's occupancy from a log, with the time observed."""
    form = chosen_format(as_json, as_csv)
    if html and form != "table":
        raise InputError(f"give either --html or --{form}, not both")
    if html and html.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{html} is no name for a page", "end it in .html")
    since_s, until_s = (
        None if text is None else parse_time_s(flag, text, time.time())
        for flag, text in (("--since", since), ("--until", until))
    )
    with terminal.progress("counting", show=bool(html) or not sys.stdout.isatty()) as advance:
        rows = occupancy(
            settings.fusion.db,
            settings,
            by=by,
            since_s=since_s,
            until_s=until_s,
            channel=channel,
            over_db=over_db,
            progress=advance,
        )
        # Whatever is wrong with the log or the options shows before anything is written.
        first = list(itertools.islice(rows, 1))
        if html:
            write_page(itertools.chain(first, rows), html, over_db)
        else:
            fields = [field.name for field in dataclasses.fields(Occupancy)]
            Table(form, _COLUMNS).print(map(vars, itertools.chain(first, rows)), fields)
    if html:
        terminal.say(f"wrote {html}")
    if not first:
        terminal.say("the log has no decisions in that time")

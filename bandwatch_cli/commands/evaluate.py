"""`bandwatch evaluate`: does the asked false-alarm rate hold on these recordings?"""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import click

from bandwatch.plotting import check_plot_path
from bandwatch.settings import Settings
from bandwatch_cli import columns, options, terminal
from bandwatch_cli.output import quiet_pipe
from bandwatch_cli.table import Column, Format, Row, chosen_format, print_rows
from bandwatch_tools.evaluate import Evaluation, evaluate
from bandwatch_tools.evaluate.evaluation import DEFAULT_SNRS_DB, SNR_RANGE_DB
from bandwatch_tools.evaluate.plot import draw
from bandwatch_tools.rates import percent
from bandwatch_tools.recordings import MAX_RECORDINGS

_BAR = 30
_SNR = options.NumberRange(*SNR_RANGE_DB)
_RATE = options.NumberRange(0, 1)
_COUNTS = (columns.field("epochs"), columns.field("unknown"))
_FALSE_ALARMS = (
    Column("channel", lambda row: row["channel"] or "all", left=True),
    *_COUNTS,
    Column("observed", lambda row: percent(row["rate"])),
    columns.interval("low", "high"),
    Column("asked", lambda row: percent(row["pfa"])),
)
_DETECTIONS = (
    Column("SNR", lambda row: f"{row['snr_db']:g} dB"),
    *_COUNTS,
    Column("found", lambda row: percent(row["rate"])),
    columns.interval("low", "high"),
    Column("", lambda row: "#" * round(_BAR * (row["rate"] or 0)), left=True),
)
_FALSE_EVENTS = (
    Column("false", lambda row: row["kind"], left=True),
    Column("budget a day", lambda row: f"{row['budget_per_day']:,.10g}"),
    columns.field("count"),
    Column("a day", lambda row: f"{row['per_day']:,.0f}"),
    Column("95% interval", lambda row: f"{row['low']:,.0f} to {row['high']:,.0f}", left=True),
)


@click.command()
@click.argument("recordings", nargs=-1, type=Path)
@click.option("--quiet", multiple=True, metavar="START_S:STOP_S", help="Repeatable. Default: all.")
@click.option("--manifest", type=Path, metavar="FILE", help="Recordings and stretches, as JSON.")
@click.option(
    "--nodes", type=click.IntRange(1, MAX_RECORDINGS), default=1, help="Manifest stretches to sum."
)
@click.option("--longest", type=click.IntRange(1), metavar="N", help="Take N stretches of it.")
@click.option(
    "--snr-db", multiple=True, type=_SNR, help="An SNR to add a transmitter at. Repeatable."
)
@click.option("--max-pfa", type=_RATE, help="Fail above this. Default: twice the asked rate.")
@click.option(
    "--require",
    type=(_SNR, _RATE),
    multiple=True,
    metavar="SNR_DB SHARE",
    help="Fail if a transmitter at this SNR is found less often.",
)
@click.option("--strict", is_flag=True, help="Also fail if the result is inconclusive.")
@click.option("--plot", type=Path, metavar="FILE", help="Draw the result as PNG, SVG or PDF.")
@options.json_option
@options.with_settings(
    *options.RECORDING,
    *options.SENSING,
    *options.NOISE,
    *options.SEARCH,
    *options.DECIDING,
    *options.GROUPING,
)
def command(
    settings: Settings,
    recordings: tuple[Path, ...],
    quiet: tuple[str, ...],
    manifest: Path | None,
    nodes: int,
    longest: int | None,
    snr_db: tuple[float, ...],
    max_pfa: float | None,
    require: tuple[tuple[float, float], ...],
    strict: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Measure false alarms on quiet stretches, and detection of a transmitter added to them.

    Each recording is a node. The first half of a stretch, at most 10 s, calibrates, and the rest
    is judged. The result is passed, failed, or inconclusive if the recordings are too short to
    show a limit. The exit status is 1 if it failed.
    """
    if plot:
        check_plot_path(plot)
    with terminal.progress("evaluating") as advance:
        result = evaluate(
            recordings,
            settings,
            quiet=quiet,
            manifest=manifest,
            nodes=nodes,
            longest=longest,
            snrs_db=snr_db or DEFAULT_SNRS_DB,
            max_pfa=max_pfa,
            require=dict(require),
            progress=advance,
        )
    terminal.say(f"epochs of {result.windows} windows of {result.window} samples")
    try:
        _print_rates(result, chosen_format(as_json))
        # A script that reads the two kinds of rows above gets a third only if it asks.
        if not as_json or "false_per_day" in settings.events.model_fields_set:
            rows = [asdict(each) for each in result.false_events]
            _print_table(
                "\nThe budget of false events", rows, chosen_format(as_json), _FALSE_EVENTS
            )
    finally:
        # Even if the reader has gone, as after `| head`, the exit status must give the verdict.
        if plot:
            draw(result, plot)
        _say_verdict(result)
        if result.verdict == "failed" or (strict and result.verdict != "passed"):
            raise SystemExit(1)


def _print_rates(result: Evaluation, form: Format) -> None:
    for title, rates, layout in (
        ("False alarms", result.false_alarms, _FALSE_ALARMS),
        ("\nAn added transmitter", result.detections, _DETECTIONS),
    ):
        _print_table(title, [asdict(rate) | {"pfa": result.pfa} for rate in rates], form, layout)


def _print_table(title: str, rows: Sequence[Row], form: Format, layout: Sequence[Column]) -> None:
    if form == "table" and rows:
        with quiet_pipe():
            click.echo(title)
    if rows:
        print_rows(rows, form, layout)


def _say_verdict(result: Evaluation) -> None:
    for warning in result.warnings:
        terminal.say(
            f"warning: {warning}; `replay --emissions` shows what is there", style="yellow"
        )
    for reason in result.reasons:
        style = "red" if result.verdict == "failed" else "yellow"
        terminal.say(f"{result.verdict}: {reason}", style=style)
    if result.verdict == "passed":
        high = percent(max(rate.high for rate in result.false_alarms))
        terminal.say(f"passed: the false-alarm rate is below {high}, at 97.5% confidence")
    elif result.record_s is not None:
        terminal.say(
            f"to settle it, record {result.record_s:.0f} s of silence and evaluate that with "
            f"--window {result.window} --windows {result.windows}"
        )
    elif result.verdict == "inconclusive":
        terminal.say(
            "a measured rate is at or past its limit, so a longer recording is unlikely to pass; "
            "lower --pfa, or ease --max-pfa or --require"
        )

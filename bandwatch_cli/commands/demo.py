"""`bandwatch demo`: a whole network on simulated radios, scored against the simulated truth."""

import contextlib
import logging
import sys
from collections.abc import Sequence

import click

from bandwatch.hopping import plan_hops
from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.columns import EMISSIONS, decision_printer, field, interval
from bandwatch_cli.output import quiet_pipe
from bandwatch_cli.table import Column, Row, print_rows
from bandwatch_tools.demo.running import running, with_page
from bandwatch_tools.demo.staging import DEFAULTS, staged
from bandwatch_tools.rates import percent

_NODES, _HOPPING_NODES = 8, 5
_MOST_LISTED = 20


@click.command()
@click.option(
    "--seconds",
    type=options.NumberRange(0, min_open=True),
    default=30,
    metavar="S",
    help="How long to decide for; inf runs until Ctrl-C. Default: 30.",
)
@click.option(
    "--nodes",
    type=click.IntRange(2, 20),
    help=f"Default: {_NODES}, or {_HOPPING_NODES} that hop.",
)
@click.option("--survey", is_flag=True, help="Nodes that hop in step over a busy band.")
@click.option("--consensus", is_flag=True, help="No host and no broker: a ring of neighbours.")
@options.with_settings(
    options.DB,
    *options.WEB,
    *options.SENSING,
    *options.NOISE,
    *options.SEARCH,
    *options.DECIDING,
    *options.EVENTS,
    *options.SIM,
    defaults=DEFAULTS,
)
@options.json_option
def command(
    settings: Settings,
    seconds: float,
    nodes: int | None,
    consensus: bool,
    survey: bool,
    as_json: bool,
) -> None:
    """Run a whole simulated network on this machine.

    A weak transmitter switches on and off, among short transmissions. At the end, the network is
    compared with its best node, and its emissions and fixes with the truth.
    """
    settings = with_page(staged(settings, survey=survey), consensus)
    plan = plan_hops(settings)
    nodes = nodes or (_HOPPING_NODES if plan.hopping else _NODES)
    stop = terminal.stop_on_signals()
    # Eight nodes' notes would bury the decisions.
    logging.disable(logging.INFO)
    show = decision_printer(as_json)
    if plan.hopping:
        terminal.say(
            f"starting {nodes} nodes, which cover {len(plan.channels)} channels in "
            f"{len(plan.hops)} hops every {plan.cycle_s:.1f} s"
        )
    else:
        snr_db = settings.sim.snr_db
        terminal.say(f"starting {nodes} nodes, with a transmitter at {snr_db:g} dB SNR")
    with running(settings, nodes, stop, consensus=consensus) as demo:
        if demo.url:
            terminal.say(f"watch it live at {demo.url}", style="bold")
        for decision, on in demo.decisions(seconds):
            # A band's empty channels would bury the rest.
            if as_json or on or not plan.hopping or decision.state != "idle":
                show(decision, source_on=on)
        logging.disable(logging.WARNING)
        findings = demo.finish()
    # With --json, standard output holds only decisions.
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout), quiet_pipe():
        _print_table([vars(each) for each in findings.listed[-_MOST_LISTED:]], _FOUND)
        _print_table(demo.score.occupancy() if plan.hopping else [], _OCCUPANCY)
        click.echo("\n".join(("", *demo.score.summary(), *findings.summary())))
    if slowness := demo.slowness():
        terminal.say(f"these figures may understate the network: {slowness}")


def _print_table(rows: Sequence[Row], columns: Sequence[Column]) -> None:
    if rows:
        click.echo()
        print_rows(rows, "table", columns)


_FOUND = (
    *(column for column in EMISSIONS if column.heading not in ("id", "")),
    Column("truth", lambda row: row["transmitter"] or "none", left=True),
    Column("fix off by", lambda row: "-" if row["error_m"] is None else f"{row['error_m']:.0f} m"),
)
_OCCUPANCY = (
    field("channel", left=True),
    field("visits"),
    Column("occupied", lambda row: percent(row["occupied"])),
    interval("low", "high"),
    Column("truly in use", lambda row: percent(row["truth"])),
)

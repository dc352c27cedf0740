"""`bandwatch plan`: the weakest transmitter that a network finds, and what more would buy."""

from dataclasses import asdict

import click
from click.core import ParameterSource

from bandwatch.errors import InputError
from bandwatch.hopping import HopPlan, plan_hops
from bandwatch.settings import Settings
from bandwatch.study.limits import MAX_SEED
from bandwatch_cli import columns, options, terminal
from bandwatch_cli.output import encodable, quiet_pipe
from bandwatch_cli.table import Column, Format, chosen_format, print_rows
from bandwatch_tools.plan import plan
from bandwatch_tools.plan.hops import MAX_LENGTH_S, hop_rows
from bandwatch_tools.plan.networks import MAX_NODES
from node_agent.status import describe_plan


@click.command()
@click.option("--nodes", type=click.IntRange(1, MAX_NODES), default=8, help="Default: 8.")
@click.option("--alarms-a-day", type=float, metavar="N", help="False alarms a day, for --pfa.")
@click.option(
    "--found",
    type=options.NumberRange(0.5, 0.99),
    default=0.9,
    metavar="SHARE",
    help="How often to find it. Default: 0.9.",
)
@click.option("--steady", is_flag=True, help="Assume a transmitter that does not fade.")
@click.option("--noise-figure-db", type=float, metavar="DB", help="Also give the power in dBm.")
@click.option(
    "--seed", type=click.IntRange(0, MAX_SEED), default=0, metavar="N", help="Default: 0."
)
@click.option(
    "--length-s",
    type=options.NumberRange(0, MAX_LENGTH_S),
    default=1.0,
    metavar="S",
    help="The length of a transmission that hopping nodes should catch. Default: 1.",
)
@click.option("--hops", is_flag=True, help="Give only the hops, which takes no time.")
@options.json_option
@options.csv_option
@options.with_settings(
    options.RATE,
    options.CENTRE,
    *options.SENSING,
    options.SETTLE,
    *options.NOISE,
    *options.DECIDING,
)
def command(
    settings: Settings,
    nodes: int,
    alarms_a_day: float | None,
    found: float,
    steady: bool,
    noise_figure_db: float | None,
    seed: int,
    length_s: float,
    hops: bool,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Work out the weakest transmitter that a network finds, for a false-alarm budget.

    The first row is your network. The others have more nodes or longer epochs. If the nodes hop,
    it first lists the hops, with the chance of catching a transmission in each.
    """
    form = chosen_format(as_json, as_csv)
    pfa_from = click.get_current_context().get_parameter_source(options.PFA.parameter)
    if alarms_a_day is not None and pfa_from is ParameterSource.COMMANDLINE:
        raise InputError("give the budget once: either --pfa or --alarms-a-day")
    where = plan_hops(settings)
    if hops or (where.hopping and form == "table"):
        _print_hops(settings, where, length_s, form)
    if hops:
        return
    with terminal.progress("planning") as advance:
        result = plan(
            settings,
            nodes=nodes,
            alarms_a_day=alarms_a_day,
            found=found,
            steady=steady,
            noise_figure_db=noise_figure_db,
            seed=seed,
            progress=advance,
        )
    rows, layout = [asdict(row) for row in result.rows], _columns(noise_figure_db is not None)
    if form != "table":
        print_rows(rows, form, layout)
        return
    for index, (channel, lines) in enumerate(result.assumptions.items()):
        with quiet_pipe():
            click.echo(encodable("\n" * bool(index or where.hopping) + "\n".join(lines) + "\n"))
        print_rows([row for row in rows if row["channel"] == channel], form, layout)


def _print_hops(settings: Settings, where: HopPlan, length_s: float, form: Format) -> None:
    rows = [asdict(row) for row in hop_rows(settings, length_s)]
    if form == "table":
        lines = [f"The nodes are {describe_plan(where)}."]
        if where.hopping:
            lines.append(
                f"A slot is {where.settle_s:g} s to settle and an epoch, and a cycle of "
                f"{len(where.cycle)} slots takes {where.cycle_s:.3g} s."
            )
        lines.append(
            f"A transmission of {length_s:g} s is caught if an epoch holds some of it, and whole "
            "if it fills one."
        )
        with quiet_pipe():
            click.echo("\n".join(lines) + "\n")

    def megahertz(heading: str, name: str) -> Column:
        return Column(f"{heading} (MHz)", lambda row: f"{row[name] / 1e6:.4f}")

    def share(heading: str, name: str) -> Column:
        return Column(heading, lambda row: f"{row[name]:.1%}")

    layout = [
        megahertz("centre", "centre_hz"),
        megahertz("from", "low_hz"),
        megahertz("to", "high_hz"),
        columns.field("channels"),
        share("observed", "observed"),
        Column("revisit (s)", lambda row: f"{row['revisit_s']:.3g}"),
        share("caught", "caught"),
        share("whole", "caught_whole"),
    ]
    print_rows(rows, form, layout)


def _columns(with_power: bool) -> list[Column]:
    def decibels(heading: str, name: str) -> Column:
        return Column(heading, lambda row: "-" if row[name] is None else f"{row[name]:.1f}")

    def count(value: float) -> str:
        return f"{value:.3g}" if value < 100 else f"{value:.0f}"

    return [
        columns.field("nodes"),
        columns.field("windows"),
        Column("epoch (s)", lambda row: f"{row['epoch_s']:.3g}"),
        Column("Pfa", lambda row: f"{row['pfa']:.3g}"),
        Column("alarms a day", lambda row: count(row["alarms_a_day"])),
        decibels("SNR (dB)", "snr_db"),
        decibels("gain (dB)", "gain_db"),
        *([decibels("power (dBm)", "power_dbm")] if with_power else []),
    ]

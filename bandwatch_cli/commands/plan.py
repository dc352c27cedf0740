"""`bandwatch plan`: the weakest transmitter that a network finds, and what more would buy."""

from dataclasses import asdict

import click
from click.core import ParameterSource

from bandwatch.errors import InputError
from bandwatch.settings import Settings
from bandwatch.study.limits import MAX_SEED
from bandwatch_cli import columns, options, terminal
from bandwatch_cli.output import encodable, quiet_pipe
from bandwatch_cli.table import Column, chosen_format, print_rows
from bandwatch_tools.plan import plan
from bandwatch_tools.plan.networks import MAX_NODES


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
@options.json_option
@options.csv_option
@options.with_settings(
    options.RATE, options.CENTRE, *options.SENSING, *options.NOISE, *options.DECIDING
)
def command(
    settings: Settings,
    nodes: int,
    alarms_a_day: float | None,
    found: float,
    steady: bool,
    noise_figure_db: float | None,
    seed: int,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Work out the weakest transmitter that a network finds, for a false-alarm budget.

    The first row is your network. The others have more nodes or longer epochs.
    """
    form = chosen_format(as_json, as_csv)
    pfa_from = click.get_current_context().get_parameter_source(options.PFA.parameter)
    if alarms_a_day is not None and pfa_from is ParameterSource.COMMANDLINE:
        raise InputError("give the budget once: either --pfa or --alarms-a-day")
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
            click.echo(encodable("\n" * bool(index) + "\n".join(lines) + "\n"))
        print_rows([row for row in rows if row["channel"] == channel], form, layout)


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

"""The paper's experiments, one subcommand each."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from bandwatch.detection import Fading
from bandwatch.errors import InputError
from bandwatch.study import DETECTORS, Scenario, error_bounds, miss_rates, paper, plots
from bandwatch.study.limits import MAX_POINTS
from bandwatch_cli import terminal
from bandwatch_cli.commands.study.flags import jobs_option, seed_option, with_output, with_scenario
from bandwatch_cli.table import Column, Format, print_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MISS_COLUMNS = (
    Column("SNR (dB)", lambda row: f"{row['snr_db']:g}"),
    Column("detector", lambda row: row["detector"]),
    Column("Pfa", lambda row: f"{row['pfa']:g}"),
    Column("miss rate", lambda row: f"{row['pmd']:.4f}"),
    Column("95% interval", lambda row: f"{row['pmd_low']:.4f} to {row['pmd_high']:.4f}"),
)
_ERROR_COLUMNS = (
    Column("fading", lambda row: row["fading"]),
    Column("nodes", lambda row: str(row["nodes"])),
    Column("bound", lambda row: f"{row['bound']:.2e}"),
    Column("95% interval", lambda row: f"{row['bound_low']:.2e} to {row['bound_high']:.2e}"),
    Column("theorem's rate", lambda row: f"{row['theorem']:.2e}"),
    Column("relative", lambda row: f"{row['relative']:.3g}"),
)
_CHARACTERISTIC_COLUMNS = (
    Column("omega", lambda row: f"{row['omega']:.5f}"),
    Column("exact", lambda row: f"{row['exact_re']:+.5f} {row['exact_im']:+.5f}j"),
    Column(
        "approximate", lambda row: f"{row['approximate_re']:+.5f} {row['approximate_im']:+.5f}j"
    ),
    Column("error", lambda row: f"{row['error']:.2e}"),
)
_FADINGS = click.Choice(["slow", "fast"], case_sensitive=False)

_runs_option = click.option(
    "--runs",
    default=paper.RUNS,
    metavar="N",
    help=f"Runs with a transmitter. Default: {paper.RUNS}.",
)


def _monte_carlo_options(function: Callable[..., Any]) -> Callable[..., Any]:
    for option in (
        with_scenario(whole=True),
        with_output,
        jobs_option,
        seed_option,
        click.option(
            "--null-runs", type=int, metavar="N", help="Noise-only runs, for simulated thresholds."
        ),
        _runs_option,
        click.option(
            "--detector",
            "detectors",
            type=click.Choice([*DETECTORS, "ALL"], case_sensitive=False),
            multiple=True,
            metavar="LABEL",
            help=f"{', '.join(DETECTORS)} or all. Repeatable. Default: the 8 for this fading.",
        ),
    ):
        function = option(function)
    return function


def _repeatable(flag: str, metavar: str, text: str) -> Callable[..., Any]:
    return click.option(flag, type=float, multiple=True, metavar=metavar, help=text)


@click.group()
def command() -> None:
    """Reproduce the paper's results. Every default is the paper's own."""


@command.command("miss-rate")
@_repeatable("--snr-db", "DB", "The paper's SNR. Repeatable. Default: -21 to -7.5.")
@_repeatable("--pfa", "P", f"False alarms per decision. Repeatable. Default: {paper.PFA}.")
@_monte_carlo_options
def miss_rate(snr_db: Sequence[float], pfa: Sequence[float], **arguments: Any) -> None:
    """Each detector's miss rate against the SNR."""
    _study_misses(snr_db or paper.SNRS_DB, pfa or (paper.PFA,), as_roc=False, **arguments)


@command.command()
@_repeatable("--snr-db", "DB", "The paper's SNR. Repeatable. Default: its two for the scenario.")
@_repeatable("--pfa", "P", "False alarms per decision. Repeatable. Default: 0.001 to 0.5.")
@_monte_carlo_options
def roc(snr_db: Sequence[float], pfa: Sequence[float], **arguments: Any) -> None:
    """The complementary ROC: miss rate against false-alarm rate."""
    snrs_db = snr_db or paper.ROC_SNRS_DB[arguments["name"]]
    _study_misses(snrs_db, pfa or paper.ROC_PFAS, as_roc=True, **arguments)


def _study_misses(
    snrs_db: Sequence[float],
    pfas: Sequence[float],
    *,
    as_roc: bool,
    name: str,
    scenario: Scenario,
    detectors: Sequence[str],
    form: Format,
    plot: Path | None,
    **sizes: Any,
) -> None:
    if plot and len(set(snrs_db if as_roc else pfas)) > plots.MAX_PANELS:
        flag = "--snr-db" if as_roc else "--pfa"
        raise InputError(f"a plot has a panel for each {flag}", f"give at most {plots.MAX_PANELS}")
    labels = DETECTORS if "ALL" in detectors else detectors or None
    with terminal.progress("simulating") as advance:
        rows = miss_rates(scenario, snrs_db, pfas, detectors=labels, progress=advance, **sizes)
    title = paper.describe(scenario, rows[0].runs)
    with _plotted(plot, lambda: plots.miss_figure(title, **{"rocs" if as_roc else "sweeps": rows})):
        print_rows([paper.miss_record(name, scenario, row) for row in rows], form, _MISS_COLUMNS)


@contextmanager
def _plotted(path: Path | None, draw: Callable[[], "Figure"]) -> Iterator[None]:
    """Draw after the rows are out, even if their reader has gone, as after `| head`."""
    try:
        yield
    finally:
        if path:
            draw().savefig(path)


@command.command()
@click.option("--fading", type=_FADINGS, multiple=True, help="Default: both.")
@click.option("--nodes", type=int, multiple=True, metavar="N", help="Repeatable. Default: 2 to 20.")
@click.option("--snr-db", default=paper.BOUND_SNR_DB, metavar="DB", help="Default: 10.")
@click.option("--epsilon", default=0.25, metavar="E", help="β = M^(1/2 − E). Default: 0.25.")
@click.option("--trials", default=100_000, metavar="N", help="For each point. Default: 100000.")
@seed_option
@jobs_option
@with_output
@with_scenario(whole=False)
def approximation(
    scenario: Scenario,
    fading: Sequence[Fading],
    nodes: Sequence[int],
    form: Format,
    plot: Path | None,
    **arguments: Any,
) -> None:
    """The factorization's error against the count of nodes."""
    fadings: list[Fading] = list(dict.fromkeys(fading or ("slow", "fast")))
    rows = []
    for each in fadings:
        with terminal.progress(f"{each} fading") as advance:
            faded = replace(scenario, fading=each)
            rows += error_bounds(faded, nodes or paper.BOUND_NODES, progress=advance, **arguments)
    title = paper.describe_bound(scenario, arguments["snr_db"], arguments["epsilon"])
    with _plotted(plot, lambda: plots.error_figure(title, rows)):
        print_rows([asdict(row) for row in rows], form, _ERROR_COLUMNS)
    for each in fadings:
        own = [row for row in rows if row.fading == each]
        if len(own) > 1:
            counts = [row.nodes for row in own]
            slope = np.polyfit(counts, np.log10([row.bound for row in own]), 1)[0]
            claimed = -arguments["epsilon"] * math.log10(scenario.m)
            terminal.say(f"{each}: {slope:.2f} decades a node; the theorem has {claimed:.2f}")


@command.command()
@click.option("--fading", type=_FADINGS, default="slow", help="Default: slow.")
@click.option("--nodes", "count", type=click.IntRange(1, 1000), default=100, help="Default: 100.")
@click.option("--snr-db", default=paper.CF_SNR_DB, metavar="DB", help="Default: -9.")
@click.option("--points", type=click.IntRange(2, MAX_POINTS), default=41, help="Default: 41.")
@seed_option
@with_output
@with_scenario(whole=False)
def characteristic(
    scenario: Scenario,
    fading: Fading,
    count: int,
    snr_db: float,
    points: int,
    seed: int,
    form: Format,
    plot: Path | None,
) -> None:
    """The exact and the approximate characteristic function.

    They are taken for one placement, with the same omega at every node, in noise units.
    """
    scenario = replace(scenario, fading=fading, nodes=count, windows=1)
    omega, exact, approximate = paper.diagonal_cf(scenario, snr_db, points, seed)
    rows = [
        {
            "omega": at,
            "exact_re": true.real,
            "exact_im": true.imag,
            "approximate_re": near.real,
            "approximate_im": near.imag,
            "error": abs(true - near),
        }
        for at, true, near in zip(omega.tolist(), exact.tolist(), approximate.tolist(), strict=True)
    ]
    title = paper.describe_cf(scenario, snr_db)
    with _plotted(plot, lambda: plots.characteristic_figure(title, omega, exact, approximate)):
        print_rows(rows, form, _CHARACTERISTIC_COLUMNS)


@command.command()
@click.option("--out", type=Path, default="figures", metavar="DIR", help="Default: figures.")
@_runs_option
@seed_option
@jobs_option
def figures(out: Path, runs: int, seed: int, jobs: int) -> None:
    """Make all of the paper's figures, with their numbers as CSV."""
    with terminal.progress("making the figures") as advance:
        for path in paper.make_figures(out, runs=runs, seed=seed, jobs=jobs, progress=advance):
            terminal.say(f"wrote {path}")

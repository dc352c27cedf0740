"""`bandwatch survey`: sweep one radio over a band, and say what is on the air."""

import statistics
from dataclasses import asdict
from pathlib import Path

import click

from bandwatch.errors import BandwatchError
from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.columns import interval
from bandwatch_cli.output import quiet_pipe
from bandwatch_cli.table import Column, Row, Table, print_rows
from bandwatch_tools.rates import percent
from bandwatch_tools.survey import SurveyResult, SurveyTransmitter, survey
from bandwatch_tools.survey.surveying import DEFAULT_SECONDS

_BUDGET = options.Flag(
    "--false-events-per-day",
    "events.false_per_day",
    "N",
    "The budget of false emissions in the whole band. Default: 1.",
)
_SPUR = next(flag for flag in options.SEARCH if flag.name == "--spur")


@click.command()
@click.argument("band", metavar="START:STOP")
@click.option(
    "--seconds",
    type=options.NumberRange(0, min_open=True),
    default=DEFAULT_SECONDS,
    metavar="S",
    help="End with the sweep that is then under way; inf runs until Ctrl-C. Default: 30.",
)
@click.option(
    "--dwell-s",
    type=options.NumberRange(0, min_open=True),
    metavar="S",
    help="How long to listen at each visit to a hop. Default: 0.1.",
)
@click.option("--csv", type=Path, metavar="FILE", help="Write the spectra in rtl_power's format.")
@click.option("--plot", type=Path, metavar="FILE", help="Draw a waterfall, as .png, .svg or .pdf.")
@options.with_settings(*options.RADIO, options.WINDOW, _SPUR, _BUDGET, *options.SIM)
@options.json_option
def command(
    settings: Settings,
    band: str,
    seconds: float,
    dwell_s: float | None,
    csv: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Sweep one radio over a band, like 430M:440M, and list its emissions and its occupancy.

    It needs no broker, settings or silence. Ctrl-C ends it early and keeps what it has.
    """
    stop = terminal.stop_on_signals()
    with terminal.progress("Surveying") as advance:
        result = survey(
            band,
            settings,
            seconds=seconds,
            dwell_s=dwell_s,
            csv=csv,
            plot=plot,
            stop=stop,
            progress=advance,
        )
    for warning in result.warnings:
        terminal.say(f"warning: {warning}", style="yellow")
    _print_json(result) if as_json else _print_report(result)
    if result.fault:
        raise BandwatchError.of(result.fault)


def _print_json(result: SurveyResult) -> None:
    table = Table("json", ())
    table.print({"kind": "emission", **asdict(each)} for each in result.emissions)
    table.print(
        {"kind": "occupancy", **asdict(each.occupancy), "emissions": len(each.emissions)}
        for each in result.transmitters
    )
    if result.band:
        whole = {key: vars(result)[key] for key in ("unheard_high", "sweeps", "unobserved_hz")}
        table.print([{"kind": "band", **asdict(result.band), **whole}])


def _print_report(result: SurveyResult) -> None:
    print_rows([_row(each) for each in result.transmitters], "table", _COLUMNS)
    if not (band := result.band):
        return
    count, found = len(result.emissions), len(result.transmitters)
    lines = [
        f"{_many(count, 'emission')} from {_many(found, 'transmitter')}, in "
        f"{_many(result.sweeps, 'sweep')} and {result.elapsed_s:.1f} s"
    ]
    if found:
        ends = f"{percent(band.occupancy_low)} to {percent(band.occupancy_high)}"
        lines = ["", *lines, f"band occupancy: {percent(band.occupancy)} (95% interval {ends})"]
    lines.append(
        f"occupancy at any {'other ' * bool(found)}frequency: "
        f"under {percent(result.unheard_high)}, after {_many(band.visits, 'quiet visit')} "
        f"and {band.observed_s:.1f} s observed"
    )
    with quiet_pipe():
        click.echo("\n".join(lines))


def _many(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _row(transmitter: SurveyTransmitter) -> Row:
    return {**vars(transmitter), **vars(transmitter.occupancy), "length": _length(transmitter)}


def _length(transmitter: SurveyTransmitter) -> str:
    """Only what was heard: two visits in a row may have caught two transmissions."""
    emissions, occupancy = transmitter.emissions, transmitter.occupancy
    if duties := [each.duty for each in emissions if each.duty is not None]:
        return f"busy, {percent(statistics.median(duties))} duty"
    if transmitter.standing and occupancy.visits > 1:
        return "always on"
    if whole_s := [each.duration_s for each in emissions if each.whole]:
        return f"{statistics.median(whole_s) * 1e3:.0f} ms"
    heard_s = min(max(e.duration_s for e in emissions), occupancy.observed_s / occupancy.visits)
    return f"over {heard_s * 1e3:.0f} ms"


_COLUMNS = (
    Column("frequency", lambda row: f"{row['centre_hz'] / 1e6:.4f} MHz"),
    Column("width", lambda row: f"{row['width_hz'] / 1e3:.1f} kHz"),
    Column("SNR", lambda row: f"{row['snr_db']:.1f} dB"),
    Column("emissions", lambda row: len(row["emissions"])),
    Column("length", lambda row: row["length"]),
    Column("occupancy", lambda row: percent(row["occupancy"])),
    interval("occupancy_low", "occupancy_high"),
    Column("observed", lambda row: f"{row['observed_s']:.1f} s"),
)

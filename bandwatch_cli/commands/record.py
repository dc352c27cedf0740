"""`bandwatch record`: save a radio's samples as SigMF."""

from pathlib import Path

import click

from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_tools.record import record


@click.command()
@click.argument("output", type=Path)
@click.option(
    "--seconds",
    type=float,
    default=10.0,
    metavar="S",
    help="Seconds of samples to save, or inf to go on until stopped. Default: 10.",
)
@options.with_settings(*options.RADIO, *options.SIM)
def command(settings: Settings, output: Path, seconds: float) -> None:
    """Save a radio's samples as OUTPUT.sigmf-data and OUTPUT.sigmf-meta.

    Ctrl-C ends the recording early and keeps it.
    """
    stop = terminal.stop_on_signals()
    with terminal.progress("Recording") as advance:
        record(settings, output, seconds, stop, advance)

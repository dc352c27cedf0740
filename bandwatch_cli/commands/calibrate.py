"""`bandwatch calibrate`: measure a node's noise and store it."""

import click

from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_tools.calibrate import measure, save


@click.command()
@options.with_settings(
    *options.NODE,
    *options.RADIO,
    *options.SENSING,
    *options.NOISE,
    *options.SEARCH,
    options.PFA,
    *options.SIM,
)
@click.option("--force", is_flag=True, help="Replace a clean calibration with a suspect one.")
def command(settings: Settings, force: bool) -> None:
    """Measure a node's noise while the band is silent, and store it.

    Stop the node first, and give the settings that it runs with: a calibration is tied to them.
    """
    with terminal.progress("calibrating") as advance:
        measured = measure(settings, advance)
    click.echo(measured.noise_reference)
    for channel in measured.channels:
        click.echo(
            f"channel {channel.name}: noise {channel.noise_dbfs:.1f} dBFS, "
            f"effective M {channel.effective_m:.1f} of {channel.m}"
        )
    for warning in measured.calibration.warnings:
        terminal.say(f"warning: {warning}", style="yellow")
    click.echo(f"stored in {save(settings, measured.calibration, force=force)}")

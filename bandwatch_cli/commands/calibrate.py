"""`bandwatch calibrate`: measure a node's noise and store it."""

import click

from bandwatch.errors import Fault, SourceError
from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_tools.calibrate import Measurement, measure, save


@click.command()
@options.with_settings(
    *options.NODE,
    *options.RADIO,
    *options.SENSING,
    options.SETTLE,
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
        results = measure(settings, advance)
    faults = [result for result in results if isinstance(result, Fault)]
    hops = [result for result in results if not isinstance(result, Fault)]
    for text in dict.fromkeys(measured.noise_reference for measured in hops):
        click.echo(text)
    for measured in hops:
        _show(measured)
        try:
            click.echo(f"stored in {save(settings, measured.calibration, force=force)}")
        except SourceError as kept:
            faults.append(kept.fault)
    for fault in faults[:-1]:
        terminal.say(f"warning: {fault}", style="yellow")
    if faults:
        raise SourceError.of(faults[-1])


def _show(measured: Measurement) -> None:
    for channel in measured.channels:
        click.echo(
            f"channel {channel.name}: noise {channel.noise_dbfs:.1f} dBFS, "
            f"effective M {channel.effective_m:.1f} of {channel.m}"
        )
    for warning in measured.calibration.warnings:
        terminal.say(f"warning: {warning}", style="yellow")

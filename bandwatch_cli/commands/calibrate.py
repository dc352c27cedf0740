"""`bandwatch calibrate`: measure a node's noise and store it."""

from collections.abc import Iterator

import click

from bandwatch.errors import InputError, SourceError
from bandwatch.settings import Settings
from bandwatch.units import to_db
from bandwatch_cli import options, terminal
from node_agent.agent import make_sensor
from node_agent.calibration.stored import Calibration, CalibrationStore
from node_agent.sensing.sensor import Sensor
from node_agent.status import describe_reference, input_problems
from sdr.listening import PATIENCE_S, listening
from sdr.opening import open_source
from sdr.simulated import SimulatedSource
from sdr.source import Block, Source


@click.command()
@options.with_settings(
    *options.NODE, *options.RADIO, *options.SENSING, *options.NOISE, options.PFA, *options.SIM
)
@click.option("--force", is_flag=True, help="Replace a clean calibration with a suspect one.")
def command(settings: Settings, force: bool) -> None:
    """Measure a node's noise while the band is silent, and store it.

    Stop the node first, and give the settings that it runs with: a calibration is tied to them.
    """
    if settings.sensing.noise_power_dbfs is not None:
        raise InputError("a given noise power needs no calibration", "drop noise_power_dbfs")
    source = open_source(settings)
    if isinstance(source, SimulatedSource):
        sensor, calibration = _measure(
            settings, source, source.silent_blocks(settings.sensing.calibrate_s)
        )
    else:
        with listening(source, patience_s=PATIENCE_S) as blocks:
            sensor, calibration = _measure(settings, source, blocks)
    _show(settings, sensor, calibration)
    store = CalibrationStore(settings.node.folder)
    try:
        stored = store.load(calibration.setup)
    except InputError:
        store.set_aside(calibration.setup)
        stored = None
    if calibration.suspect and stored and not stored.suspect and not force:
        raise SourceError(
            "the stored calibration looks cleaner and was kept",
            "try again when the band is silent, or give --force",
        )
    click.echo(f"stored in {store.save(calibration)}")


def _measure(
    settings: Settings, source: Source, blocks: Iterator[Block]
) -> tuple[Sensor, Calibration]:
    sensor, tuning = make_sensor(settings, source), source.tuning
    epochs = sensor.calibrator.epochs if sensor.calibrator else 0
    spoiled = 0
    with terminal.progress("calibrating", epochs) as advance:
        for block in blocks:
            if source.tuning != tuning:
                sensor, tuning = make_sensor(settings, source), source.tuning
            for epoch, iq in sensor.cutter.push(block):
                problem = next(input_problems(sensor.measure(epoch, iq)), None)
                if sensor.calibration is not None:
                    return sensor, sensor.calibration
                if problem and (spoiled := spoiled + 1) >= epochs:
                    raise SourceError(
                        f"cannot calibrate: {problem.cause}", problem.fix, code=problem.code
                    )
                advance(0 if problem else 1)
    raise InputError("the samples ended during calibration", "lower --calibrate-s or --windows")


def _show(settings: Settings, sensor: Sensor, calibration: Calibration) -> None:
    capture = sensor.capture
    click.echo(describe_reference(sensor, settings.sensing.pfa))
    for channel, members, m, null in zip(
        capture.channels,
        capture.members,
        sensor.reference.channel_m,
        calibration.nulls,
        strict=True,
    ):
        noise_dbfs = to_db(float(members @ calibration.levels) / len(members))
        click.echo(
            f"channel {channel.name}: noise {noise_dbfs:.1f} dBFS, "
            f"effective M {m / null.dispersion:.1f} of {channel.profile.m}"
        )
    for warning in calibration.warnings:
        terminal.say(f"warning: {warning}", style="yellow")

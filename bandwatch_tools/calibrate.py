"""Measure a node's noise while the band is silent, and store the calibration."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bandwatch.errors import InputError, SourceError
from bandwatch.settings import Settings
from bandwatch.units import to_db
from bandwatch_tools.arguments import Progress, ignore
from node_agent.agent import make_sensor
from node_agent.calibration.stored import Calibration, CalibrationStore
from node_agent.sensing.sensor import Sensor
from node_agent.status import describe_reference, input_problems
from sdr.listening import PATIENCE_S, listening
from sdr.opening import open_source
from sdr.simulated import SimulatedSource
from sdr.source import Block, Source


@dataclass(frozen=True)
class ChannelNoise:
    """The noise that a calibration found in one channel."""

    name: str
    noise_dbfs: float
    effective_m: float
    """How many independent samples a window's energy is worth, where `m` is the ideal."""
    m: int


@dataclass(frozen=True)
class Measurement:
    """A calibration that is not stored yet, with what a user wants to know of it."""

    calibration: Calibration
    noise_reference: str
    channels: list[ChannelNoise]


def measure(settings: Settings, progress: Progress = ignore) -> Measurement:
    """Listen to the settings' radio for as long as a calibration takes."""
    if settings.sensing.noise_power_dbfs is not None:
        raise InputError("a given noise power needs no calibration", "drop noise_power_dbfs")
    radio = open_source(settings)
    if isinstance(radio, SimulatedSource):
        return _listen(settings, radio, radio.silent_blocks(settings.sensing.calibrate_s), progress)
    with listening(radio, patience_s=PATIENCE_S) as blocks:
        return _listen(settings, radio, blocks, progress)


def save(settings: Settings, calibration: Calibration, *, force: bool = False) -> Path:
    """Store a calibration for the node. A suspect one replaces a clean one only by `force`."""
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
    return store.save(calibration)


def _listen(
    settings: Settings, radio: Source, blocks: Iterator[Block], progress: Progress
) -> Measurement:
    sensor, tuning = make_sensor(settings, radio), radio.tuning
    epochs = sensor.calibrator.epochs if sensor.calibrator else 0
    spoiled = 0
    for block in blocks:
        if radio.tuning != tuning:
            sensor, tuning = make_sensor(settings, radio), radio.tuning
        for epoch, iq in sensor.cutter.push(block):
            problem = next(input_problems(sensor.measure(epoch, iq)), None)
            if sensor.calibration is not None:
                return _measurement(settings, sensor, sensor.calibration)
            if problem and (spoiled := spoiled + 1) >= epochs:
                raise SourceError(
                    f"cannot calibrate: {problem.cause}", problem.fix, code=problem.code
                )
            progress(0 if problem else 1 / epochs)
    raise InputError("the samples ended during calibration", "lower --calibrate-s or --windows")


def _measurement(settings: Settings, sensor: Sensor, calibration: Calibration) -> Measurement:
    capture, channels = sensor.capture, []
    for channel, members, m, null in zip(
        capture.channels,
        capture.members,
        sensor.reference.channel_m,
        calibration.nulls,
        strict=True,
    ):
        noise_dbfs = to_db(float(members @ calibration.levels) / len(members))
        effective_m = float(m / null.dispersion)
        channels.append(ChannelNoise(channel.name, noise_dbfs, effective_m, channel.profile.m))
    return Measurement(calibration, describe_reference(sensor, settings.sensing.pfa), channels)

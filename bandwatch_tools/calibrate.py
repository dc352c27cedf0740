"""Measure a node's noise while the band is silent, and store the calibration."""

import logging
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from bandwatch.errors import Fault, InputError, SourceError
from bandwatch.hopping import HopPlan
from bandwatch.settings import Settings
from bandwatch.units import to_db
from bandwatch_tools.arguments import Progress, ignore
from node_agent.calibration.hops import calibration_time_s
from node_agent.calibration.stored import Calibration, CalibrationStore
from node_agent.sensing.hops import Sensors, open_radio, plan_for_radio
from node_agent.sensing.sensor import Sensor
from node_agent.status import at_hop, describe_plan, describe_reference, input_problems
from sdr.listening import PATIENCE_S, listening
from sdr.simulated import SimulatedSource
from sdr.source import Iq, Source

_Epochs = Generator[tuple[Sensors, Sensor, int, Iq], None, None]

_log = logging.getLogger(__name__)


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


def measure(settings: Settings, progress: Progress = ignore) -> list[Measurement | Fault]:
    """Listen to the settings' radio for as long as a calibration takes.

    Gives each hop's measurement, or why that hop cannot be calibrated.
    """
    if settings.sensing.noise_power_dbfs is not None:
        raise InputError("a given noise power needs no calibration", "drop noise_power_dbfs")
    radio = open_radio(settings)
    plan = plan_for_radio(settings, radio)
    listen = _silence if isinstance(radio, SimulatedSource) else _heard
    with closing(listen(settings, radio, plan)) as epochs:
        return _calibrate(settings, epochs, progress)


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


def _silence(settings: Settings, radio: Source, plan: HopPlan) -> _Epochs:
    sensors = Sensors(settings, radio, plan)
    for sensor in sensors.all:
        epochs = 2 * sensor.calibrator.epochs if sensor.calibrator else 0
        yield from ((sensors, sensor, *e) for e in islice(sensors.silent_epochs(sensor), epochs))


def _heard(settings: Settings, radio: Source, plan: HopPlan) -> _Epochs:
    sensors = Sensors(settings, radio, plan)
    with listening(radio, patience_s=PATIENCE_S) as blocks:
        # Progress is shown in terminals only, and this can take minutes.
        if plan.hopping:
            seconds = max(map(calibration_time_s, sensors.all))
            _log.info("%s; calibrating takes %.0f s", describe_plan(plan), seconds)
        for block in blocks:
            if radio.tuning != sensors.tuning:
                sensors = Sensors(settings, radio, plan)
            yield from ((sensors, *each) for each in sensors.epochs(block))
            if late := sensors.problem():
                raise SourceError.of(late)


def _calibrate(
    settings: Settings, epochs: _Epochs, progress: Progress
) -> list[Measurement | Fault]:
    results: dict[Sensor, Measurement | Fault] = {}
    spoiled: Counter[Sensor] = Counter()
    for sensors, sensor, epoch, iq in epochs:
        if sensor in results or sensor.calibrator is None:
            continue
        needed = sensor.calibrator.epochs
        problem = next(input_problems(sensor.measure(epoch, iq)), None)
        spoiled[sensor] += problem is not None
        if sensor.calibration is not None:
            results[sensor] = _measurement(settings, sensor, sensor.calibration)
        elif problem and spoiled[sensor] >= needed:
            cause = f"cannot calibrate{at_hop(sensor)}: {problem.cause}"
            results[sensor] = replace(problem, cause=cause)
        progress(0 if problem else 1 / (needed * len(sensors.all)))
        if all(each in results for each in sensors.all):
            return [results[each] for each in sensors.all]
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

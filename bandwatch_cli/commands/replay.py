"""`bandwatch replay`: the nodes' and the host's own logic, run over recordings at full speed."""

import contextlib
import heapq
import itertools
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from pathlib import Path

import click

from bandwatch.deciding import Rule
from bandwatch.errors import InputError
from bandwatch.history.log import Log
from bandwatch.history.recorder import Recorder
from bandwatch.history.series import Outcome, Series, conclude
from bandwatch.messages import Report
from bandwatch.names import MAX_NAME_LENGTH
from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.output import decision_printer
from bandwatch_tools.recordings import open_network, scaled_to, with_shared_names
from node_agent.sensing.sensor import Sensor
from node_agent.status import describe_reference
from sdr.recordings import Recording
from sdr.recordings.annotations import AnnotationWriter

# Captures that a burst triggered start with only a short silence.
_SILENT_SHARE = 1 / 16
_COMMIT_OUTCOMES = 1000


@click.command()
@click.argument("paths", metavar="RECORDING...", nargs=-1, required=True, type=Path)
@options.with_settings(
    *options.RECORDING, *options.SENSING, *options.NOISE, *options.DECIDING, *options.GROUPING
)
@options.json_option
@click.option("--db", type=Path, metavar="FILE", help="Also write a new log, with events.")
@click.option(
    "--annotate", type=Path, metavar="FILE", help="Write SigMF annotations of the first recording."
)
def command(
    settings: Settings,
    paths: tuple[Path, ...],
    as_json: bool,
    db: Path | None,
    annotate: Path | None,
) -> None:
    """Decide on recordings, one recording a node, with no broker and no waiting.

    The start of each recording calibrates its node, and should be silent. For a short recording
    the epoch and the calibration are shortened, unless you set them.
    """
    recordings = open_network(settings, paths)
    shortest = min(recordings, key=attrgetter("samples"))
    settings = scaled_to(settings, shortest.samples, shortest.tuning.rate_hz, silent=_SILENT_SHARE)
    settings = with_shared_names(settings, recordings)
    sensors = [_sensor(settings, index, recording) for index, recording in enumerate(recordings)]
    _introduce(settings, sensors[0])
    channels = {channel.name: channel for channel in sensors[0].capture.channels}
    show, states, left_out = decision_printer(as_json), Counter[str](), Counter[tuple[str, str]]()

    with contextlib.ExitStack() as stack:
        notes = stack.enter_context(AnnotationWriter(recordings[0], annotate)) if annotate else None
        keep = stack.enter_context(_logging_to(db, settings))
        total = sum(recording.samples for recording in recordings)
        # Rows on the same terminal would tear the bar, and they show progress anyway.
        piped = not sys.stdout.isatty()
        advance = stack.enter_context(terminal.progress("replaying", total, show=piped))
        for outcome in _decide(settings, sensors, recordings, advance):
            decision, channel = outcome.decision, channels[outcome.decision.channel]
            show(decision)
            keep(outcome)
            states[decision.state] += 1
            left_out.update((r.node, r.status) for r in outcome.reports if r.llr is None)
            if notes and decision.state == "occupied":
                place_hz = channel.offset_hz, channel.profile.width_hz
                notes.add(decision.start_s, decision.duration_s, channel.name, *place_hz)
    for (node, status), count in left_out.items():
        terminal.say(f"node {node} was left out of {count} decisions: {status}")
    terminal.say(", ".join(f"{states[state]} {state}" for state in ("occupied", "idle", "unknown")))


def _sensor(settings: Settings, index: int, recording: Recording) -> Sensor:
    name = "".join(c if c.isprintable() and c not in "+#" else "_" for c in recording.path.name)
    node = f"{index + 1}:{name}"[:MAX_NAME_LENGTH]
    sensor = Sensor(settings.changed("node", id=node), recording.tuning)
    profile = sensor.capture.profile
    epochs = 1 + (sensor.calibrator.epochs if sensor.calibrator else 0)
    if recording.samples < (needed := epochs * profile.window * profile.windows):
        raise InputError(
            f"{recording.path} is too short: it has {recording.samples:,} samples, and "
            f"calibration and one epoch need {needed:,}",
            "lower --calibrate-s, --windows or --window",
        )
    return sensor


def _introduce(settings: Settings, sensor: Sensor) -> None:
    profile = sensor.capture.profile
    text = (
        f"epochs of {profile.windows} windows of {profile.window} samples ({profile.epoch_s:.3g} s)"
    )
    if sensor.calibrator:
        text += f"; the first {sensor.calibrator.epochs * profile.epoch_s:.3g} s calibrate"
    terminal.say(text)
    terminal.say(describe_reference(sensor, settings.sensing.pfa))


def _decide(
    settings: Settings,
    sensors: Sequence[Sensor],
    recordings: Sequence[Recording],
    advance: Callable[[float], None],
) -> Iterator[Outcome]:
    """Every epoch from the end of calibration to the end of the longest recording."""
    rule, by_epoch = Rule.of(settings), attrgetter("epoch")
    series = [Series(channel.name, channel.profile) for channel in sensors[0].capture.channels]
    calibrating = sensors[0].calibrator.epochs if sensors[0].calibrator else 0
    streams = [_reports(*pair, advance) for pair in zip(sensors, recordings, strict=True)]
    following = calibrating
    for epoch, group in itertools.groupby(heapq.merge(*streams, key=by_epoch), by_epoch):
        reports = tuple(group)
        # Epochs that a gap in every recording has swallowed are unknown.
        for due in range(following, epoch + 1):
            for each in series:
                own = (r for r in reports if r.epoch == due and r.channel == each.channel)
                yield conclude(rule, each, due, tuple(own))
            following = due + 1


def _reports(
    sensor: Sensor, recording: Recording, advance: Callable[[float], None]
) -> Iterator[Report]:
    warned = False
    for block in recording.blocks(threading.Event()):
        reports = sensor.push(block)
        advance(len(block.iq))
        if sensor.calibration is not None and not warned:
            warned = True
            for warning in sensor.calibration.warnings:
                terminal.say(f"warning: {recording.path}: {warning}", style="yellow")
        yield from reports


@contextlib.contextmanager
def _logging_to(path: Path | None, settings: Settings) -> Iterator[Callable[[Outcome], None]]:
    if path is None:
        yield lambda _: None
        return
    if path.exists():
        raise InputError(f"{path} exists, and a replay writes a new log", "give another --db")
    waiting: list[Outcome] = []

    def keep(outcome: Outcome) -> None:
        waiting.append(outcome)
        if len(waiting) >= _COMMIT_OUTCOMES:
            recorder.record(waiting)
            waiting.clear()

    with Log(path, "replay") as log:
        recorder = Recorder(settings, log)
        try:
            yield keep
        finally:
            recorder.record(waiting)
            recorder.finish()

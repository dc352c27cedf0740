"""A replay that yields its decisions one at a time, in constant memory."""

import contextlib
import heapq
import itertools
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from operator import attrgetter
from pathlib import Path

from bandwatch.deciding import Rule
from bandwatch.errors import InputError
from bandwatch.history.log import Log
from bandwatch.history.recorder import Recorder
from bandwatch.history.series import Outcome, Series, conclude
from bandwatch.messages import Decision, Report
from bandwatch.names import MAX_NAME_LENGTH
from bandwatch.settings import Settings
from bandwatch_tools.arguments import (
    FilePath,
    FilePaths,
    Progress,
    SettingsLike,
    as_path,
    as_paths,
    as_settings,
    ignore,
)
from bandwatch_tools.recordings import open_network, scaled_to, with_shared_names
from node_agent.sensing.sensor import Sensor
from node_agent.status import describe_reference
from sdr.recordings import Recording
from sdr.recordings.annotations import AnnotationWriter

# Captures that a burst triggered start with only a short silence.
_SILENT_SHARE = 1 / 16
_COMMIT_OUTCOMES = 1000


class Replay:
    """Recordings that are opened and checked, one for each node, and ready to be decided once."""

    def __init__(self, recordings: FilePaths, settings: SettingsLike = None) -> None:
        settings = as_settings(settings)
        self._recordings = opened = open_network(settings, as_paths(recordings))
        samples, rate_hz = min(each.samples for each in opened), opened[0].tuning.rate_hz
        settings = scaled_to(settings, samples, rate_hz, silent=_SILENT_SHARE)
        self._settings = settings = with_shared_names(settings, opened)
        self._sensors = [_sensor(settings, index, each) for index, each in enumerate(opened)]
        first = self._sensors[0]
        self._channels = {channel.name: channel for channel in first.capture.channels}
        self._calibration_epochs = first.calibrator.epochs if first.calibrator else 0
        self._started = False
        self.profile = first.capture.profile
        """The window and the epoch in use."""
        self.calibration_s = self._calibration_epochs * self.profile.epoch_s
        self.noise_reference = describe_reference(first, settings.sensing.pfa)
        self.left_out = Counter[tuple[str, str]]()
        """So far, for a node and a reason, the decisions that were made without that node."""
        self.warnings: list[str] = []
        """What has looked wrong in the calibrations so far."""

    def decisions(
        self,
        *,
        db: FilePath | None = None,
        annotate: FilePath | None = None,
        progress: Progress = ignore,
    ) -> Generator[Decision, None, None]:
        """Yield each decision, oldest first. The arguments are those of `replay`.

        To stop early, close the generator: the log then keeps what was decided.
        """
        if self._started:
            raise InputError("this replay has already run", "make a new Replay")
        self._started = True
        with contextlib.ExitStack() as stack:
            notes = None
            if annotate is not None:
                notes = stack.enter_context(
                    AnnotationWriter(self._recordings[0], as_path(annotate))
                )
            keep: Callable[[Outcome], None] = ignore
            if db is not None:
                keep = stack.enter_context(_logging_to(as_path(db), self._settings))
            for outcome in self._outcomes(progress):
                decision = outcome.decision
                keep(outcome)
                self.left_out.update((r.node, r.status) for r in outcome.reports if r.llr is None)
                if notes and decision.state == "occupied":
                    channel = self._channels[decision.channel]
                    place_hz = channel.offset_hz, channel.profile.width_hz
                    notes.add(decision.start_s, decision.duration_s, channel.name, *place_hz)
                yield decision

    def _outcomes(self, progress: Progress) -> Iterator[Outcome]:
        """Every epoch from the end of calibration to the end of the longest recording."""
        rule, by_epoch = Rule.of(self._settings), attrgetter("epoch")
        series = [Series(name, channel.profile) for name, channel in self._channels.items()]
        streams = [
            self._reports(sensor, recording, progress)
            for sensor, recording in zip(self._sensors, self._recordings, strict=True)
        ]
        following = self._calibration_epochs
        for epoch, group in itertools.groupby(heapq.merge(*streams, key=by_epoch), by_epoch):
            reports = tuple(group)
            # Epochs that a gap in every recording has swallowed are unknown.
            for due in range(following, epoch + 1):
                for each in series:
                    own = (r for r in reports if r.epoch == due and r.channel == each.channel)
                    yield conclude(rule, each, due, tuple(own))
                following = due + 1

    def _reports(
        self, sensor: Sensor, recording: Recording, progress: Progress
    ) -> Iterator[Report]:
        all_samples = sum(each.samples for each in self._recordings)
        calibrated = False
        for block in recording.blocks(threading.Event()):
            reports = sensor.push(block)
            progress(len(block.iq) / all_samples)
            if sensor.calibration is not None and not calibrated:
                calibrated = True
                self.warnings += [f"{recording.path}: {w}" for w in sensor.calibration.warnings]
            yield from reports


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


@contextlib.contextmanager
def _logging_to(path: Path, settings: Settings) -> Iterator[Callable[[Outcome], None]]:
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

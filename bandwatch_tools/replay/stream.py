"""A replay that yields its decisions one at a time, in constant memory."""

import contextlib
import heapq
import itertools
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from operator import attrgetter
from pathlib import Path

from bandwatch.deciding import Rule
from bandwatch.errors import InputError
from bandwatch.history.log import LogReader, Query
from bandwatch.history.series import Outcome, Series, conclude
from bandwatch.messages import Decision, Emission, Report
from bandwatch.plotting import check_plot_path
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
from bandwatch_tools.evaluate.stretches import Span, from_spans
from bandwatch_tools.recordings import open_network, scaled_to, with_shared_names
from bandwatch_tools.replay.logs import kept_or_scratch, logging_to
from bandwatch_tools.replay.node import RecordedNode
from bandwatch_tools.replay.plot import draw
from bandwatch_tools.undecided import why_undecided
from node_agent.status import describe_reference
from sdr.recordings import Recording
from sdr.recordings.annotations import AnnotationWriter

# The most of a recording that calibrates. More would average over its drift, but would more often
# take in a transmitter that is too weak to be passed over.
_SILENT_SHARE = 1 / 4
# The share of the work that goes to finding the quiet parts.
_SURVEY_SHARE = 0.25


class Replay:
    """Recordings that are opened and checked, one for each node, and ready to be decided once."""

    def __init__(
        self, recordings: FilePaths, settings: SettingsLike = None, *, quiet: Sequence[Span] = ()
    ) -> None:
        settings = as_settings(settings)
        opened, self._named = _open(settings, as_paths(recordings), quiet)
        self._recordings = opened
        samples, rate_hz = min(each.samples for each in opened), opened[0].tuning.rate_hz
        timed = "calibrate_s" in settings.sensing.model_fields_set
        if self._named:
            named_s = sum(stop - first for first, stop in self._named) / rate_hz
            seconds = min(named_s, settings.sensing.calibrate_s)
            settings = settings.changed("sensing", calibrate_s=seconds)
        settings = scaled_to(settings, samples, rate_hz, silent=_SILENT_SHARE)
        self._settings = settings = with_shared_names(settings, opened)
        self._nodes = [RecordedNode(settings, index, each) for index, each in enumerate(opened)]
        first, epochs = self._nodes[0].sensor, self._nodes[0].calibration_epochs
        self._channels = {channel.name: channel for channel in first.capture.channels}
        self._looks_ahead = bool(self._named) or not (timed or first.noise_is_given)
        self._calibration_epochs = 0 if self._looks_ahead else epochs
        for node in self._nodes:
            node.check_length(epochs if self._named else epochs + 1)
        self._decided: set[str] = set()
        self._statuses = {name: Counter[str]() for name in self._channels}
        self._started = False
        self.profile = first.capture.profile
        """The window and the epoch in use."""
        self.calibration_s = self._calibration_epochs * self.profile.epoch_s
        """How much of the start goes to calibration alone, and is not decided."""
        self.noise_reference = describe_reference(first, settings.sensing.pfa)
        self.left_out = Counter[tuple[str, str]]()
        """So far, for a node and a reason, the decisions that were made without that node."""
        self.unsearched_s = 0.0
        """So far, the time that no node could search."""
        self.warnings: list[str] = []
        """What has looked wrong in the calibrations so far, and at the end `omitted` too."""

    @property
    def quiet_s(self) -> dict[str, list[tuple[float, float]]]:
        """For each node, the spans that it has found or been told to be quiet, and has used."""
        return {node.id: node.quiet_s for node in self._nodes if node.quiet_s}

    @property
    def omitted(self) -> list[str]:
        """For each recording with crowded epochs so far, what was left out, and what to try."""
        faults = ((node.recording.path, node.omissions.fault(0)) for node in self._nodes)
        return [f"{path}: {fault}" for path, fault in faults if fault]

    @property
    def undecided(self) -> dict[str, str]:
        """For each channel in which nothing has been decided so far, why, and what to try."""
        rule, nodes = Rule.of(self._settings), len(self._nodes)
        return {
            name: why_undecided(statuses, rule, nodes)
            for name, statuses in self._statuses.items()
            if name not in self._decided
        }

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
                centre_hz = self._recordings[0].tuning.centre_hz
                keep = stack.enter_context(logging_to(as_path(db), self._settings, centre_hz))
            # Only a log has a use for what the search finds.
            for outcome in self._outcomes(progress, search=db is not None):
                decision = outcome.decision
                keep(outcome)
                if decision.epoch < self._calibration_epochs:
                    continue
                self._count(outcome)
                if notes and decision.state == "occupied":
                    channel = self._channels[decision.channel]
                    place_hz = channel.offset_hz, channel.profile.width_hz
                    notes.add(decision.start_s, decision.duration_s, channel.name, *place_hz)
                yield decision
            self._gather_warnings()
            self.warnings += self.omitted

    def emissions(
        self,
        *,
        db: FilePath | None = None,
        annotate: FilePath | None = None,
        plot: FilePath | None = None,
        progress: Progress = ignore,
    ) -> Generator[Emission, None, None]:
        """Replay everything in place of `decisions`, and then yield each emission, oldest first.

        `annotate` gets a tight box for each, and `plot` draws them over the spectrogram. Both are
        of the first recording.
        """
        if not self._settings.search.enabled:
            raise InputError("emissions come from the search, which is off", "drop --no-search")
        if plot is not None:
            check_plot_path(as_path(plot))
        first = self._recordings[0]
        notes = None if annotate is None else AnnotationWriter(first, as_path(annotate))
        with kept_or_scratch(db) as path:
            deque(self.decisions(db=path, progress=progress), maxlen=0)
            with LogReader(path) as log:
                if notes:
                    with notes:
                        for emission in log.emissions(Query()):
                            notes.add_emission(emission)
                if plot is not None:
                    draw(first, log.emissions(Query()), as_path(plot))
                yield from log.emissions(Query())

    def _count(self, outcome: Outcome) -> None:
        channel, missing = outcome.decision.channel, [r for r in outcome.reports if r.llr is None]
        self.left_out.update((report.node, report.status) for report in missing)
        self._statuses[channel].update(report.status for report in missing)
        if outcome.decision.state != "unknown":
            self._decided.add(channel)
        self._gather_warnings()

    def _gather_warnings(self) -> None:
        for node in self._nodes:
            self.warnings += node.warnings
            node.warnings.clear()

    def _outcomes(self, progress: Progress, *, search: bool) -> Iterator[Outcome]:
        """Every epoch to be decided, and those of the calibration in which a node saw something."""
        rule, by_epoch = Rule.of(self._settings), attrgetter("epoch")
        series = [Series(name, channel.profile) for name, channel in self._channels.items()]
        share = 1 / sum(each.samples for each in self._recordings)
        surveying = share * _SURVEY_SHARE * self._looks_ahead
        for node in self._nodes if self._looks_ahead else ():
            node.calibrate(self._named, lambda done: progress(done * surveying))
        streams = [
            node.reports(lambda done: progress(done * (share - surveying)), search=search)
            for node in self._nodes
        ]
        following = self._calibration_epochs
        for epoch, group in itertools.groupby(heapq.merge(*streams, key=by_epoch), by_epoch):
            reports = tuple(group)
            self.unsearched_s += self.profile.epoch_s * (
                search and not any(r.view for r in reports)
            )
            if epoch < following and any(map(_saw_something, reports)):
                following = epoch
            # Epochs that a gap in every recording has swallowed are unknown.
            for due in range(following, epoch + 1):
                for each in series:
                    own = (r for r in reports if r.epoch == due and r.channel == each.channel)
                    yield conclude(rule, each, due, tuple(own))
                following = due + 1


def _saw_something(report: Report) -> bool:
    sightings = report.view.sightings if report.view else ()
    return any(each.score > 0 for each in sightings)


def _open(
    settings: Settings, paths: Sequence[Path], quiet: Sequence[Span]
) -> tuple[list[Recording], list[tuple[int, int]]]:
    """The recordings, and each quiet span as its first sample and the one after its last."""
    if not quiet:
        return open_network(settings, paths), []
    if settings.sensing.noise_power_dbfs is not None:
        raise InputError("--quiet and --noise-power-dbfs both give the noise", "drop one of them")
    networks = from_spans(settings, paths, [quiet] if isinstance(quiet, str) else quiet)
    spans = [(first.first, first.first + first.count) for first, *_ in networks]
    return [stretch.recording for stretch in networks[0]], spans

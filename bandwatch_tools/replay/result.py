"""A whole replay in one call, with everything that it found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bandwatch.history.log import LogReader, Query
from bandwatch.messages import Decision, Emission, Event
from bandwatch_tools.arguments import FilePath, FilePaths, Progress, SettingsLike, ignore
from bandwatch_tools.evaluate.stretches import Span
from bandwatch_tools.replay.logs import kept_or_scratch
from bandwatch_tools.replay.stream import Replay


@dataclass(frozen=True, kw_only=True)
class ReplayResult:
    """What a replay found. Read its fields by name, because more may be added."""

    decisions: list[Decision] = field(repr=False)
    """One for each epoch and channel, oldest first."""
    events: list[Event]
    epoch_s: float
    calibration_s: float
    """How much of the start of each recording went to calibration alone, and was not decided."""
    left_out: Mapping[tuple[str, str], int]
    """For a node and a reason, the number of decisions that were made without that node."""
    warnings: list[str]
    """What looked wrong in the calibrations, and what crowded epochs left out."""
    quiet_s: Mapping[str, list[tuple[float, float]]] = field(default_factory=dict)
    """For each node, the quiet spans on which it calibrated, in seconds."""
    undecided: Mapping[str, str] = field(default_factory=dict)
    """For each channel in which nothing could be decided, why, and what to try."""
    emissions: list[Emission] = field(default_factory=list)
    """Oldest first, with offsets from the first recording's centre."""


def replay(
    recordings: FilePaths,
    settings: SettingsLike = None,
    *,
    quiet: Sequence[Span] = (),
    db: FilePath | None = None,
    annotate: FilePath | None = None,
    progress: Progress = ignore,
) -> ReplayResult:
    """Decide on recordings, one for each node, and return decisions, events and emissions.

    Each node calibrates on the `quiet` spans, in seconds, or else on quiet parts that it finds. If
    the settings give `calibrate_s` and there is no `quiet`, it calibrates on the start, as a live
    node does. `db` names a new log to keep, and `annotate` a file for SigMF annotations of the
    first recording. Every decision is held in memory; `Replay` yields them one at a time. Bad
    input raises `BandwatchError`.
    """
    run = Replay(recordings, settings, quiet=quiet)
    with kept_or_scratch(db) as path:
        decisions = list(run.decisions(db=path, annotate=annotate, progress=progress))
        with LogReader(path) as log:
            events, emissions = list(log.events(Query())), list(log.emissions(Query()))
    return ReplayResult(
        decisions=decisions,
        events=events,
        epoch_s=run.profile.epoch_s,
        calibration_s=run.calibration_s,
        left_out=dict(run.left_out),
        warnings=run.warnings,
        quiet_s=run.quiet_s,
        undecided=run.undecided,
        emissions=emissions,
    )

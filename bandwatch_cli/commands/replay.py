"""`bandwatch replay`: print the decisions that a network makes on recordings."""

import contextlib
import itertools
import sys
from collections import Counter
from pathlib import Path

import click

from bandwatch.errors import InputError
from bandwatch.messages import Emission
from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.columns import EMISSIONS, decision_printer
from bandwatch_cli.table import Table, chosen_format
from bandwatch_tools.replay import Replay


@click.command()
@click.argument("paths", metavar="RECORDING...", nargs=-1, required=True, type=Path)
@click.option(
    "--quiet",
    multiple=True,
    metavar="START_S:STOP_S",
    help="A part that holds only noise, to calibrate on. Repeatable. Default: found.",
)
@options.with_settings(
    *options.RECORDING,
    *options.SENSING,
    *options.NOISE,
    *options.SEARCH,
    *options.DECIDING,
    *options.GROUPING,
)
@click.option("--emissions", is_flag=True, help="List emissions in place of decisions.")
@options.json_option
@click.option("--db", type=Path, metavar="FILE", help="Also write a new log, with events.")
@click.option(
    "--annotate", type=Path, metavar="FILE", help="Write SigMF annotations of the first recording."
)
@click.option("--plot", type=Path, metavar="FILE", help="Draw the emissions as PNG, SVG or PDF.")
def command(
    settings: Settings,
    paths: tuple[Path, ...],
    quiet: tuple[str, ...],
    emissions: bool,
    as_json: bool,
    db: Path | None,
    annotate: Path | None,
    plot: Path | None,
) -> None:
    """Decide on recordings, one recording a node, with no broker and no waiting.

    Each node calibrates on quiet parts that it finds in its recording, and all of the recording is
    decided. With --calibrate-s it calibrates on the start, as a live node does. For a short
    recording the epoch is shortened, unless you set it.
    """
    if plot and not emissions:
        raise InputError("--plot draws emissions", "add --emissions")
    replay = Replay(paths, settings, quiet=quiet)
    if emissions:
        _list_emissions(replay, as_json, db, annotate, plot)
    else:
        _list_decisions(replay, as_json, db, annotate)


def _list_emissions(
    replay: Replay, as_json: bool, db: Path | None, annotate: Path | None, plot: Path | None
) -> None:
    with terminal.progress("searching") as advance:
        found = replay.emissions(db=db, annotate=annotate, plot=plot, progress=advance)
        first = list(itertools.islice(found, 1))
    with contextlib.closing(found):
        rows = map(vars, itertools.chain(first, found))
        Table(chosen_format(as_json), EMISSIONS).print(rows, Emission.model_fields)
    for warning in replay.omitted:
        terminal.say(f"warning: {warning}", style="yellow")
    if unsearched_s := replay.unsearched_s:
        terminal.say(f"{unsearched_s:.3g} s of constant or broken samples were not searched")
    if not first:
        terminal.say("no emission was found")


def _list_decisions(replay: Replay, as_json: bool, db: Path | None, annotate: Path | None) -> None:
    _introduce(replay)
    show, states, warned = decision_printer(as_json), Counter[str](), 0
    with (
        # Rows on the same terminal would tear the bar, and they show progress anyway.
        terminal.progress("replaying", show=not sys.stdout.isatty()) as advance,
        contextlib.closing(
            replay.decisions(db=db, annotate=annotate, progress=advance)
        ) as decisions,
    ):
        for decision in decisions:
            if not states:
                _say_quiet_parts(replay)
            warned = _warn(replay, warned)
            show(decision)
            states[decision.state] += 1
    _warn(replay, warned)
    for (node, status), count in replay.left_out.items():
        terminal.say(f"node {node} was left out of {count} decisions: {status}")
    terminal.say(", ".join(f"{states[state]} {state}" for state in ("occupied", "idle", "unknown")))
    for channel, why in replay.undecided.items():
        terminal.say(f"nothing could be decided in channel {channel!r}: {why}", style="yellow")


def _introduce(replay: Replay) -> None:
    profile = replay.profile
    text = (
        f"epochs of {profile.windows} windows of {profile.window} samples ({profile.epoch_s:.3g} s)"
    )
    if replay.calibration_s:
        text += f"; the first {replay.calibration_s:.3g} s calibrate"
    terminal.say(text)
    terminal.say(replay.noise_reference)


def _say_quiet_parts(replay: Replay) -> None:
    for node, spans in replay.quiet_s.items():
        seconds = sum(stop_s - start_s for start_s, stop_s in spans)
        terminal.say(
            f"node {node} calibrated on {seconds:.3g} s of quiet "
            f"between {spans[0][0]:.3f} s and {spans[-1][1]:.3f} s"
        )


def _warn(replay: Replay, shown: int) -> int:
    """Print the warnings after the first `shown`, and return how many have now been shown."""
    for warning in replay.warnings[shown:]:
        terminal.say(f"warning: {warning}", style="yellow")
    return len(replay.warnings)

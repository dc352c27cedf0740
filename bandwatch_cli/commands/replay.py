"""`bandwatch replay`: print the decisions that a network makes on recordings."""

import contextlib
import sys
from collections import Counter
from pathlib import Path

import click

from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_cli.columns import decision_printer
from bandwatch_tools.replay import Replay


@click.command()
@click.argument("paths", metavar="RECORDING...", nargs=-1, required=True, type=Path)
@options.with_settings(
    *options.RECORDING,
    *options.SENSING,
    *options.NOISE,
    *options.SEARCH,
    *options.DECIDING,
    *options.GROUPING,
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
    replay = Replay(paths, settings)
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
            warned = _warn(replay, warned)
            show(decision)
            states[decision.state] += 1
    _warn(replay, warned)
    for (node, status), count in replay.left_out.items():
        terminal.say(f"node {node} was left out of {count} decisions: {status}")
    terminal.say(", ".join(f"{states[state]} {state}" for state in ("occupied", "idle", "unknown")))


def _introduce(replay: Replay) -> None:
    profile = replay.profile
    text = (
        f"epochs of {profile.windows} windows of {profile.window} samples ({profile.epoch_s:.3g} s)"
    )
    if replay.calibration_s:
        text += f"; the first {replay.calibration_s:.3g} s calibrate"
    terminal.say(text)
    terminal.say(replay.noise_reference)


def _warn(replay: Replay, shown: int) -> int:
    """Print the warnings after the first `shown`, and return how many have now been shown."""
    for warning in replay.warnings[shown:]:
        terminal.say(f"warning: {warning}", style="yellow")
    return len(replay.warnings)

"""`bandwatch locate`: say where transmitters are, from files of readings."""

import time
from collections.abc import Mapping
from pathlib import Path

import click

from bandwatch.errors import InputError
from bandwatch.locating import Fix, Gains, Position, Reading, inputs, learn_gains, locate
from bandwatch.settings import Settings
from bandwatch_cli import columns, fixes, options, terminal
from bandwatch_cli.table import chosen_format

_GAINS = options.Flag("--gains", "locating.gains_file", "FILE", "Use gains that were saved.")


@click.command()
@click.option(
    "--nodes",
    type=Path,
    required=True,
    metavar="FILE",
    help="CSV: node, latitude_deg, longitude_deg.",
)
@click.option(
    "--readings",
    type=Path,
    required=True,
    multiple=True,
    metavar="FILE",
    help="CSV: id, node, snr_db. An empty SNR says that the node heard nothing. Repeatable.",
)
@click.option(
    "--known",
    type=Path,
    metavar="FILE",
    help="CSV: id, latitude_deg, longitude_deg. Learn the nodes' gains from these transmissions.",
)
@click.option("--save-gains", type=Path, metavar="FILE", help="Keep what --known has learned.")
@options.with_settings(_GAINS)
@options.json_option
@options.csv_option
@fixes.geojson_option
def command(
    settings: Settings,
    nodes: Path,
    readings: tuple[Path, ...],
    known: Path | None,
    save_gains: Path | None,
    as_json: bool,
    as_csv: bool,
    as_geojson: bool,
) -> None:
    """Print a best position and a 90% region for each id in the readings."""
    form = chosen_format(as_json, as_csv)
    fixes.check_format(form, as_geojson)
    if save_gains and not known:
        raise InputError("--save-gains has nothing to save", "give --known too")
    if save_gains and save_gains.resolve() in {p.resolve() for p in (nodes, *readings, known) if p}:
        raise InputError(f"--save-gains would overwrite {save_gains}", "give another file")
    listed = inputs.read_nodes(nodes)
    placed = {name: place for name, place in listed.items() if place}
    heard = inputs.read_readings(readings, listed)
    gains = None
    if known:
        gains = _learn(known, placed, heard, settings)
        if save_gains:
            gains.save(save_gains)
    elif settings.locating.gains_file:
        gains = Gains.load(settings.locating.gains_file)
        gains.check_exponent(settings.locating)
        if unlearned := [name for name, place in placed.items() if not gains.of(name, place)]:
            terminal.say(
                f"warning: {len(unlearned)} of {len(placed)} nodes, such as {unlearned[0]!r}, are "
                "new or have moved since the gains were learned, and are used without gains"
            )
    for fault in gains.faults(time.time(), settings.locating.gains_max_age_days) if gains else ():
        terminal.say(f"warning: {fault}")
    rows = (
        {"id": name, **vars(locate(placed, each, gains, settings))} for name, each in heard.items()
    )
    first = [columns.field("id", min(max(2, *map(len, heard)), 32), left=True)]
    fixes.print_fixes(rows, ("id", *Fix.model_fields), first, form, as_geojson)


def _learn(
    path: Path,
    nodes: Mapping[str, Position],
    heard: Mapping[str, Mapping[str, Reading]],
    settings: Settings,
) -> Gains:
    known = inputs.read_known(path, nodes.values())
    pairs = [(place, heard[name]) for name, place in known.items() if name in heard]
    if not pairs:
        raise InputError(
            f"no id in {path} has readings", "add the known transmissions' file with --readings"
        )
    if len(pairs) < len(known):
        terminal.say(f"warning: {len(known) - len(pairs):,} of the ids in {path} have no readings")
    return learn_gains(nodes, pairs, settings)

"""`bandwatch emulate`: serve a simulated scene or recordings as rtl_tcp, to test real nodes."""

import json
import math
import os
import shlex
import threading
from contextlib import suppress
from pathlib import Path

import click

from bandwatch.errors import InputError
from bandwatch.settings import Settings
from bandwatch_cli import options, terminal
from bandwatch_tools.emulate import MAX_NODES, Emulator
from sdr.emulator.faults import KINDS
from sdr.emulator.server import Server

_MAX_LINE_BYTES = 1000
_SECONDS = options.NumberRange(0, 1e9)


@click.command()
@click.argument("recordings", nargs=-1, type=Path)
@click.option(
    "--nodes",
    type=click.IntRange(1, MAX_NODES),
    metavar="N",
    help="Radios in the scene. Default: those that it lists, or 1.",
)
@click.option(
    "--listen",
    default="127.0.0.1:1234",
    metavar="[HOST:]PORT",
    help="The first radio's address; the others count up. Port 0 picks free ones. "
    "Default: 127.0.0.1:1234.",
)
@click.option(
    "--silent-s",
    type=_SECONDS,
    metavar="S",
    help="Keep the transmitter off at first, so that nodes can calibrate.",
)
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="KIND[,node=N][,at=S][,for=S][,db=DB]",
    help=f"Repeatable. The kinds: {', '.join(KINDS)}.",
)
@click.option(
    "--control", is_flag=True, help="Take faults, and `clear` to end them, from standard input."
)
@click.option("--seconds", type=_SECONDS, metavar="S", help="Stop after this long.")
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print the addresses and each epoch's truth as JSON Lines.",
)
@options.with_settings(*options.RECORDING, *options.SENSING, *options.SIM)
def command(
    settings: Settings,
    recordings: tuple[Path, ...],
    nodes: int | None,
    listen: str,
    silent_s: float | None,
    faults: tuple[str, ...],
    control: bool,
    seconds: float | None,
    as_json: bool,
) -> None:
    """Serve a simulated scene, or one recording a radio, as rtl_tcp servers in real time.

    Give the nodes the same rate, channel and windows. A scene's radios can be retuned.
    """
    emulator = Emulator(
        settings, recordings, nodes=nodes, listen=listen, faults=faults, silent_s=silent_s
    )
    stop = terminal.stop_on_signals()
    with emulator.serving(stop) as servers:
        for server in servers:
            _announce(server, as_json)
        if control:
            threading.Thread(target=_read_faults, args=(emulator,), daemon=True).start()
        for truth in emulator.passing_epochs(math.inf if seconds is None else seconds, stop):
            if as_json:
                row = truth._asdict()
                transmissions = [each._asdict() for each in row.pop("transmissions")]
                if settings.sim.transmitters:
                    row["transmissions"] = transmissions
                click.echo(json.dumps(row))


def _announce(server: Server, as_json: bool) -> None:
    tuning = server.tuning
    row = {"node": server.node, "url": server.url}
    row |= {"rate_hz": tuning.rate_hz, "centre_hz": tuning.centre_hz}
    centre = "" if tuning.centre_hz is None else f" --centre {tuning.centre_hz:.0f}"
    flags = f"--source {server.url} --rate {tuning.rate_hz:.0f}{centre}"
    if server.position:
        row |= {"id": tuning.radio, **server.position._asdict()}
        flags += " --id {}  # at {:.6f}, {:.6f}".format(shlex.quote(tuning.radio), *server.position)
    click.echo(json.dumps(row) if as_json else f"node {server.node}: {flags}")


def _read_faults(emulator: Emulator) -> None:
    # Not sys.stdin: Python aborts at exit if a thread still holds its lock.
    with suppress(OSError), os.fdopen(0, "rb", buffering=0, closefd=False) as lines:
        while line := lines.readline(_MAX_LINE_BYTES):
            if text := line.decode(errors="replace").strip():
                try:
                    emulator.inject(text)
                    terminal.say(f"ok: {text}")
                except InputError as error:
                    terminal.say(f"error: {error}", style="red")

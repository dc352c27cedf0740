"""`bandwatch emulate`: serve a simulated scene or recordings as rtl_tcp, to test real nodes."""

import json
import math
import os
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import click

from bandwatch.addresses import MAX_PORT, parse_address
from bandwatch.errors import InputError
from bandwatch.settings import Settings
from bandwatch.simulation.scene import Scene
from bandwatch_cli import options, terminal
from sdr.emulator.faults import KINDS, Schedule, parse_fault
from sdr.emulator.feeds import Feed, SceneFeed, recording_feeds, source_on
from sdr.emulator.server import Server
from sdr.paced import open_as_set

MAX_NODES = 64
_MAX_LINE_BYTES = 1000
# A typed fault starts this much later, since the samples of the moment are already made.
_LEAD_S = 0.1
_TICK_S = 0.1
_MAX_TRUTH_LAG_S = 60


def _seconds(
    _context: click.Context, _option: click.Parameter, value: float | None
) -> float | None:
    if value is not None and not 0 <= value <= 1e9:
        raise click.BadParameter("give a number of seconds from 0 to 1e9")
    return value


@click.command()
@click.argument("recordings", nargs=-1, type=Path)
@click.option(
    "--nodes",
    type=click.IntRange(1, MAX_NODES),
    metavar="N",
    help="Radios in the scene. Default: 1.",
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
    type=float,
    callback=_seconds,
    metavar="S",
    help="Keep the source off at first, so that nodes can calibrate.",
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
@click.option("--seconds", type=float, callback=_seconds, metavar="S", help="Stop after this long.")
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

    Give the nodes the same rate, centre, channel and windows.
    """
    if recordings and (nodes not in (None, len(recordings)) or len(recordings) > MAX_NODES):
        raise InputError("each recording is one node", f"give up to {MAX_NODES}, and no --nodes")
    count = len(recordings) or nodes or 1
    host, ports = _addresses(listen, count)
    injections = [parse_fault(text) for text in faults]
    if silent_s:
        injections.append(parse_fault(f"silence for={silent_s}"))
    schedule = Schedule(count, can_silence=not recordings)
    scene = None if recordings else Scene.of(settings)
    feeds: list[Feed] = (
        [SceneFeed(scene, settings.radio.centre_hz, str(n + 1), schedule) for n in range(count)]
        if scene
        else recording_feeds([open_as_set(path, settings.radio) for path in recordings])
    )
    start_s = time.time()
    for injection in injections:
        schedule.add(injection, start_s)

    stop = terminal.stop_on_signals()
    with ExitStack() as stack:
        servers = [
            stack.enter_context(closing(Server(n + 1, feed, schedule, host, port)))
            for n, (feed, port) in enumerate(zip(feeds, ports, strict=True))
        ]
        pool = stack.enter_context(ThreadPoolExecutor(count))
        stack.callback(stop.set)
        runs = [pool.submit(server.run, stop) for server in servers]
        for run, server in zip(runs, servers, strict=True):
            run.add_done_callback(lambda _: stop.set())
            _announce(server, as_json)
        if control:
            threading.Thread(target=_obey, args=(schedule,), daemon=True).start()
        _wait(scene if as_json else None, schedule, math.inf if seconds is None else seconds, stop)
    for run in runs:
        run.result()


def _addresses(listen: str, count: int) -> tuple[str, list[int]]:
    # This flag also takes an IPv6 address without its brackets.
    listen = re.sub(r"^([\w:.%]*:[\w.%]*):(\d+)$", r"[\1]:\2", listen.strip())
    host, port = parse_address(listen, form="[HOST:]PORT, like 127.0.0.1:1234", listening=True)
    if port + count - 1 > MAX_PORT:
        raise InputError(
            f"{count} radios need the ports from {port} on",
            f"give --listen a port up to {MAX_PORT + 1 - count}",
        )
    return host, [port and port + n for n in range(count)]


def _announce(server: Server, as_json: bool) -> None:
    tuning = server.tuning
    row = {"node": server.node, "url": server.url}
    row |= {"rate_hz": tuning.rate_hz, "centre_hz": tuning.centre_hz}
    centre = "" if tuning.centre_hz is None else f" --centre {tuning.centre_hz:.0f}"
    flags = f"--source {server.url} --rate {tuning.rate_hz:.0f}{centre}"
    click.echo(json.dumps(row) if as_json else f"node {server.node}: {flags}")


def _obey(schedule: Schedule) -> None:
    # Not sys.stdin: Python aborts at exit if a thread still holds its lock.
    with suppress(OSError), os.fdopen(0, "rb", buffering=0, closefd=False) as lines:
        while line := lines.readline(_MAX_LINE_BYTES):
            if text := line.decode(errors="replace").strip():
                try:
                    schedule.add(parse_fault(text), time.time() + _LEAD_S)
                    terminal.say(f"ok: {text}")
                except InputError as error:
                    terminal.say(f"error: {error}", style="red")


def _wait(scene: Scene | None, schedule: Schedule, seconds: float, stop: threading.Event) -> None:
    """Wait for the end, printing the truth of the scene's epochs as they pass."""
    deadline_s = time.monotonic() + seconds
    epoch = 0
    while (left_s := deadline_s - time.monotonic()) > 0 and not stop.wait(min(left_s, _TICK_S)):
        if scene is None:
            continue
        profile, now_s = scene.channel.profile, time.time()
        if abs(now_s - profile.start_s(epoch)) > _MAX_TRUTH_LAG_S + profile.epoch_s:
            epoch = math.ceil((now_s - _TICK_S) / profile.epoch_s)
        while profile.start_s(epoch + 1) <= now_s and not stop.is_set():
            row = {"epoch": epoch, "start_s": profile.start_s(epoch), "channel": scene.channel.name}
            click.echo(json.dumps({**row, "source_on": source_on(scene, schedule, epoch)}))
            epoch += 1

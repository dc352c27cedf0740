"""Serve a simulated scene or recordings as rtl_tcp radios, to test real nodes."""

import math
import re
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bandwatch.addresses import MAX_PORT, parse_address
from bandwatch.errors import InputError
from bandwatch.settings import Settings
from bandwatch.simulation.scene import Scene
from bandwatch.simulation.transmitters import Transmission
from sdr.emulator.faults import Schedule, parse_fault
from sdr.emulator.feeds import Feed, SceneFeed, is_silent, recording_feeds
from sdr.emulator.server import Server
from sdr.paced import open_as_set

MAX_NODES = 64
# A typed fault starts this much later, since the samples of the moment are already made.
_LEAD_S = 0.1
_TICK_S = 0.1
_MAX_TRUTH_LAG_S = 60


class Truth(NamedTuple):
    """Whether the scene's transmitter was on in an epoch that has passed."""

    epoch: int
    start_s: float
    channel: str
    source_on: bool
    transmissions: tuple[Transmission, ...] = ()
    """Those of the listed transmitters, cut to the epoch."""


class Emulator:
    """Radios that hear one simulated scene, or that play one recording each, in real time."""

    def __init__(
        self,
        settings: Settings,
        recordings: Sequence[Path],
        *,
        nodes: int | None,
        listen: str,
        faults: Sequence[str] = (),
        silent_s: float | None = None,
    ) -> None:
        if recordings and (nodes not in (None, len(recordings)) or len(recordings) > MAX_NODES):
            raise InputError(
                "each recording is one node", f"give up to {MAX_NODES}, and no --nodes"
            )
        names = [node.id for node in settings.sim.nodes]
        count = len(recordings) or nodes or len(names) or 1
        if count > MAX_NODES:
            raise InputError(f"the scene has {count} nodes", f"give --nodes, up to {MAX_NODES}")
        names = [*names, *(str(n + 1) for n in range(len(names), count))][:count]
        self._host, self._ports = _addresses(listen, count)
        injections = [parse_fault(text) for text in faults]
        self._schedule = schedule = Schedule(count, can_silence=not recordings)
        self._scene = scene = None if recordings else Scene.of(settings)
        self._feeds: list[Feed] = (
            [SceneFeed(scene, name, schedule) for name in names]
            if scene
            else recording_feeds([open_as_set(path, settings.radio) for path in recordings])
        )
        start_s = time.time()
        for injection in injections:
            schedule.add(injection, start_s)
        if silent_s:
            # Silence takes whole epochs, and has to cover the one that is under way.
            lead_s = scene.channel.profile.epoch_s if scene else 0.0
            silence = parse_fault(f"silence for={silent_s}")
            schedule.add(replace(silence, start_s=-lead_s), start_s)

    @contextmanager
    def serving(self, stop: threading.Event) -> Iterator[list[Server]]:
        """Run a server for each radio. One that fails sets `stop`, and raises on leaving."""
        with ExitStack() as stack:
            servers = [
                stack.enter_context(closing(Server(n + 1, feed, self._schedule, self._host, port)))
                for n, (feed, port) in enumerate(zip(self._feeds, self._ports, strict=True))
            ]
            pool = stack.enter_context(ThreadPoolExecutor(len(servers)))
            stack.callback(stop.set)
            runs = [pool.submit(server.run, stop) for server in servers]
            for run in runs:
                run.add_done_callback(lambda _: stop.set())
            yield servers
        for run in runs:
            run.result()

    def inject(self, fault: str) -> None:
        """Start a fault now. It is written as for `--fault`."""
        self._schedule.add(parse_fault(fault), time.time() + _LEAD_S)

    def passing_epochs(self, seconds: float, stop: threading.Event) -> Iterator[Truth]:
        """Wait for `seconds` or for `stop`, and yield the scene's epochs. Recordings have none."""
        scene = self._scene
        deadline_s = time.monotonic() + seconds
        epoch = 0
        while (left_s := deadline_s - time.monotonic()) > 0 and not stop.wait(min(left_s, _TICK_S)):
            if scene is None:
                continue
            profile, now_s = scene.channel.profile, time.time()
            if abs(now_s - profile.start_s(epoch)) > _MAX_TRUTH_LAG_S + profile.epoch_s:
                epoch = math.ceil((now_s - _TICK_S) / profile.epoch_s)
            while profile.start_s(epoch + 1) <= now_s and not stop.is_set():
                start_s, end_s = profile.start_s(epoch), profile.start_s(epoch + 1)
                if is_silent(scene, self._schedule, epoch):
                    yield Truth(epoch, start_s, scene.channel.name, False)
                else:
                    heard = tuple(scene.transmissions(start_s, end_s))
                    yield Truth(epoch, start_s, scene.channel.name, scene.source_on(epoch), heard)
                epoch += 1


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

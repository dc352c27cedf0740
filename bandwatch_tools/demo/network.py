"""The demo's wiring: real agents and a real host or ring, as threads over loopback sockets."""

import contextlib
import functools
import queue
import secrets
import socket
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

from bandwatch.detection import null_distribution
from bandwatch.link.embedded import embedded_broker
from bandwatch.messages import Decision, Heartbeat, Report
from bandwatch.settings import Settings
from bandwatch.simulation.scene import Scene
from bandwatch.simulation.streams import stream
from fusion_host.host import Host
from fusion_host.web.site import Site
from node_agent.agent import Agent
from node_agent.consensus import ConsensusUplink
from node_agent.uplink.mqtt import MqttUplink
from node_agent.uplink.protocol import Uplink
from sdr.simulated import SimulatedSource

_SCATTER_DEG = 0.012


class DemoNetwork:
    """The demo's nodes, with their host or their ring of neighbours. Use it as a context manager.

    What a thread raises sets `stop`, and is raised again on leaving.
    """

    def __init__(self, settings: Settings, nodes: int, folder: Path, stop: threading.Event) -> None:
        self.decisions: queue.SimpleQueue[Decision] = queue.SimpleQueue()
        self.url: str | None = None
        """The page's address, once it is served."""
        if "db" not in settings.fusion.model_fields_set:
            settings = settings.changed("fusion", db=folder / "demo.db")
        self._settings, self._stop = settings.changed("node", state_dir=folder), stop
        self._names = [f"node-{number}" for number in range(1, nodes + 1)]
        self._channel = Scene.of(settings).channel
        self._llrs: dict[int, dict[str, float]] = {}
        self._failures: list[Exception] = []
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
        if self._failures:
            raise self._failures[0]

    def start(self, *, consensus: bool) -> None:
        profile = self._channel.profile
        self._spawn(lambda _: null_distribution(profile.m, profile.windows, profile.fading))
        if not consensus:
            self._start_host()
        all_settings = [self._node_settings(name) for name in self._names]
        agents = [Agent(each, SimulatedSource(each)) for each in all_settings]
        for agent in agents:
            agent.prepare(self._stop)
        uplinks = self._ring(all_settings) if consensus else map(MqttUplink, all_settings)
        observed = [
            self._stack.enter_context(contextlib.closing(_ObservedUplink(u, self._note)))
            for u in uplinks
        ]
        nodes_stop = threading.Event()
        for agent, uplink in zip(agents, observed, strict=True):
            self._spawn(functools.partial(agent.run, uplink), nodes_stop)

    def take_llrs(self, epoch: int) -> dict[str, float]:
        """What each node reported on the transmitter's channel."""
        return self._llrs.pop(epoch, {})

    def _note(self, report: Report) -> None:
        if report.channel == self._channel.name and report.llr is not None:
            self._llrs.setdefault(report.epoch, {})[report.node] = report.llr

    def _node_settings(self, name: str) -> Settings:
        # Positions are only for show: the simulated path loss does not use them.
        place = stream(self._settings.sim.seed, name, "map").uniform(-1, 1, 2) * _SCATTER_DEG
        settings = self._settings.changed("gps", latitude_deg=place[0], longitude_deg=place[1])
        return settings.changed("node", id=name)

    def _start_host(self) -> None:
        url = self._stack.enter_context(embedded_broker())
        broker = type(self._settings.broker)(url=url, network="demo")
        self._settings = self._settings.model_copy(update={"broker": broker})
        host = Host(self._settings, [lambda outcome: self.decisions.put(outcome.decision)])
        self._stack.enter_context(host)
        if self._settings.web.http:
            site = self._stack.enter_context(Site(self._settings))
            self._stack.enter_context(site.serving(host))
            self.url = site.url
        self._spawn(host.run)

    def _ring(self, all_settings: list[Settings]) -> Iterator[Uplink]:
        """Each node talks to the two beside it. The first one's decisions are shown."""
        sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in all_settings]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        addresses = ["{}:{}".format(*each.getsockname()) for each in sockets]
        key = secrets.token_bytes(32)
        for index, settings in enumerate(all_settings):
            beside = {addresses[index - 1], addresses[(index + 1) % len(addresses)]}
            yield ConsensusUplink(
                settings.changed("consensus", neighbours=tuple(beside)),
                self.decisions.put if index == 0 else lambda _: None,
                sockets[index],
                key=key,
            )

    def _spawn(
        self, work: Callable[[threading.Event], object], done: threading.Event | None = None
    ) -> None:
        done = done or threading.Event()

        def run() -> None:
            try:
                work(done)
            except Exception as error:
                self._failures.append(error)
                self._stop.set()

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(done.set)


class _ObservedUplink:
    """An uplink that also shows its reports to the demo, to score each node alone."""

    def __init__(self, uplink: Uplink, note: Callable[[Report], None]) -> None:
        self._uplink, self._note = uplink, note

    def send(self, report: Report) -> None:
        self._note(report)
        self._uplink.send(report)

    def beat(self, heartbeat: Heartbeat) -> None:
        self._uplink.beat(heartbeat)

    def close(self) -> None:
        self._uplink.close()

"""The demo's wiring: real agents and a real host or ring, as threads over loopback sockets."""

import contextlib
import functools
import queue
import secrets
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Self

from bandwatch.detection import null_distribution
from bandwatch.emissions.joining import Emission, Joiner
from bandwatch.link.embedded import embedded_broker
from bandwatch.messages import Decision, Heartbeat, Report
from bandwatch.settings import Settings
from bandwatch.settings.radio import Gps
from bandwatch.simulation.scene import Scene
from fusion_host.host import Host
from fusion_host.web.site import Site
from node_agent.agent import Agent
from node_agent.consensus import ConsensusUplink
from node_agent.uplink.mqtt import MqttUplink
from node_agent.uplink.protocol import EpochUplink, Uplink
from sdr.simulated import SimulatedSource, with_simulated_position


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
        self.db = settings.fusion.db
        self.own_emissions: dict[int, Emission] | None = None
        """With no host to join the nodes' views, the last state of what the first node found."""
        self._in_time = Counter[tuple[str, int]]()
        self._counting = threading.Lock()
        self._joiner = Joiner(settings)
        self._names = [f"node-{number}" for number in range(1, nodes + 1)]
        self._channel = Scene.of(settings).channel
        self._llrs: dict[int, dict[str, float]] = {}
        self._failures: list[Exception] = []
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()
        if self._failures:
            raise self._failures[0]

    def start(self, *, consensus: bool) -> None:
        profile = self._channel.profile
        self._spawn(lambda _: null_distribution(profile.m, profile.windows, profile.fading))
        if consensus:
            self.own_emissions = {}
        else:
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

    def take_timeliness(self, decision: Decision) -> Counter[bool]:
        """The nodes, by whether they made their report for it within the host's deadline."""
        with self._counting:
            timely = self._in_time.pop((decision.channel, decision.epoch), 0)
        return Counter({True: timely, False: len(self._names) - timely})

    def _note(self, report: Report) -> None:
        if time.time() - report.sensing.end_s(report.epoch) < self._settings.fusion.deadline_s:
            with self._counting:
                self._in_time[report.channel, report.epoch] += 1
        if report.channel == self._channel.name and report.llr is not None:
            self._llrs.setdefault(report.epoch, {})[report.node] = report.llr
        if self.own_emissions is not None and report.view and report.node == self._names[0]:
            start_s, epoch_s = report.sensing.start_s(report.epoch), report.sensing.epoch_s
            for each in self._joiner.add(start_s, epoch_s, {report.node: report.view}):
                self.own_emissions[each.key] = each
                if each.part_of:
                    del self.own_emissions[each.key]

    def _node_settings(self, name: str) -> Settings:
        settings = self._settings.changed("radio", source="sim").changed("node", id=name)
        return with_simulated_position(settings.model_copy(update={"gps": Gps()}))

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

    def send_epoch(self, reports: Sequence[Report]) -> None:
        if isinstance(self._uplink, EpochUplink):
            for report in reports:
                self._note(report)
            self._uplink.send_epoch(reports)
        else:
            for report in reports:
                self.send(report)

    def beat(self, heartbeat: Heartbeat) -> None:
        self._uplink.beat(heartbeat)

    def close(self) -> None:
        self._uplink.close()

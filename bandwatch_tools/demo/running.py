"""Run the demo's network, and hand out its decisions beside the simulated truth."""

import contextlib
import logging
import queue
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from bandwatch.errors import BandwatchError, Fault, InputError
from bandwatch.messages import Decision
from bandwatch.settings import Settings
from bandwatch.throttle import Throttle
from bandwatch_tools.demo.findings import Findings
from bandwatch_tools.demo.network import DemoNetwork
from bandwatch_tools.demo.score import Score
from bandwatch_tools.demo.truth import Truth
from fusion_host.web import site

_PATIENCE_S = 60
# A few reports are late on any machine, while the demo starts or another program does.
_LATE_SHARE, _FEWEST_LATE = 0.1, 40

_log = logging.getLogger(__name__)


class Demo:
    """A running simulated network, with the score of its decisions so far."""

    def __init__(self, settings: Settings, network: DemoNetwork, stop: threading.Event) -> None:
        self._network, self._stop, self._truth = network, stop, Truth(settings)
        self.url = network.url
        self.score = Score(settings, self._truth)
        self._in_time = Counter[bool]()
        self._span_s: tuple[float, float] | None = None

    def decisions(self, seconds: float) -> Iterator[tuple[Decision, bool]]:
        """Each decision and whether its channel was in use, for `seconds` or until stopped."""
        throttle = Throttle(_log)
        for decision in _live_decisions(self._network, self._stop):
            self._in_time += self._network.take_timeliness(decision)
            if slowness := self.slowness():
                throttle.warn(slowness.code, slowness)
            here = decision.channel == self._truth.scene.channel.name
            use = self.score.add(decision, self._network.take_llrs(decision.epoch) if here else {})
            yield decision, use != "free"
            began_s = self._span_s[0] if self._span_s else decision.start_s
            self._span_s = began_s, decision.start_s + decision.duration_s
            if self.score.has_whole_visits and self._span_s[1] - began_s >= seconds - 1e-5:
                return

    def slowness(self) -> Fault | None:
        """The nodes' own warnings would blame their clocks and their sample rate."""
        late, timely = self._in_time[False], self._in_time[True]
        if late < max(_FEWEST_LATE, _LATE_SHARE * (late + timely)):
            return None
        cause = f"this machine is too slow for the demo, so {late} reports were late or lost"
        return Fault("slow_machine", cause, "lower --nodes, or stop other programs")

    def finish(self) -> Findings:
        """Stop the network, and compare the emissions and fixes that it has made with the truth."""
        self._network.close()
        return Findings(self._network, self._truth, self._span_s or (0.0, 0.0))


@contextlib.contextmanager
def running(
    settings: Settings, nodes: int, stop: threading.Event, *, consensus: bool
) -> Iterator[Demo]:
    """Start a network whose state is in a temporary folder. Leaving stops it and removes that."""
    with (
        tempfile.TemporaryDirectory(prefix="bandwatch-demo-") as folder,
        DemoNetwork(settings, nodes, Path(folder), stop) as network,
    ):
        network.start(consensus=consensus)
        yield Demo(settings, network, stop)


def with_page(settings: Settings, consensus: bool) -> Settings:
    """Settings that serve the page on a free port, if there can be a page and none is set."""
    if consensus and settings.web.http:
        raise InputError("the page shows a fusion host, and --consensus has none", "drop --http")
    if consensus or settings.web.http:
        return settings
    if not site.installed():
        _log.info("the live page needs the web extra; %s", site.HOW_TO_INSTALL)
        return settings
    return settings.changed("web", http="127.0.0.1:0")


def _live_decisions(network: DemoNetwork, stop: threading.Event) -> Iterator[Decision]:
    waited_s = 0.0
    while not stop.is_set():
        try:
            decision = network.decisions.get(timeout=0.2)
        except queue.Empty:
            if (waited_s := waited_s + 0.2) > _PATIENCE_S:
                raise BandwatchError(
                    "the demo gets no decisions", "see the warnings above"
                ) from None
            continue
        waited_s = 0.0
        if not decision.backfilled:
            yield decision

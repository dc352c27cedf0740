"""Run the demo's network, and hand out its decisions beside the simulated truth."""

import contextlib
import logging
import queue
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from bandwatch.errors import BandwatchError, InputError
from bandwatch.messages import Decision
from bandwatch.settings import Settings
from bandwatch.simulation.scene import Scene
from bandwatch_tools.demo.network import DemoNetwork
from bandwatch_tools.demo.score import Score
from fusion_host.web import site

# A low rate lets eight radios be simulated on one core.
DEFAULTS = {
    "radio.source": "sim",
    "radio.rate_hz": "256k",
    "channels": ["40k:32k"],
    "sensing.window": 256,
    "sensing.windows": 250,
    "sensing.calibrate_s": 4,
    "sim.snr_db": -13,
    "sim.far_m": 1150,
    "sim.shadowing_db": 1,
    "sim.impairments": "all",
}
_PATIENCE_S = 60

_log = logging.getLogger(__name__)


class Demo:
    """A running simulated network, with the score of its decisions so far."""

    def __init__(self, settings: Settings, network: DemoNetwork, stop: threading.Event) -> None:
        self._network, self._stop, self._scene = network, stop, Scene.of(settings)
        self.url = network.url
        self.score = Score(settings, self._scene)

    def decisions(self, seconds: float) -> Iterator[tuple[Decision, bool]]:
        """Each decision and whether the transmitter was on, for `seconds` or until stopped."""
        for decision in _live_decisions(self._network, self._stop):
            here = decision.channel == self._scene.channel.name
            yield decision, here and self._scene.source_on(decision.epoch)
            if here:
                self.score.add(decision, self._network.take_llrs(decision.epoch))
                if self.score.epochs * decision.duration_s >= seconds:
                    return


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

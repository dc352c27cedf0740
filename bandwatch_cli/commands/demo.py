"""`bandwatch demo`: a whole network on simulated radios, scored against the simulated truth."""

import contextlib
import logging
import queue
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import click

from bandwatch.confidence import binomial_interval
from bandwatch.deciding import Rule
from bandwatch.errors import BandwatchError, InputError
from bandwatch.messages import Decision
from bandwatch.settings import Settings
from bandwatch.simulation.scene import Scene
from bandwatch_cli import options, terminal
from bandwatch_cli.commands.fusion import WEB
from bandwatch_cli.output import decision_printer
from bandwatch_tools.demo.network import DemoNetwork
from fusion_host.web import site

# A low rate lets eight radios be simulated on one core.
_DEFAULTS = {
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


@click.command()
@click.option(
    "--seconds",
    type=options.NumberRange(0, min_open=True),
    default=30,
    metavar="S",
    help="How long to decide for; inf runs until Ctrl-C. Default: 30.",
)
@click.option("--nodes", type=click.IntRange(2, 20), default=8, help="Default: 8.")
@click.option("--consensus", is_flag=True, help="No host and no broker: a ring of neighbours.")
@options.with_settings(
    options.DB,
    *WEB,
    *options.SENSING,
    *options.NOISE,
    *options.DECIDING,
    *options.EVENTS,
    *options.SIM,
    defaults=_DEFAULTS,
)
@options.json_option
def command(settings: Settings, seconds: float, nodes: int, consensus: bool, as_json: bool) -> None:
    """Run a whole simulated network on this machine.

    A weak source switches on and off. The demo ends by comparing the network with its best node.
    """
    settings = _with_page(settings, consensus)
    stop = terminal.stop_on_signals()
    # Eight nodes' notes would bury the decisions.
    logging.disable(logging.INFO)
    scene, show = Scene.of(settings), decision_printer(as_json)
    score = _Score(settings, scene)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bandwatch-demo-")))
        terminal.say(f"starting {nodes} nodes, with a source at {settings.sim.snr_db:g} dB SNR")
        network = stack.enter_context(DemoNetwork(settings, nodes, folder, stop))
        network.start(consensus=consensus)
        if network.url:
            terminal.say(f"watch it live at {network.url}", style="bold")
        for decision in _decisions(network, stop):
            here = decision.channel == scene.channel.name
            show(decision, source_on=here and scene.source_on(decision.epoch))
            if here:
                score.add(decision, network.take_llrs(decision.epoch))
                if score.epochs * decision.duration_s >= seconds:
                    break
        logging.disable(logging.WARNING)
    for line in score.summary():
        terminal.say(line) if as_json else click.echo(line)


def _with_page(settings: Settings, consensus: bool) -> Settings:
    if consensus and settings.web.http:
        raise InputError("the page shows a fusion host, and --consensus has none", "drop --http")
    if consensus or settings.web.http:
        return settings
    if not site.installed():
        terminal.say(f"the live page needs the web extra; {site.HOW_TO_INSTALL}")
        return settings
    return settings.changed("web", http="127.0.0.1:0")


def _decisions(network: DemoNetwork, stop: threading.Event) -> Iterator[Decision]:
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


class _Score:
    """The network and each node alone, at the same false-alarm rate, on the same epochs."""

    def __init__(self, settings: Settings, scene: Scene) -> None:
        self._scene, self._alone = scene, Rule(settings.sensing.pfa)
        self._states = {True: Counter[str](), False: Counter[str]()}
        self._found_alone = Counter[str]()
        self.epochs = 0

    def add(self, decision: Decision, llrs: dict[str, float]) -> None:
        on, channel = self._scene.source_on(decision.epoch), self._scene.channel
        self.epochs += 1
        self._states[on][decision.state] += 1
        for node, llr in llrs.items() if on else ():
            alone = self._alone.decide(channel.name, decision.epoch, channel.profile, [llr])
            self._found_alone[node] += alone.state == "occupied"

    def summary(self) -> Iterator[str]:
        on, off = self._states[True], self._states[False]
        best = max(self._found_alone.values(), default=0)
        yield ""
        yield f"detection rate, network:           {_share(on['occupied'], on.total())}"
        yield f"detection rate, best single node:  {_share(best, on.total())}"
        asked = f"{100 * self._alone.pfa:g}% asked"
        yield f"false-alarm rate:                  {_share(off['occupied'], off.total())}, {asked}"
        right = on["occupied"] + off["idle"]
        yield f"decisions that match the truth:    {_share(right, self.epochs)}"


def _share(hits: int, trials: int) -> str:
    if not trials:
        return "no such epoch yet"
    low, high = binomial_interval(hits, trials)
    return f"{hits / trials:6.1%} ({hits} of {trials}; 95% interval {low:.1%} to {high:.1%})"

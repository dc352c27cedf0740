"""Score the demo's decisions against the simulated truth."""

from collections import Counter
from collections.abc import Iterator

from bandwatch.confidence import binomial_interval
from bandwatch.deciding import Rule
from bandwatch.messages import Decision
from bandwatch.settings import Settings
from bandwatch.simulation.scene import Scene


class Score:
    """Compares the network with each node alone, at one false-alarm rate, on the same epochs."""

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

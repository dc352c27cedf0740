"""Score the demo's decisions against the simulated truth."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from bandwatch.confidence import binomial_interval, correlated_interval
from bandwatch.deciding import Rule
from bandwatch.messages import Decision
from bandwatch.settings import Settings
from bandwatch_tools.demo.truth import Truth, Use


class Score:
    """Compares the network with each node alone, at one false-alarm rate, on the same epochs.

    An epoch that a burst touches is neither a false alarm nor a test of the steady transmitter.
    """

    def __init__(self, settings: Settings, truth: Truth) -> None:
        self._truth, self._alone = truth, Rule(settings.sensing.pfa)
        self._states: dict[Use, Counter[str]] = defaultdict(Counter)
        self._found_alone = Counter[str]()
        self._channels: dict[str, Counter[str]] = defaultdict(Counter)
        self._last: dict[str, Decision] = {}
        self._hops = {c.name: hop for hop in truth.plan.hops for c in hop.channels}
        self.has_whole_visits = False
        """The last decision completed its epoch: no channel of its hop is still to come."""

    def add(self, decision: Decision, llrs: dict[str, float]) -> Use:
        """`llrs` are the nodes' own, on the weak transmitter's channel. Returns the truth."""
        use, channel = self._truth.use(decision), self._truth.scene.channel
        if self._truth.plan.hopping or decision.channel == channel.name:
            self._states[use][decision.state] += 1
        for node, llr in llrs.items() if use == "steadily" else ():
            alone = self._alone.decide(channel.name, decision.epoch, channel.profile, [llr])
            self._found_alone[node] += alone.state == "occupied"
        if decision.state != "unknown":
            last = self._last.get(decision.channel, decision)
            self._channels[decision.channel].update(
                visits=1,
                occupied=decision.state == "occupied",
                used=use != "free",
                changes=decision.state != last.state,
            )
        self._last[decision.channel] = decision
        self.has_whole_visits = all(
            self._last.get(each.name, decision).epoch >= decision.epoch
            for each in self._hops[decision.channel].channels
        )
        return use

    def occupancy(self) -> list[dict[str, object]]:
        """A row for each channel that was in use or was decided to be, by name."""
        rows = []
        for name, counts in sorted(self._channels.items()):
            if counts["used"] or counts["occupied"]:
                visits = counts["visits"]
                low, high = correlated_interval(counts["occupied"], visits, counts["changes"])
                shares = {"occupied": counts["occupied"] / visits, "truth": counts["used"] / visits}
                rows.append({"channel": name, "visits": visits, "low": low, "high": high, **shares})
        return rows

    def summary(self) -> Iterator[str]:
        on, off, brief = (self._states[use] for use in ("steadily", "free", "partly"))
        yield f"detection rate, network:           {share(on['occupied'], on.total())}"
        if not self._truth.plan.hopping:
            best = max(self._found_alone.values(), default=0)
            yield f"detection rate, best single node:  {share(best, on.total())}"
        asked = f"{100 * self._alone.pfa:g}% asked"
        yield f"false-alarm rate:                  {share(off['occupied'], off.total())}, {asked}"
        right, epochs = on["occupied"] + brief["occupied"] + off["idle"], (on + off + brief).total()
        yield f"decisions that match the truth:    {share(right, epochs)}"


def share(hits: int, trials: int, none: str = "no such epoch yet") -> str:
    if not trials:
        return none
    low, high = binomial_interval(hits, trials)
    return f"{hits / trials:6.1%} ({hits} of {trials}; 95% interval {low:.1%} to {high:.1%})"

"""A hopping node's slots as the protocol's epochs, which have to follow each other in time."""

import hashlib
import json
from collections.abc import Mapping

from bandwatch.hopping import HopPlan
from bandwatch.messages import Profile, Report
from node_agent.consensus.table import EpochSums


class Slots:
    """Puts each visit's reports into the sums of its slot, and takes them out again.

    Every slot has as many sums as the fullest hop has channels. Other hops leave some empty.
    """

    def __init__(self, plan: HopPlan) -> None:
        self._plan = plan
        self._hops = [{c.name: c.profile for c in hop.channels} for hop in plan.hops]
        self._hop_of = {name: hop for hop in self._hops for name in hop}
        # Neighbours refuse each other unless these names are alike, so they stand for the plan.
        visits = plan.hops[0].profile.visits
        terms = json.dumps([visits and visits.schedule, [c.name for c in plan.channels]])
        digest = hashlib.sha256(terms.encode()).hexdigest()[:16]
        count = max(map(len, self._hops))
        self.sums = {f"{digest} {index:04d}": plan.hops[0].profile for index in range(count)}
        """The protocol's channels."""

    def channels_with(self, report: Report) -> Mapping[str, Profile]:
        """The channels of a report's hop."""
        return self._hop_of[report.channel]

    def entry(self, reports: Mapping[str, Report]) -> tuple[int, list[float | None]]:
        """The slot of one visit's reports, and its evidence for each sum."""
        first = next(iter(reports.values()))
        slot = round(first.sensing.end_s(first.epoch) / self._plan.slot_s) - 1
        llrs = [reports[name].llr for name in self.channels_with(first)]
        return slot, llrs + [None] * (len(self.sums) - len(llrs))

    def visit(self, outcome: EpochSums) -> tuple[Mapping[str, Profile], EpochSums]:
        """A slot's outcome as that of its hop's channels."""
        hop, epoch = self._plan.visit_in(outcome.epoch)
        channels = self._hops[hop]
        return channels, outcome._replace(epoch=epoch, llrs=outcome.llrs[: len(channels)])

"""The decision rule, shared by the host, replay and consensus."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from bandwatch.detection import threshold
from bandwatch.messages import Decision, Profile, State
from bandwatch.settings import Settings


@dataclass(frozen=True)
class Rule:
    """Turns the nodes' evidence for one epoch into a decision, at the asked false-alarm rate."""

    pfa: float
    min_nodes: int = 1
    distrust: int = 0
    """How many of the largest reports to set aside.

    What remains is never more than the sum of as many honest nodes, so the threshold for that
    count holds the false-alarm rate whatever `distrust` nodes say.
    """

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.sensing.pfa, settings.fusion.min_nodes, settings.fusion.distrust)

    def decide(
        self, channel: str, epoch: int, profile: Profile, llrs: Collection[float]
    ) -> Decision:
        """Decide from the log-likelihood sums of the nodes that could measure."""
        if len(llrs) < max(self.min_nodes, self.distrust + 1):
            return self.unknown(channel, epoch, profile, "too_few_reports")
        trusted = sorted(llrs)[: -self.distrust] if self.distrust else llrs
        # fsum is exact, so the order in which reports arrive cannot change a decision.
        return self.judge(channel, epoch, profile, math.fsum(trusted), len(trusted))

    def judge(
        self, channel: str, epoch: int, profile: Profile, statistic: float, nodes: int
    ) -> Decision:
        """Compare a sum over `nodes` nodes with their threshold."""
        limit = threshold(
            self.pfa, nodes=nodes, m=profile.m, windows=profile.windows, fading=profile.fading
        )
        state: State = "occupied" if statistic > limit else "idle"
        return self.unknown(channel, epoch, profile, None).model_copy(
            update={"state": state, "statistic": statistic, "threshold": limit, "nodes": nodes}
        )

    def unknown(self, channel: str, epoch: int, profile: Profile, reason: str | None) -> Decision:
        return Decision(
            epoch=epoch,
            start_s=profile.start_s(epoch),
            duration_s=profile.epoch_s,
            channel=channel,
            state="unknown",
            statistic=None,
            threshold=None,
            nodes=0,
            pfa=self.pfa,
            reason=reason,
        )

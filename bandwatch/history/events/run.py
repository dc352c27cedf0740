"""What is known of a run of epochs, whether or not it is an event yet."""

import heapq
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Self

from bandwatch.history.series import Series
from bandwatch.messages import MAX_SHARES, Decision, EndReason, Event

# Names may come and go for as long as a carrier stays on.
_MAX_NODES = 10_000
_MAX_REPLACED = 100


@dataclass
class Run:
    """Adds up the epochs that belong, or may come to belong, to one event."""

    first_epoch: int
    last_epoch: int
    occupied_epochs: int
    peak_statistic: float
    peak_threshold: float
    peak_epoch: int
    total_llr: float
    llrs: dict[str, float]
    """Each node's part of `total_llr`."""
    backfilled: bool
    confirmed: bool = False
    reason: EndReason | None = None
    id: int | None = None
    """Given by the log."""
    replaces: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, decision: Decision, llrs: Mapping[str, float]) -> Self:
        """One epoch that was decided on evidence."""
        assert decision.statistic is not None
        assert decision.threshold is not None
        # What `distrust` set aside had no part in the decision.
        summed = dict(sorted(llrs.items(), key=itemgetter(1))[: decision.nodes])
        return cls(
            first_epoch=decision.epoch,
            last_epoch=decision.epoch,
            occupied_epochs=int(decision.state == "occupied"),
            peak_statistic=decision.statistic,
            peak_threshold=decision.threshold,
            peak_epoch=decision.epoch,
            total_llr=math.fsum(summed.values()),
            llrs={node: llr for node, llr in summed.items() if llr},
            backfilled=decision.backfilled,
        )

    def join(self, later: "Run") -> None:
        self.first_epoch = min(self.first_epoch, later.first_epoch)
        self.last_epoch = later.last_epoch
        self.occupied_epochs += later.occupied_epochs
        if later.peak_statistic > self.peak_statistic:
            self.peak_statistic, self.peak_threshold = later.peak_statistic, later.peak_threshold
            self.peak_epoch = later.peak_epoch
        self.total_llr += later.total_llr
        for node, llr in later.llrs.items():
            self.llrs[node] = self.llrs.get(node, 0) + llr
        if len(self.llrs) > _MAX_NODES:
            self.llrs = self._largest(_MAX_NODES // 2)
        self.backfilled |= later.backfilled
        self.confirmed |= later.confirmed
        if later.id is not None:
            # The later id lives on, as subscribers may still be waiting for its end.
            earlier = [] if self.id is None else [self.id]
            self.replaces = [*self.replaces, *earlier, *later.replaces][-_MAX_REPLACED:]
            self.id = later.id

    def event(self, series: Series) -> Event:
        profile = series.profile
        assert self.id is not None
        last_s = profile.end_s(self.last_epoch)
        return Event(
            id=self.id,
            channel=series.channel,
            start_s=profile.start_s(self.first_epoch),
            end_s=last_s if self.reason else None,
            last_s=last_s,
            reason=self.reason,
            occupied_epochs=self.occupied_epochs,
            peak_statistic=self.peak_statistic,
            peak_threshold=self.peak_threshold,
            peak_s=profile.start_s(self.peak_epoch),
            shares={
                node: round(llr / self.total_llr, 6)
                for node, llr in self._largest(MAX_SHARES).items()
            },
            backfilled=self.backfilled,
            replaces=tuple(self.replaces),
            stretch=series.stretch,
        )

    def _largest(self, count: int) -> dict[str, float]:
        return dict(heapq.nlargest(count, self.llrs.items(), key=itemgetter(1)))

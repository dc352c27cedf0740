"""Finds a node that keeps alarming while the others hear nothing."""

import math

from bandwatch.detection import threshold
from bandwatch.history.series import Outcome

# A sound node passes this level once in a thousand quiet epochs, whatever rate was asked.
_NODE_PFA = 1e-3
_MEMORY_EPOCHS = 50
_FLAG_SHARE, _CLEAR_SHARE, _FORGET_SHARE = 0.2, 0.05, 0.001


class LoneAlarms:
    """Keeps, for one channel, the share of recent epochs in which each node alarmed alone."""

    def __init__(self) -> None:
        self.flagged: set[str] = set()
        self._shares: dict[str, float] = {}

    def add(self, outcome: Outcome) -> None:
        llrs = {report.node: report.llr for report in outcome.reports if report.llr is not None}
        if len(llrs) < 2:
            return
        self._shares = {
            node: share * (1 - 1 / _MEMORY_EPOCHS)
            for node, share in self._shares.items()
            if share > _FORGET_SHARE
        }
        loudest = max(llrs, key=llrs.__getitem__)
        if _alone(llrs.pop(loudest), list(llrs.values()), outcome):
            self._shares[loudest] = self._shares.get(loudest, 0) + 1 / _MEMORY_EPOCHS
        self.flagged = {
            node
            for node, share in self._shares.items()
            if share > (_CLEAR_SHARE if node in self.flagged else _FLAG_SHARE)
        }


def _alone(llr: float, others: list[float], outcome: Outcome) -> bool:
    profile = outcome.series.profile

    def limit(pfa: float, nodes: int) -> float:
        return threshold(pfa, nodes, m=profile.m, windows=profile.windows, fading=profile.fading)

    return llr > limit(_NODE_PFA, 1) and math.fsum(others) <= limit(
        outcome.decision.pfa, len(others)
    )

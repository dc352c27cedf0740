"""Events from the weight of the evidence: emissions, strong epochs, and weak ones that add up."""

import itertools
import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from scipy.special import ndtri

from bandwatch.detection import null_distribution
from bandwatch.history.events.grouper import Grouper
from bandwatch.history.events.rule import LONGEST_SUM, EventRule
from bandwatch.history.events.run import Run
from bandwatch.messages import Decision, EndReason, Profile

# No epoch adds more than this to a sum, so that an impulse cannot carry ordinary epochs over.
_MOST_IN_A_SUM = 4.5
_MOST_SCORE = 37.0
# An open event is tested against a transmitter of its own recent score, but at least this one.
_WEAKEST_SCORE = 1.5
_FOLLOW_SHARE = 0.2
# It ends once silence is this much more likely, as a logarithm: 150 to 1.
_RELEASE_LLR = 5.0


class _Scored(NamedTuple):
    """An epoch that belongs to no event yet."""

    score: float
    decision: Decision
    llrs: Mapping[str, float]


def normal_score(decision: Decision, profile: Profile) -> float:
    """The decision's statistic on a scale where noise alone is standard normal."""
    assert decision.statistic is not None
    null = null_distribution(profile.m, profile.windows, profile.fading)
    tail = null.tail(decision.statistic, decision.nodes)
    score = min(-float(ndtri(min(tail, 1 - 1e-9))), _MOST_SCORE)
    if decision.statistic > 0:
        return score
    # All scores below this one give a statistic of 0, so it stands for their mean.
    return -math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi) / max(1 - tail, 1e-9)


class WeighingGrouper(Grouper):
    """A grouper for a rule with no `confirm_epochs`."""

    def __init__(self, rule: EventRule, profile: Profile) -> None:
        super().__init__(rule)
        self._profile = profile
        self._recent: deque[_Scored] = deque(maxlen=max(LONGEST_SUM, rule.release_epochs))
        self._usual_score, self._silence_llr = _MOST_IN_A_SUM, 0.0

    def add(
        self, decision: Decision, llrs: Mapping[str, float], emitting_since: int | None = None
    ) -> Run | None:
        if decision.state == "unknown":
            return self.skip_to(decision.epoch + 1)
        ended = self.skip_to(decision.epoch)
        self.heard_epoch = decision.epoch
        score = normal_score(decision, self._profile)
        self._recent.append(_Scored(score, decision, llrs))
        if self.run is None:
            self._start(emitting_since)
            return ended
        usual = self._usual_score
        self._silence_llr += usual * (usual / 2 - score)
        leaning = self.rule.weighs_release and self._silence_llr <= 0
        if decision.state == "occupied" or emitting_since is not None or leaning:
            self._extend(len(self._recent), certain=emitting_since is not None)
            return None
        self.idle_epochs += 1
        sure = self._silence_llr >= _RELEASE_LLR or self.idle_epochs >= LONGEST_SUM
        if self.idle_epochs >= self.rule.release_epochs and (sure or not self.rule.weighs_release):
            return self.end("released")
        return None

    def take(self, run: Run) -> Run | None:
        ended = super().take(run)
        self._recent.clear()
        # A stored event keeps no scores, but its share of occupied epochs gives their mean.
        share = min(run.occupied_epochs / (run.last_epoch - run.first_epoch + 1), 1)
        usual = float(ndtri(share) - ndtri(self.rule.pfa))
        self._usual_score = min(max(usual, _WEAKEST_SCORE), _MOST_IN_A_SUM)
        self._silence_llr = 0.0
        return ended

    def end(self, reason: EndReason) -> Run | None:
        self._recent.clear()
        return super().end(reason)

    def _start(self, emitting_since: int | None) -> None:
        scores = [each.score for each in reversed(self._recent)]
        sums = [scores[0], *list(itertools.accumulate(min(s, _MOST_IN_A_SUM) for s in scores))[1:]]
        passed = [n for n, level in self.rule.levels if n <= len(sums) and sums[n - 1] > level]
        count = 0
        if passed:
            # The likeliest start of a steady transmitter, among the epochs that were added up.
            totals = list(itertools.accumulate(scores[: passed[-1]]))
            count = max(range(1, len(totals) + 1), key=lambda n: totals[n - 1] / math.sqrt(n))
            self._usual_score = min(totals[count - 1] / count, _MOST_IN_A_SUM)
        if emitting_since is not None:
            since = sum(each.decision.epoch >= emitting_since for each in self._recent)
            count, self._usual_score = max(count, since, 1), _MOST_IN_A_SUM
        if count:
            self._extend(count, certain=emitting_since is not None)

    def _extend(self, count: int, *, certain: bool) -> None:
        """Make the last `count` epochs part of the event."""
        for each in list(self._recent)[-count:]:
            score = _MOST_IN_A_SUM if certain else min(each.score, _MOST_IN_A_SUM)
            self._usual_score += _FOLLOW_SHARE * (score - self._usual_score)
            run = Run.of(each.decision, each.llrs)
            if self.run is None:
                self.run, run.confirmed = run, True
            else:
                self.run.join(run)
        self._usual_score = max(self._usual_score, _WEAKEST_SCORE)
        self._recent.clear()
        self._silence_llr, self.idle_epochs = 0.0, 0


def new_grouper(rule: EventRule, profile: Profile) -> Grouper:
    return Grouper(rule) if rule.confirm_epochs else WeighingGrouper(rule, profile)

"""What the emissions say of a channel's use in one epoch, which a decision gives only roughly."""

import itertools
from collections.abc import Sequence

from bandwatch.history.series import Outcome
from bandwatch.messages import Decision, Emission

# A node cannot keep a neighbour's leakage out of a channel of fewer FFT bins than this. Nor is it
# swamped by one that is further away.
_FEW_BINS = 16
# A neighbour that comes within a bin of a channel raises it to 17 to 22 dB under its own SNR.
_LEAKAGE_DB = -10.0


def share_in_use(emissions: Sequence[Emission], start_s: float, end_s: float) -> float:
    """A busy region counts by its duty cycle, except where something busier lies over it."""
    duties = [1.0 if each.duty is None else each.duty for each in emissions]
    by_start = sorted(zip(emissions, duties, strict=True), key=lambda pair: pair[0].start_s)
    used_s = 0.0
    for lower, level in itertools.pairwise(sorted({0.0, *duties})):
        reached_s = start_s
        for each, duty in by_start:
            since_s, until_s = max(each.start_s, reached_s), min(each.end_s, end_s)
            if duty >= level and until_s > since_s:
                used_s, reached_s = used_s + (level - lower) * (until_s - since_s), until_s
    return min(used_s / (end_s - start_s), 1)


def is_leakage(outcome: Outcome, beside: Sequence[Emission], offset_hz: float | None) -> bool:
    """Whether one of these emissions explains why a channel was occupied, or its nodes swamped.

    `offset_hz` is as for `Emission.apart_hz`.
    """
    profile, state = outcome.series.profile, outcome.decision.state
    bin_hz = profile.rate_hz / profile.window
    if state == "idle" or profile.width_hz >= _FEW_BINS * bin_hz:
        return False
    if state == "occupied":
        if (snr_db := outcome.snr_db) is None:
            return False
        beside, bins = [each for each in beside if snr_db <= each.snr_db + _LEAKAGE_DB], 1
    else:
        swamped = {report.node for report in outcome.reports if report.status == "swamped"}
        beside = [each for each in beside if not swamped.isdisjoint(each.node_snr_db)]
        bins = _FEW_BINS
    return any(
        apart_hz - (each.width_hz + profile.width_hz) / 2 <= bins * bin_hz
        for each in beside
        if (apart_hz := each.apart_hz(profile, offset_hz)) is not None
    )


def without_leakage(decision: Decision) -> Decision:
    """What an event takes in place of a decision that leakage explains: the search's silence."""
    given = {"threshold": decision.threshold or 0.0, "nodes": decision.nodes or 1}
    return decision.model_copy(update={"state": "idle", "statistic": 0.0, **given})

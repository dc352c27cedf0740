import math
from collections import Counter

import pytest
from scipy import stats

from bandwatch_tools.evaluate import Rate
from bandwatch_tools.evaluate.limits import Limits, trials_to_show

LIMITS = Limits(pfa=0.01, max_pfa=0.02, required={})


def counted(occupied, epochs, *, unknown=0, channel="ch", snr_db=None):
    states = Counter(occupied=occupied, idle=epochs - occupied, unknown=unknown)
    return Rate.of(channel, snr_db, states)


def verdict(alarms, detections=(), limits=LIMITS):
    if list(limits.failures(alarms, detections)):
        return "failed"
    return "inconclusive" if list(limits.doubts(alarms, detections)) else "passed"


@pytest.mark.parametrize(
    ("occupied", "epochs", "expected"),
    [
        (3, 67, "inconclusive"),
        (4, 67, "failed"),
        # With no alarm, the bound is 1 - 0.025^(1/n), which comes under 2% at n = 183.
        (0, 182, "inconclusive"),
        (0, 183, "passed"),
        (20, 2000, "passed"),
        (36, 2000, "inconclusive"),
        (41, 2000, "failed"),
    ],
)
def test_only_a_bound_under_the_limit_passes(occupied, epochs, expected):
    assert verdict([counted(occupied, epochs)]) == expected


def test_every_channel_must_show_the_limit_itself():
    alarms = [counted(0, 100), counted(0, 100, channel="b"), counted(0, 200, channel=None)]
    assert verdict(alarms) == "inconclusive"


@pytest.mark.parametrize(
    ("found", "expected"), [(89, "failed"), (93, "inconclusive"), (98, "passed")]
)
def test_a_required_share_is_held_to_its_bound_too(found, expected):
    detections = [counted(found, 100, channel=None, snr_db=-10)]
    assert verdict([counted(0, 1000)], detections, Limits(0.01, 0.02, {-10: 0.9})) == expected


@pytest.mark.parametrize(("limit", "rate"), [(0.02, 0.01), (2e-6, 1e-6), (0.1, 0.08), (0.02, 0)])
def test_the_advised_length_passes_nine_times_in_ten_and_half_of_it_does_not(limit, rate):
    def chance_to_pass(trials):
        # The bound is under the limit just when so few alarms have a chance of 2.5% at the limit.
        most = stats.binom.ppf(0.025, trials, limit) - 1
        return stats.binom.cdf(most, trials, rate)

    trials = trials_to_show(limit, rate)
    assert chance_to_pass(trials) >= 0.9
    assert chance_to_pass(trials // 2) < 0.8


def test_the_advice_allows_for_unknown_epochs_and_for_a_rate_near_the_limit():
    def epochs(row, limits=LIMITS):
        (doubt,) = limits.doubts([row], [])
        return doubt.epochs

    assert epochs(counted(3, 67)) == trials_to_show(0.02, 0.01)
    assert epochs(counted(1, 60, unknown=30)) == 1.5 * trials_to_show(0.02, 0.01)
    assert epochs(counted(90, 5000)) > 40_000
    assert epochs(counted(1, 67), Limits(0.01, 0.01, {})) == math.inf

import numpy as np

from bandwatch.confidence import binomial_interval
from bandwatch.deciding import Rule
from bandwatch.detection import fit, threshold
from bandwatch.messages import Profile

PROFILE = Profile(rate_hz=10_000, window=10, windows=20, fading="slow", width_hz=10_000)


def test_the_threshold_is_that_of_the_nodes_that_reported():
    decision = Rule(0.01).decide("c", 7, PROFILE, [1.0, 2.0, 3.5])
    assert (decision.statistic, decision.nodes, decision.state) == (6.5, 3, "occupied")
    assert decision.threshold == threshold(0.01, nodes=3, m=10, windows=20, fading="slow")


def test_too_few_reports_are_unknown():
    for rule, llrs in ((Rule(0.01), []), (Rule(0.01, 3), [0, 0]), (Rule(0.01, 1, 1), [99])):
        assert rule.decide("c", 0, PROFILE, llrs).state == "unknown"


def test_a_distrusted_liar_cannot_raise_the_false_alarm_rate():
    honest = fit(np.random.default_rng(1).gamma(10, size=(20_000, 4, 20)), m=10).llr

    def alarms(rule):
        return sum(rule.decide("c", 0, PROFILE, [*row, 1e9]).state == "occupied" for row in honest)

    assert alarms(Rule(0.01)) == len(honest)
    low, high = binomial_interval(alarms(Rule(0.01, distrust=1)), len(honest), 0.999)
    assert low < 0.01 < high


def test_an_interval_matches_the_textbook():
    assert np.allclose(binomial_interval(0, 100), (0, 1 - 0.025**0.01))
    assert np.allclose(binomial_interval(5, 20), (0.0866, 0.4910), atol=1e-4)

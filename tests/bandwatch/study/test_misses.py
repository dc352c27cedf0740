import numpy as np
import pytest
from scipy import stats

from bandwatch import study
from bandwatch.confidence import binomial_interval
from bandwatch.detection import threshold
from bandwatch.errors import InputError
from bandwatch.simulation.propagation import Geometry
from bandwatch.study import DETECTORS, SCENARIOS, Gaussian, Ofdm, Scenario, miss_rates

TINY = Scenario(nodes=4, windows=5)


# From a simulation that shares no code with ours, at -12 dB. Each is good to about 0.02.
INDEPENDENT = {
    "slow": {"GLRT": 0.122, "CSI": 0.001, "MD": 0.351, "SD": 0.307, "SC": 0.227, "SSC": 0.115}
    | {"ME": 0.453, "SSE": 0.522},
    "fast": {"GLRT": 0.108, "MD": 0.318, "SC": 0.443},
    "ofdm": {"GLRT": 0.106, "MD": 0.361, "SC": 0.215},
}


@pytest.mark.parametrize(
    ("name", "detectors"),
    [("slow", None), ("fast", ["GLRT-FF", "MD", "SC"]), ("ofdm", ["GLRT-SF", "MD", "SC"])],
)
def test_miss_rates_agree_with_an_independent_simulation(name, detectors):
    rows = miss_rates(SCENARIOS[name], [-12], detectors=detectors, runs=2000, null_runs=12_000)
    for row in rows:
        assert row.pmd == pytest.approx(INDEPENDENT[name][row.detector.split("-")[0]], abs=0.04), (
            row
        )


@pytest.mark.parametrize("fading", ["slow", "fast"])
def test_every_threshold_holds_its_false_alarm_rate(fading):
    """A source at −80 dB is noise, so it is missed unless a false alarm comes."""
    scenario = Scenario(fading, nodes=4, windows=5)
    rows = miss_rates(scenario, [-80], [0.01, 0.2], detectors=DETECTORS, runs=10_000)
    assert [row.detector for row in rows[::2]] == list(DETECTORS)
    for row in rows:
        counts = 1 / row.runs + (1 / row.null_runs if row.null_runs else 0)
        deviation = np.sqrt(row.pfa * (1 - row.pfa) * counts)
        assert 1 - row.pmd == pytest.approx(row.pfa, abs=4 * deviation), row


@pytest.mark.parametrize(("fading", "label"), [("slow", "CSI-SF"), ("fast", "CSI-FF")])
def test_the_csi_threshold_holds_on_noise_at_a_real_strength(fading, label):
    scenario, rng = Scenario(fading, nodes=4, windows=5), np.random.default_rng(7)
    (row,) = miss_rates(scenario, [-3], [0.05], detectors=[label], runs=1, null_runs=100_000)
    strengths = study.Runs(scenario, rng, 10_000).strengths(-3, fading)
    detector = study.csi_sf if fading == "slow" else study.csi_ff
    alarms = detector(rng.gamma(10, size=(10_000, 4, 5)), 10, strengths) > row.threshold
    low, high = binomial_interval(alarms.sum(), alarms.size, 0.999)
    assert low < 0.05 < high


def test_the_glrts_use_the_products_threshold():
    slow, fast = miss_rates(TINY, [0], [1e-6], detectors=["GLRT-SF", "GLRT-FF"], runs=10)
    assert slow.threshold == threshold(1e-6, 4, 10, 5, "slow")
    assert fast.threshold == threshold(1e-6, 4, 10, 5, "fast")


def test_the_interval_covers_the_truth_even_when_the_threshold_is_rough():
    def point(**sizes):
        return miss_rates(TINY, [-3], [0.02], detectors=["SSC"], **sizes)[0]

    truth = point(runs=60_000, null_runs=150_000).pmd
    rows = [point(runs=1000, null_runs=500, seed=seed) for seed in range(1, 121)]
    covered = sum(row.pmd_low <= truth <= row.pmd_high for row in rows)
    assert covered >= stats.binom.ppf(0.001, len(rows), 0.95)
    counted = [binomial_interval(round(row.pmd * 1000), 1000) for row in rows]
    assert sum(low <= truth <= high for low, high in counted) < 0.85 * len(rows)


def test_a_row_depends_on_the_seed_but_not_on_the_jobs_or_the_other_rows():
    scenario, sizes = Scenario(nodes=20, windows=50), {"runs": 450, "null_runs": 450}
    asked = {"pfas": [0.1], "detectors": ["MD", "SSC"], **sizes}
    done = []
    alone = miss_rates(scenario, [-12], **asked)
    among = miss_rates(scenario, [-12, -15], jobs=2, progress=done.append, **asked)
    assert among[2:] == alone
    assert sum(done) == pytest.approx(1)
    assert miss_rates(scenario, [-12], seed=1, **asked) != alone


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Scenario(nodes=0), "nodes"),
        (lambda: Scenario(nodes=10_000, windows=10_000), "over the limit"),
        (lambda: Scenario("medium"), "fading"),
        (lambda: Scenario(geometry=Geometry(near_m=9000)), "farthest"),
        (lambda: Gaussian(1), "window"),
        (lambda: Gaussian(10, 1), "correlation"),
        (lambda: Ofdm(qam=8), "QAM"),
        (lambda: Ofdm(prefix=13), "prefix"),
        (lambda: miss_rates(TINY, [float("nan")]), "SNR"),
        (lambda: miss_rates(TINY, []), "SNR"),
        (lambda: miss_rates(TINY, [0], runs=0), "runs"),
        (lambda: miss_rates(TINY, [0], detectors=["EGC"]), "choose detectors"),
        (lambda: miss_rates(TINY, [0], [1e-7]), "keep to the GLRTs"),
        (lambda: miss_rates(TINY, [0], null_runs=100), "from 1000"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()

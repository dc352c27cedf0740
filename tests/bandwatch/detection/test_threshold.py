import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, special, stats

from bandwatch.detection import NullDistribution, _null, fit, null_distribution, threshold
from bandwatch.detection._convolve import point_masses
from bandwatch.detection._monte_carlo import ROOTS, simulate
from bandwatch.errors import InputError
from tests.bandwatch.detection.rates import counted_rate, noise_statistics, weighted_rate

each_fading = pytest.mark.parametrize("fading", ["slow", "fast"])


def limit_tail(statistic, nodes):
    """As L grows, a node's statistic becomes 0 or half a χ²₁, with equal chances."""
    k = np.arange(1, nodes + 1)
    k = k[np.abs(k - nodes / 2) < 6 * np.sqrt(nodes)]
    return stats.binom.pmf(k, nodes, 0.5) @ special.gammaincc(k / 2, statistic)


@pytest.mark.parametrize(("fading", "expected"), [("slow", 38.6), ("fast", 37.0)])
def test_the_papers_setting_matches_an_independent_simulation(fading, expected):
    level = threshold(0.01, nodes=100, m=10, windows=20, fading=fading)
    assert level == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize(
    ("fading", "m", "windows", "draws"), [("slow", 2, 4, 7_000_000), ("fast", 256, 4, 3_500_000)]
)
@pytest.mark.slow
def test_the_rate_on_fresh_noise_is_within_a_tenth(fading, m, windows, draws):
    statistics = noise_statistics(np.random.default_rng(1), draws, m, windows, fading)
    # With 3,500 alarms a right threshold fails about once in 1,000 seeds; with 1,500, once in 5.
    for pfa, nodes in (1e-3, 1), (1e-3, draws // 3_500_000), (1e-2, 1), (1e-2, 10), (0.3, 250):
        sums = statistics.reshape(-1, nodes).sum(axis=1)
        _, low, high = counted_rate(sums, threshold(pfa, nodes, m, windows, fading))
        assert 0.9 * pfa < low < high < 1.1 * pfa


@pytest.mark.parametrize(
    ("fading", "m", "windows", "nodes", "pfa", "epochs"),
    [
        ("slow", 10, 20, 8, 1e-6, 12_000),
        ("fast", 10, 20, 8, 1e-6, 12_000),
        ("slow", 2, 4, 1, 1e-9, 30_000),
        ("fast", 256, 4, 2, 1e-3, 20_000),
        ("fast", 256, 4, 1, 1e-6, 30_000),
        ("fast", 256, 4, 3, 1e-9, 30_000),
        ("slow", 100, 1000, 1, 1e-3, 6_000),
    ],
)
def test_small_rates_match_importance_sampling(fading, m, windows, nodes, pfa, epochs):
    level = threshold(pfa, nodes, m, windows, fading)
    rng = np.random.default_rng(2)
    _, low, high = weighted_rate(rng, level, nodes, m, windows, fading, epochs)
    assert 0.8 * pfa < low < pfa < high < 1.2 * pfa


@each_fading
@pytest.mark.parametrize("m", [2, 1024])
def test_one_window_gives_the_exact_gamma_quantiles(m, fading):
    null = null_distribution(m, 1, fading)
    for pfa in 0.3, 1e-2, 1e-6, 1e-9:
        exact = fit([stats.gamma.isf(pfa, m)], m, fading).llr
        assert null.tail(exact) == pytest.approx(pfa, rel=1e-3)
        assert null.threshold(pfa) == pytest.approx(exact, abs=1e-3)


@each_fading
def test_a_million_nodes_match_a_saddlepoint_on_one_windows_exact_law(fading):
    m, nodes = 5, 1_000_000
    edges = np.linspace(0, 70, 70_001)
    masses = -np.diff(stats.gamma.sf(edges, m))
    values = fit((edges[1:, None] + edges[:-1, None]) / 2, m, fading).llr
    level = threshold(1e-6, nodes, m, 1, fading)

    def moment(tilt, power):
        return masses @ (values**power * np.exp(tilt * values))

    tilt = optimize.brentq(lambda t: moment(t, 1) / moment(t, 0) - level / nodes, 0, 0.5)
    root = np.sqrt(2 * (tilt * level - nodes * np.log(moment(tilt, 0))))
    spread = tilt * np.sqrt(nodes * (moment(tilt, 2) / moment(tilt, 0) - (level / nodes) ** 2))
    assert stats.norm.sf(root + np.log(spread / root) / root) == pytest.approx(1e-6, rel=0.01)


@pytest.mark.parametrize("nodes", [1, 2, 3, 8, 30, 100, 1000, 31_623, 1_000_000])
def test_the_convolution_matches_a_closed_form(nodes):
    null = NullDistribution(special.ndtr(-ROOTS))
    for pfa in 0.5, 0.1, 1e-3, 1e-6, 1e-9:
        assert limit_tail(null.threshold(pfa, nodes), nodes) == pytest.approx(pfa, rel=0.003)
    for statistic in 0, 0.01, nodes / 5, nodes / 4 + 3 * np.sqrt(nodes):
        assert null.tail(statistic, nodes) == pytest.approx(limit_tail(statistic, nodes), rel=0.003)


def test_the_longest_epoch_reaches_the_large_l_limit():
    level = threshold(1e-6, nodes=100, m=1024, windows=100_000, fading="fast")
    assert limit_tail(level, 100) == pytest.approx(1e-6, rel=0.01)


def test_seeds_agree_to_within_the_stated_error():
    runs = [simulate(100, 200, "fast", seed) for seed in range(8)]
    means = [np.dot(*point_masses(run.tails)) for run in runs]
    error = np.mean([run.mean_error for run in runs])
    assert 0.001 < stats.chi2.cdf(7 * np.var(means, ddof=1) / error**2, 7) < 0.999
    assert (simulate(100, 200, "fast", 0).tails == runs[0].tails).all()


@each_fading
def test_the_atom_at_zero_keeps_the_rate_below_one_half(fading):
    level = threshold(0.5, 1, m=2, windows=4, fading=fading)
    statistics = noise_statistics(np.random.default_rng(3), 50_000, 2, 4, fading)
    _, low, high = counted_rate(statistics, level)
    assert level > 0
    assert low < null_distribution(2, 4, fading).tail(level) < high < 0.5


@pytest.mark.parametrize("nodes", [1, 2, 50, 1_000_000])
def test_the_tail_falls_from_one_to_zero_and_inverts_the_threshold(nodes):
    null = null_distribution(10, 20, "fast")
    tails = [null.tail(s, nodes) for s in (-1, 0, *np.geomspace(1e-6, 1e7, 300), np.inf)]
    assert (tails[0], tails[-1]) == (1, 0)
    assert (np.diff(tails) <= 0).all()
    for pfa in 0.4, 1e-4, 1e-9:
        assert null.tail(null.threshold(pfa, nodes), nodes) == pytest.approx(pfa, rel=1e-6)


def test_a_new_count_of_nodes_needs_no_simulation_and_bounded_memory(monkeypatch):
    threshold(0.01, 1, m=10, windows=20)
    monkeypatch.setattr(_null, "simulate", None)
    monkeypatch.setattr(_null, "_cache", None)
    levels = [threshold(0.01, nodes, m=10, windows=20) for nodes in range(1, 301)]
    assert (np.diff(levels) > 0).all()
    assert _null._curve.cache_info().currsize < len(levels)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("pfa", value) for value in (0, 1e-10, 0.6, np.nan, "1%", None)],
        *[("nodes", value) for value in (0, 1_000_001, 2.5, True)],
        *[("windows", value) for value in (0, 100_001, 20.0)],
        *[("m", value) for value in (1.9, 65_537, [10])],
        ("fading", "none"),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(InputError, match=f"^{name} .*must be"):
        threshold(**{"pfa": 0.01, "nodes": 1, "m": 10, "windows": 20} | {name: value})


def test_a_nan_statistic_has_no_tail():
    with pytest.raises(InputError, match="statistic"):
        null_distribution(10, 20).tail(np.nan)


def test_only_the_light_parts_of_scipy_are_loaded():
    code = (
        "import sys; from bandwatch.detection import *; threshold(.1, 2, 7, 3); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "scipy.special" in loaded
    assert not {"scipy.stats", "scipy.optimize", "scipy.interpolate", "scipy.signal"} & set(loaded)

import doctest
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from bandwatch.detection import _fit, _null, fit, log_ratio
from bandwatch.errors import InputError
from tests.bandwatch.detection.oracle import (
    exact_log_ratio,
    exact_maximum,
    fast_maximum,
    fast_peaks,
)
from tests.bandwatch.detection.rates import source_energies

each_fading = pytest.mark.parametrize("fading", ["slow", "fast"])


def close_to(value):
    return pytest.approx(value, rel=1e-6, abs=1e-6)


@each_fading
@pytest.mark.parametrize("m", [2, 2.7, 10, 100, 1024, 65_536])
def test_the_maximum_matches_mpmath_at_every_snr(m, fading):
    rng = np.random.default_rng(1)
    for snr_db in -40, -20, -10, 0, 20, 50:
        x = source_energies(rng, m * 10 ** (snr_db / 10), m, 3, fading)
        # Half of the weak epochs would have the trivial maximum 0.
        x *= max(1, (m + 0.3 * np.sqrt(m)) / x.mean())
        result = fit(x, m, fading)
        assert result.llr == close_to(exact_maximum(x, m, fading))
        assert result.llr == close_to(float(exact_log_ratio(x, result.strength, m, fading)))


@each_fading
@pytest.mark.parametrize("m", [2, 100, 65_536])
def test_rounding_does_not_add_up_over_the_longest_epoch(m, fading):
    x = m + np.sqrt(m) * np.array([-0.99, 1])
    result = fit(np.tile(x, 50_000), m, fading)
    assert result.llr == close_to(50_000 * exact_maximum(x, m, fading))
    assert result.llr > 0.1


def test_the_log_ratios_are_those_of_the_papers_densities():
    x, m, s = np.array([4.0, 11, 19, 40]), 10, 6.5
    noise = stats.gamma.logpdf(x, m)
    slow = np.log(2 * stats.ncx2.pdf(2 * x, 2 * m, 2 * s))
    fast = (1 + s) ** (m - 2) / s ** (m - 1) * np.exp(-x / (1 + s))
    fast = np.log(fast * special.gammainc(m - 1, x * s / (1 + s)))
    assert log_ratio(x, s, m, "slow") == pytest.approx((slow - noise).sum(), abs=1e-9)
    assert log_ratio(x, s, m, "fast") == pytest.approx((fast - noise).sum(), abs=1e-9)


@each_fading
@pytest.mark.parametrize("m", [2, 47.5, 1024])
def test_the_log_ratio_matches_mpmath_away_from_the_maximum(m, fading):
    x, strengths = m * np.array([0, 0.5, 1.1, 30]), np.geomspace(1e-6, 1e9, 6)
    exact = [float(exact_log_ratio(x, s, m, fading)) for s in strengths]
    assert log_ratio(x, strengths, m, fading) == pytest.approx(exact, rel=1e-9, abs=1e-9)
    assert log_ratio(x, 0, m, fading) == 0


def test_a_peak_is_found_although_the_mean_is_below_m():
    x = [240] * 7 + [345]
    assert fit(x, m=256, fading="fast").llr == pytest.approx(3.1944, abs=5e-5)
    assert fit(x, m=256, fading="slow").llr == 0


@pytest.mark.parametrize(
    ("m", "energies", "counts"),
    [
        (100, [84.2877, 115.4564], [1, 1]),
        (3, [0, 5.5545, 9.3842], [3, 1, 1]),
        (2, [0.6431, 14.3043, 0, 8.4173], [269, 29, 1, 1]),
        (3, [2.0836, 114.6745, 3.5694, 79.7968], [277, 1, 21, 1]),
    ],
)
def test_a_peak_hidden_between_grid_points_is_found(m, energies, counts):
    x = np.repeat(energies, counts)
    assert 1e-4 < fit(x, m, "fast").llr == close_to(fast_maximum(x, m))


def test_the_highest_of_several_peaks_wins():
    winners = set()
    for outlier in np.linspace(1205, 1245, 9):
        x = np.r_[np.full(99, 1024.5), outlier]
        peaks = fast_peaks(x, 1024)
        if len(peaks) > 1:
            winners.add(peaks.index(max(peaks)))
        assert fit(x, 1024, "fast").llr == close_to(fast_maximum(x, 1024))
    assert winners == {0, 1}


@each_fading
@pytest.mark.parametrize("m", [2, 10, 256, 8192])
def test_no_strength_beats_the_fit_on_epochs_with_outliers(m, fading):
    rng = np.random.default_rng(2)
    z = rng.normal(size=(200, 24)) * rng.uniform(0, 1.5, (200, 1))
    z[:, :2] += 10 ** rng.uniform(0, 1.3, (200, 2))
    x = np.maximum(
        m + np.sqrt(m) * (z - z.mean(1, keepdims=True) + rng.normal(0, 0.2, (200, 1))), 0
    )
    curves = log_ratio(x[:, None, :], np.geomspace(1e-3, 10 * m, 300), m, fading)
    result = fit(x, m, fading)
    assert (result.llr >= curves.max(axis=1) - 1e-7).all()
    assert result.llr == close_to(log_ratio(x, result.strength, m, fading))


@each_fading
@settings(max_examples=150)
@given(
    m=st.sampled_from([2, 3.5, 100]),
    x=st.lists(st.floats(0, 300) | st.floats(0, 1e15) | st.floats(0, 1e100), min_size=1),
)
def test_any_allowed_energies_give_a_finite_maximum(m, x, fading):
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        result = fit(x, m, fading)
    assert 0 <= result.llr < np.inf
    others = np.minimum(np.geomspace(1e-4, 2 * max(x) + 1, 200), 1e100)
    assert log_ratio(x, others, m, fading).max() <= result.llr + 1e-6 * max(result.llr, 1)


@each_fading
@pytest.mark.parametrize("m", [2, 1024])
def test_energies_at_the_nodes_clamp_match_mpmath(m, fading):
    for x in [m * 1e12] * 2, [0, m, m * 1e12]:
        assert fit(x, m, fading).llr == close_to(exact_maximum(x, m, fading))


@each_fading
def test_a_planted_strength_is_recovered(fading):
    x = source_energies(np.random.default_rng(3), np.full(50, 20.0), 100, 1000, fading)
    strengths = fit(x, 100, fading).strength
    assert abs(strengths.mean() - 20) < 3.3 * stats.sem(strengths) < 0.5


@each_fading
def test_no_energy_is_no_evidence(fading):
    result = fit(np.zeros((2, 5)), 10, fading)
    assert result.llr.tolist() == result.strength.tolist() == [0, 0]


@each_fading
def test_a_row_gets_the_same_fit_in_any_batch_or_layout(fading):
    x = np.random.default_rng(4).gamma(10, 1.05, (700, 3, 2, 20)).astype(np.float32)
    before, whole = x.copy(), fit(x, 10, fading)
    assert whole.llr.shape == whole.strength.shape == (700, 3, 2)
    assert np.abs(fit(x.swapaxes(0, 2), 10, fading).llr.T - whole.llr).max() < 1e-10
    for index in (0, 0, 0), (345, 1, 1), (699, 2, 1):
        assert fit(x[index].tolist(), 10, fading).llr == pytest.approx(whole.llr[index], abs=1e-10)
    assert fit(x[:0], 10, fading).llr.shape == (0, 3, 2)
    assert (x == before).all()


@each_fading
def test_a_large_batch_is_never_copied_whole(fading):
    x = np.broadcast_to(np.random.default_rng(5).gamma(10, size=(10, 500)), (500, 10, 500))
    tracemalloc.start()
    try:
        fit(x, 10, fading)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < x.nbytes / 5


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x": [1, np.nan]}, "holds nan"),
        ({"x": [1, np.inf]}, "holds inf"),
        ({"x": [1, -0.5]}, "holds -0.5"),
        ({"x": [1j]}, "real energies"),
        ({"x": ["1"]}, "real energies"),
        ({"x": [[1, 2], [3]]}, "equal length"),
        ({"x": []}, "at least one window"),
        ({"x": 3.0}, "at least one window"),
        ({"m": 1}, "from 2 to 65,536"),
        ({"m": 10**400}, "from 2 to 65,536"),
        ({"m": np.nan}, "from 2 to 65,536"),
        ({"m": "10"}, "from 2 to 65,536"),
        ({"fading": "rician"}, "'slow' or 'fast'"),
    ],
)
def test_bad_arguments_are_named(change, words):
    arguments = {"x": [1, 2], "m": 10, "fading": "slow"} | change
    with pytest.raises(InputError, match=words):
        fit(**arguments)
    with pytest.raises(InputError, match=words):
        log_ratio(strength=1, **arguments)


@pytest.mark.parametrize(("strength", "words"), [(-1, "holds -1"), ([1, 2], "one for each row")])
def test_bad_strengths_are_named(strength, words):
    with pytest.raises(InputError, match=words):
        log_ratio(np.ones((3, 4)), strength, 10)


@pytest.mark.parametrize("module", [_fit, _null])
def test_the_docstrings_examples_hold(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed

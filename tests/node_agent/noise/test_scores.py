"""The closed forms, against mpmath."""

import mpmath
import numpy as np
import pytest

from node_agent.noise.gamma import EXACT_M, noise_ceiling, root_moments
from node_agent.noise.scores import NoiseUnits, Null, normal_scores, ratios_of_scores, shrink_mean

SCORES = np.array([-2.0, 0.0, 1.0, 2.33, 3.0])


def score_of(probability):
    return float(mpmath.sqrt(2) * mpmath.erfinv(2 * probability - 1))


def null_of(offset_variance=0.0, wander=0.0, freedom=EXACT_M):
    return Null(*np.array([[0], [offset_variance], [1], [wander], [freedom]], float))


@pytest.mark.parametrize("m", [0.5, 3, 100, 9_999, 19_999, 1e6, EXACT_M])
def test_the_moments_of_a_cube_root(m):
    with mpmath.workdps(40):
        first, second = (mpmath.rf(m, mpmath.mpf(k) / 3) / mpmath.cbrt(m) ** k for k in (1, 2))
        expected = float(first), float(second - first**2)
    assert root_moments(m) == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize("m", [30, 1000])
def test_noise_passes_its_ceiling_about_once_in_a_billion(m):
    assert 1e-10 < mpmath.gammainc(m, m * noise_ceiling(m), regularized=True) < 1e-8


@pytest.mark.parametrize(("channel_m", "guard_m"), [(8, 30), (26, 170), (90, 20)])
def test_scores_have_the_tails_of_the_f_distribution(channel_m, guard_m):
    ratios = ratios_of_scores(SCORES, channel_m, guard_m)
    assert normal_scores(ratios, channel_m, guard_m) == pytest.approx(SCORES, abs=1e-9)
    for ratio, score in zip(ratios, SCORES, strict=True):
        x = channel_m * ratio / (channel_m * ratio + guard_m)
        exact = mpmath.betainc(channel_m, guard_m, 0, x, regularized=True)
        assert score_of(exact) == pytest.approx(score, abs=0.03)


def test_ratios_rise_with_the_score_even_past_the_formulas_pole():
    ratios = ratios_of_scores(np.linspace(-30, 30, 601), 10, 4)
    assert np.isfinite(ratios).all()
    assert (np.diff(ratios) >= 0).all()


@pytest.mark.parametrize("m", [10, 100])
def test_noise_units_have_the_tails_of_the_gamma_distribution(m):
    for x, score in zip(NoiseUnits([m])(SCORES[None])[0], SCORES, strict=True):
        exact = mpmath.gammainc(m, 0, x, regularized=True)
        assert score_of(exact) == pytest.approx(score, abs=0.03)


@pytest.mark.parametrize("freedom", [9, 19, 1000])
def test_an_estimated_variance_gives_students_tail(freedom):
    for t in (0.5, 2.5, 4.0):
        tail = mpmath.betainc(freedom / 2, 0.5, 0, freedom / (freedom + t**2), regularized=True) / 2
        scored = shrink_mean(np.array([[t]]), np.ones(1), null_of(freedom=freedom))
        assert scored.scores[0, 0] == pytest.approx(-score_of(tail), abs=0.02)


def test_a_common_error_leaves_independent_standard_scores():
    rng, rows = np.random.default_rng(0), 20_000
    scores = rng.normal(size=(rows, 4)) + rng.normal(0, 0.6**0.5, (rows, 1))
    scored = shrink_mean(scores, np.ones(1), null_of(offset_variance=0.2, wander=0.3), 0.1)
    assert np.cov(scored.scores.T) == pytest.approx(np.eye(4), abs=4 * (2 / rows) ** 0.5)

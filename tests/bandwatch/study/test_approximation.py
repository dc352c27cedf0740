import numpy as np
import pytest
from scipy import integrate, stats

from bandwatch.errors import InputError
from bandwatch.simulation.propagation import Geometry
from bandwatch.study import SCENARIOS, Gaussian, Scenario, approximate_cf, error_bounds, exact_cf
from tests.bandwatch.study import iq

SOURCES = [Gaussian(), Gaussian(2, 0), Gaussian(5, 0.95), Gaussian(40, 0.01)]
STRENGTHS = np.array([0.5, 4.0, 30.0])


def by_determinant(omega, strengths, source):
    """The function of any Gaussian quadratic form, from the covariance of all N·M samples."""
    h = np.sqrt(strengths / source.m) * np.exp(1j * np.arange(len(omega)))
    identity = np.eye(len(omega) * source.m)
    signal = np.kron(np.outer(h, h.conj()), iq.covariance(source.m, source.correlation))
    return 1 / np.linalg.det(identity - 1j * (signal + identity) * np.repeat(omega, source.m))


@pytest.mark.parametrize("source", SOURCES)
def test_the_exact_slow_function_is_the_determinant(source):
    omega = np.random.default_rng(8).normal(0, 0.2, (4, 3))
    expected = [by_determinant(row, STRENGTHS, source) for row in omega]
    assert exact_cf(omega, STRENGTHS, source) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("source", SOURCES)
def test_the_exact_fast_function_is_the_slow_one_averaged_over_fading(source):
    omega, means = np.array([0.3, -0.1]), np.array([40.0, 2.0])
    logs = np.arange(-26, 4, 0.2)
    weights = 0.2 * np.exp(logs - np.exp(logs))
    fades = np.exp(np.stack(np.meshgrid(logs, logs), axis=-1))
    expected = weights @ exact_cf(omega, fades * means, source) @ weights
    assert exact_cf(omega, means, source, "fast") == pytest.approx(expected, rel=1e-7)


def test_iq_has_the_exact_fast_function_and_not_the_approximate_one():
    rng, runs, source = np.random.default_rng(9), 60_000, Gaussian(3, 0.5)
    omega = np.array([0.05, 0.04, 0.03])
    snrs = np.tile(STRENGTHS / 3, (runs, 1))
    x = iq.energies(rng, iq.gaussian(rng, (runs, 1), 3, 0.5), snrs, "fast")[..., 0]
    measured, reach = np.exp(1j * x @ omega).mean(), 3 / np.sqrt(runs)
    assert abs(measured - exact_cf(omega, STRENGTHS, source, "fast")) < reach
    assert abs(measured - approximate_cf(omega, STRENGTHS, source, "fast")) > 2 * reach


def test_the_approximate_functions_are_products_of_the_papers_densities():
    omega, x = np.array([0.2, -0.1, 0.05]), np.linspace(0, 900, 36_001)
    waves = np.exp(1j * omega[:, None] * x)
    slow = 2 * stats.ncx2.pdf(2 * x, 20, 2 * STRENGTHS[:, None])
    d = STRENGTHS[:, None]
    fast = (1 + d) ** 8 / d**9 * np.exp(-x / (1 + d)) * stats.gamma.cdf(x * d / (1 + d), 9)
    for fading, densities in ("slow", slow), ("fast", fast):
        expected = integrate.simpson(densities * waves, x=x).prod()
        assert approximate_cf(omega, STRENGTHS, Gaussian(), fading) == pytest.approx(expected)


@pytest.mark.parametrize(("fading", "nodes"), [("slow", 1), ("fast", 2)])
def test_the_bound_agrees_with_integration_on_a_grid(fading, nodes):
    source, strength = Gaussian(), 10 * np.sqrt(10)
    scenario = Scenario(fading, geometry=Geometry(exponent=0, shadowing_db=0))
    steps = np.arange(-6, 6, 0.1) + 0.05
    axis, widths = 0.02 * np.sinh(steps), 0.002 * np.cosh(steps)
    if fading == "slow":
        logs = np.arange(-12, 4, 0.25)
        arguments = (axis[:, None], strength * np.exp(logs)[:, None, None], source)
        outer = 0.25 * np.exp(logs - np.exp(logs))
    else:
        arguments = (np.stack(np.meshgrid(axis, axis), axis=-1), strength, source, fading)
        outer = widths
    unit = (10**0.25 / (2 * np.pi)) ** nodes
    bound = unit * outer @ np.abs(exact_cf(*arguments) - approximate_cf(*arguments)) @ widths
    peak = unit * outer @ np.abs(approximate_cf(*arguments)) @ widths
    (row,) = error_bounds(scenario, [nodes], trials=40_000)
    reach = row.bound_high - row.bound_low
    assert reach < 0.05 * bound
    assert row.bound == pytest.approx(bound, abs=reach)
    assert row.relative == pytest.approx(bound / peak, rel=2 * reach / bound)


@pytest.mark.parametrize("fading", ["slow", "fast"])
def test_the_bound_falls_faster_than_the_theorem_says_but_the_relative_error_grows(fading):
    few, many = error_bounds(SCENARIOS[fading], [2, 10], trials=4000)
    assert many.theorem / few.theorem == pytest.approx(10 ** (-8 / 4))
    assert many.bound_high / few.bound_low < many.theorem / few.theorem
    assert many.relative > 1.5 * few.relative


def test_an_integral_that_few_trials_carry_is_flagged(caplog):
    error_bounds(Scenario(), [2], trials=1000)
    assert not caplog.text
    error_bounds(Scenario(), [40], snr_db=20, trials=1000)
    assert "raise the count of trials" in caplog.text


def test_bad_input_is_named():
    with pytest.raises(InputError, match="Gaussian"):
        error_bounds(SCENARIOS["ofdm"])
    with pytest.raises(InputError, match="from 1 to 40"):
        error_bounds(Scenario(), [100])
    with pytest.raises(InputError, match="broadcast"):
        exact_cf([1, 2], [1, 2, 3], Gaussian())
    with pytest.raises(InputError, match="at least 0"):
        approximate_cf([1], [-1], Gaussian())

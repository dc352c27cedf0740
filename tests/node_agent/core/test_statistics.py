"""The steps from a spectrum to the fit give the same in the core as in NumPy."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest

from node_agent.core import guard
from node_agent.noise.bins import running_median
from node_agent.noise.reference import _over_floor
from node_agent.noise.scores import NoiseUnits, Scorer, normal_scores
from node_agent.noise.screening import quiet_guard
from node_agent.noise.shape import ShapeFilter
from node_agent.sensing.energies import inspect_input
from node_agent.sensing.fitting import fit
from tests.node_agent.core.inputs import assert_alike
from tests.support.network import SMALL, SimulatedNode


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_normal_scores(both):
    ratios = np.random.default_rng(0).exponential(size=(3, 1001))
    ratios[0, :61], ratios[1, :4] = np.logspace(-150, 150, 61), (0, 5e-324, np.nan, np.inf)
    for channel_m, guard_m in ((np.array([[1], [30], [6e4]]), 600), (7, np.inf)):
        assert_alike(*both(lambda m=channel_m, g=guard_m: normal_scores(ratios, m, g)), 1e-12)
    assert_alike(*both(lambda: normal_scores(ratios, 7, 600, np.array([[0.5], [1], [3]]))), 1e-12)


def test_an_epoch_is_scored_alike_as_its_null_and_its_counts_change(both):
    node, rng = SimulatedNode(SMALL, {"channels": ["40k:32k", "-70k:9k"]}), np.random.default_rng(0)
    iq, null = node.read(), node.sensor.tracker.null
    usual = node.sensor.reference(node.sensor.capture.analyse(iq), inspect_input(iq))
    moved = replace(null, **{name: rng.random(2) + 1 for name in vars(null)})
    cases = [
        (usual, null),
        (replace(usual, usable=rng.random(usual.usable.shape) < 0.7), null),
        (usual, moved),
        (replace(usual, guard_m=np.inf), moved),
        (replace(usual, guard_m=np.inf, channel_m=usual.channel_m / 2), moved),
    ]

    def scored():
        scorer = Scorer(np.array([0, 0.3]))
        return [tuple(vars(scorer(*case)).values()) for case in cases]

    assert_alike(*both(scored), 1e-9)


@pytest.mark.parametrize("windows", [1, 2, 9, 1000])
def test_energies_over_the_floor(both, windows):
    sums = np.random.default_rng(windows).exponential(size=(4, windows))
    sums[-1, 1:2] = 0
    for floor in (sums[-1], sums[-1].round()):
        compiled, reference = both(lambda floor=floor: _over_floor(sums[:-1], floor))
        np.testing.assert_allclose(compiled[0], reference[0], rtol=1e-14)
        np.testing.assert_allclose(compiled[1], reference[1], rtol=1e-14)
        assert compiled[2] == reference[2]
    sums[-1, ::2] = np.nan
    assert np.isnan(both(lambda: _over_floor(sums[:-1], sums[-1]))[0][0][:, ::2]).all()


def test_noise_units(both):
    scores = np.random.default_rng(0).normal(size=(3, 101))
    scores[:, :4] = -1e3, 1e9, np.inf, np.nan
    compiled, reference = both(lambda: NoiseUnits([2, 6, 100], 1e12)(scores))
    np.testing.assert_allclose(compiled, reference, rtol=1e-10)
    assert reference[1, :3].tolist() == [0, 6e12, 6e12]


@pytest.mark.parametrize("m", [2, 6, 100, 65_536])
def test_the_fit(both, m):
    rng, strengths = np.random.default_rng(m), np.array([0] * 8 + [0.01, 0.3, 10, 1e4, 1e11])
    for windows in (1, 7, 64, 257, 1000):
        x = rng.gamma(m, size=(len(strengths), windows)) * (1 + strengths[:, None])
        x[0], x[1, 1:] = 0, 0
        compiled, reference = both(lambda x=x: fit(x, m, "slow"))
        assert reference.llr[-1] > 1e9
        assert compiled.llr == pytest.approx(reference.llr, rel=1e-9, abs=1e-7)
        assert compiled.strength == pytest.approx(reference.strength, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("m", [2, 6, 100])
def test_the_fit_of_weak_sources_on_both_sides_of_the_series_reach(both, m):
    noise = np.random.default_rng(m).gamma(m, size=41)
    x = noise / noise.mean() * m * (1 + np.geomspace(1e-4, 1, 14)[:, None])
    compiled, _ = both(lambda: fit(x, m, "slow"))
    for row, llr, strength in zip(x, compiled.llr, compiled.strength, strict=True):

        def log_ratio(a, row=row):
            return mpmath.fsum(mpmath.log(mpmath.hyp0f1(m, a * value)) - a for value in row)

        with mpmath.workdps(30):
            assert llr == pytest.approx(float(log_ratio(mpmath.mpf(strength))), rel=1e-8)
            assert llr > max(log_ratio(mpmath.mpf(strength) * k) for k in (0.999, 1.001))


@pytest.mark.parametrize("size", [7, 20, 101, 1024])
def test_the_same_guard_bins_are_kept(both, core, size):
    rng, free, whole = np.random.default_rng(size), np.arange(size) != 3, []
    for case in range(30):
        relative = rng.gamma(100, size=size) / 100
        # A neighbour of one of several widths, from absent to plain.
        width = min(4 ** (case % 4), size // 3)
        relative[4 : 4 + width] *= 1 + case / 25 / width**0.5
        compiled, reference = both(lambda r=relative: quiet_guard(r, free, 100, 1.1))
        assert compiled.tolist() == reference.tolist()
        whole.append(reference is free)
        assert (compiled is free) == whole[-1]
    assert any(whole) and not all(whole)
    for value in (np.nan, np.inf):
        assert not guard.all_agree(core, np.full(size, value), 0.03, 1e-30, 4.5, [(4, 9.0)])


@pytest.mark.parametrize("size", [9, 1024])
def test_the_floors_shape_is_followed_alike(both, size):
    def follow():
        rng, frequencies = np.random.default_rng(0), np.linspace(-0.5, 0.5, size)
        bank, weights = ShapeFilter(frequencies, 1e-4), np.full(size, 1 / size)
        for epoch in range(40):
            relative = rng.gamma(1e4 / size, size=size) * np.exp(frequencies * (epoch > 20))
            relative /= bank.shape
            bank.update(relative / relative.mean(), weights, 1e4)
        return bank.shape, bank.variance(bank.exposure(np.eye(size)[:2], weights))

    compiled, reference = both(follow)
    assert reference[0][-1] > 2 * reference[0][0]
    assert_alike(compiled, reference, 1e-9)


@pytest.mark.parametrize(("size", "reach"), [(1, 4), (9, 1), (33, 40), (1024, 32), (1001, 256)])
def test_the_running_median(both, core, size, reach):
    values = np.random.default_rng(size).exponential(size=size)
    for each in (values, values.round(), np.sort(values), -np.sort(values)):
        np.testing.assert_equal(*both(lambda each=each: running_median(each, reach)))
    spoiled = np.pad(np.where(values > 1, np.nan, values), reach)
    assert len(guard.running_median(core, spoiled, reach)) == size

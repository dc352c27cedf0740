"""Energies that are drawn directly match those of IQ samples."""

import numpy as np
import pytest
from scipy import stats

from bandwatch.study import Gaussian, Ofdm, Runs, Scenario
from tests.bandwatch.study import iq

RUNS, SNR_DB = 12_000, 12
# About 50 comparisons, which together fail by chance once in 200.
LEVEL = 1e-4


def from_iq(scenario, rng, shared=True):
    shape = (RUNS, scenario.windows)
    distances_m = 800 * 10 ** rng.random((RUNS, scenario.nodes))
    gains = 10 ** (
        (-37 - 40 * np.log10(distances_m / 10) - rng.normal(0, 2, distances_m.shape)) / 10
    )
    snrs = 10 ** (SNR_DB / 10) / np.sqrt(scenario.m) * gains / gains.mean(axis=1, keepdims=True)

    def heard(snrs):
        if isinstance(scenario.source, Ofdm):
            return iq.energies(rng, iq.ofdm(rng, shape), snrs, scenario.fading)
        source = iq.gaussian(rng, shape, scenario.m, scenario.source.correlation)
        return iq.energies(rng, source, snrs, scenario.fading)

    if shared:
        return heard(snrs)
    return np.concatenate([heard(column[:, None]) for column in snrs.T], axis=1)


def changes(x):
    """Each node's change between two windows, in which its place cancels."""
    return np.log(x[..., 0] / x[..., 1])


def together(x):
    """Whether the nodes' changes agree in sign: their dependence."""
    return np.sign(changes(x)[:, 0] * changes(x)[:, 1])


@pytest.mark.parametrize(
    ("fading", "source"),
    [
        ("slow", Gaussian()),
        ("fast", Gaussian(3, 0.9)),
        ("slow", Gaussian(3, 0.9)),
        ("slow", Ofdm()),
    ],
)
def test_runs_match_iq_and_would_not_with_independent_nodes(fading, source):
    scenario, rng = Scenario(fading, source, nodes=2, windows=2), np.random.default_rng(3)
    drawn, sampled = Runs(scenario, rng, RUNS).energies(SNR_DB), from_iq(scenario, rng)
    views = [np.min, np.max, np.sum, np.std]
    for view in views:
        for part in (lambda x: x[:, 0], lambda x: x[..., 0], changes):
            assert stats.ks_2samp(view(part(drawn), 1), view(part(sampled), 1)).pvalue > LEVEL
    assert stats.ttest_ind(together(drawn), together(sampled)).pvalue > LEVEL
    if source == Gaussian(3, 0.9):
        apart = from_iq(scenario, rng, shared=False)
        assert stats.ttest_ind(together(drawn), together(apart)).pvalue < LEVEL


def test_the_ofdm_energy_is_that_of_its_samples():
    rng = np.random.default_rng(4)
    sampled = np.mean(np.abs(iq.ofdm(rng, (RUNS,))) ** 2, axis=-1)
    assert stats.ks_2samp(Ofdm().draw_energies(rng, RUNS), sampled).pvalue > LEVEL


@pytest.mark.parametrize("fading", ["slow", "fast"])
def test_the_csi_detectors_are_told_the_true_strengths(fading):
    runs = Runs(Scenario(fading, nodes=5, windows=4000), np.random.default_rng(5), 3)
    x = runs.energies(5)
    errors = x.mean(axis=-1) - 10 - runs.strengths(5, fading)
    assert np.abs(errors / stats.sem(x, axis=-1)).max() < 4


def test_the_source_power_gives_the_papers_snr():
    scenario, rng = Scenario(), np.random.default_rng(6)
    distances_m = 800 * 10 ** rng.random(400_000)
    gains = 10 ** ((-37 - 40 * np.log10(distances_m / 10) - rng.normal(0, 2, 400_000)) / 10)
    snrs = np.sqrt(10) * 10 ** (scenario.source_dbm(-12) / 10) * gains / (5e6 * 10**-17.4)
    assert snrs.mean() == pytest.approx(10**-1.2, abs=4 * stats.sem(snrs))

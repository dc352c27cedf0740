"""The layout of bins, their weights, and what the taper does."""

import math

import numpy as np
import pytest
from scipy import fft

from bandwatch.units import from_db, to_db
from node_agent.noise.bins import running_median
from tests.node_agent.noise.spectra import capture_of, mean_noise

BINS = capture_of().bins


def test_the_effective_count_is_that_of_the_exact_quadratic_form():
    bins = capture_of(window=64).bins
    transform = fft.fftshift(fft.fft(np.diag(bins.taper), axis=0), axes=0)[bins.channels[0]]
    eigenvalues = np.linalg.eigvalsh(transform @ transform.conj().T)
    exact = eigenvalues.sum() ** 2 / (eigenvalues**2).sum()
    assert bins.effective_count(bins.channels[0] * 1.0) == pytest.approx(exact)
    assert bins.effective_count(np.zeros(64)) == 0


def test_predicted_leakage_is_that_of_tones_all_over_a_bin():
    tones = np.exp(2j * np.pi * np.outer(np.linspace(-0.5, 0.5, 41), np.arange(1024)) / 1024)
    actual = fft.fftshift((np.abs(fft.fft(tones * BINS.taper)) ** 2).mean(axis=0))
    predicted = BINS.leak(1.0 * (BINS.frequencies == 0))
    assert predicted[512:521] == pytest.approx(actual[512:521] / actual.sum(), rel=0.2)


@pytest.mark.parametrize(("width", "most_db"), [("400k", 0.15), ("100k", 0.3), ("10k", 0.45)])
def test_the_taper_costs_little_and_stops_distant_leakage(width, most_db):
    bins = capture_of(f"250k:{width}").bins
    assert to_db(bins.redundancy) / 2 < most_db
    assert to_db(bins.leak(1.0 * (bins.frequencies == 0))[512 + 50 :].sum()) < -45


def test_the_guard_avoids_the_channel_the_centre_and_the_aliased_edges():
    offsets_khz = BINS.frequencies[BINS.free] * 1024
    assert 1 < np.abs(offsets_khz).min() < np.abs(offsets_khz).max() < 470
    assert np.abs(offsets_khz - 200).min() > 50


@pytest.mark.parametrize(
    ("channel", "window", "enough"),
    [("0:800k", 1024, True), ("0:850k", 1024, False), ("0:320k", 16, True), ("0:576k", 16, False)],
)
def test_a_guard_needs_enough_free_spectrum(channel, window, enough):
    assert capture_of(channel, window).bins.has_guard == enough


@pytest.mark.parametrize(("change_db", "kept"), [(-1, True), (-3, False)])
def test_the_roll_off_is_no_guard(change_db, kept):
    levels = np.where(np.arange(1024) < 200, from_db(change_db), 1)
    assert BINS.weights(levels, math.inf)[1][100] == kept


def test_lines_are_told_from_ripple_and_chance():
    levels = np.ones(1024)
    levels[[100, 200]], levels[300:320] = from_db(0.1), 1.2
    levels[600:800] += 0.5 * np.hanning(200)
    assert np.flatnonzero(BINS.lines(levels, math.inf)[1]).tolist() == list(range(300, 320))
    levels = mean_noise(np.random.default_rng(0), 100, 1024)
    levels[500] = 1.7
    assert np.flatnonzero(BINS.lines(levels, 100)[1]).tolist() == [500]


def test_a_spur_that_vanishes_moves_its_bin_by_far_less_than_chance():
    for spur in np.geomspace(0.06, 100, 20):
        levels = np.ones(1024)
        levels[712] += spur
        weights, _ = BINS.weights(levels, math.inf)
        # A bin's mean over 100 windows has a standard deviation of 0.1.
        assert weights[0, 712] * spur < 0.03
        assert weights[0].sum() > 80


def test_the_interpolated_median_is_close_to_the_exact_one():
    values = mean_noise(np.random.default_rng(0), 100, 2000)
    exact = [np.median(values[i - 128 : i + 129]) for i in range(128, 1872)]
    assert running_median(values, 128)[128:1872] == pytest.approx(exact, abs=0.01)

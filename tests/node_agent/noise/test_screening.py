"""Which bins screening keeps, on mean spectra of 100 windows, whose bins vary by 0.1."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from bandwatch.confidence import binomial_interval
from node_agent.noise.screening import quiet_guard, without_leakage
from tests.node_agent.noise.spectra import capture_of, mean_noise

WINDOWS = 100
BINS = capture_of().bins
WEIGHTS = BINS.channels * 1.0


def kept(added, *, steadiness=WINDOWS, epochs=40):
    """[epochs, bins] for a guard that holds noise and this much more."""
    noise = mean_noise(np.random.default_rng(0), steadiness, (epochs, len(added)))
    guard = np.ones(len(added), bool)
    return np.array([quiet_guard(row * (1 + added), guard, WINDOWS, 1.0) for row in noise])


def signal(width, power, size=800):
    added = np.zeros(size)
    added[size // 8 :][:width] = power
    return added


def test_clean_noise_seldom_loses_a_bin():
    spoiled = ~kept(np.zeros(800), epochs=500).all(axis=1)
    assert binomial_interval(int(spoiled.sum()), len(spoiled))[1] < 0.05


@pytest.mark.parametrize(
    ("width", "power", "size"),
    [(1, 1.0, 800), (4, 0.45, 800), (16, 0.22, 800), (64, 0.11, 800), (64, 0.14, 400)],
)
def test_wider_transmitters_are_found_at_lower_densities(width, power, size):
    added = signal(width, power, size)
    keep = kept(added)
    # Once part of a faint run is gone, what is left of it may be too short to show.
    assert keep[:, added > 0].mean() < 1 / 3
    assert keep[:, added == 0].mean() > 0.6


def test_a_transmitter_that_was_on_in_calibration_is_left_out():
    added = signal(20, -0.7)
    assert not kept(added)[:, added < 0].any()


@pytest.mark.parametrize("power", [1.5, 100])
def test_the_floor_is_found_under_transmitters_that_fill_most_of_the_guard(power):
    added = signal(520, power)
    keep = kept(added)
    assert keep[:, added > 0].mean() < 0.01
    assert keep[:, added == 0].mean() > 0.9


def test_an_impulsive_epoch_keeps_its_guard():
    added = signal(1, 20)
    keep = kept(added, steadiness=WINDOWS / 9)
    assert not keep[:, added > 0].any()
    assert keep.mean() > 0.98


def beside_a_neighbour(power, own=0.0):
    """The weights kept, and the leakage into each bin."""
    neighbour = power * (np.abs(BINS.frequencies * 1024 - 290) < 38)
    leak = BINS.leak(neighbour) * BINS.channels[0]
    relative = 1 + neighbour + leak + own * BINS.channels[0]
    return without_leakage(BINS, WEIGHTS, relative, np.ones(1024), WINDOWS)[0], leak


def test_without_a_neighbour_no_channel_bin_goes():
    assert (beside_a_neighbour(0, own=1000)[0] == WEIGHTS[0]).all()


@pytest.mark.parametrize("power", [30, 300, 3000])
def test_the_leakage_that_stays_hardly_raises_the_false_alarm_rate(power):
    weights, leak = beside_a_neighbour(power)
    shift_sigmas = weights @ leak * (WINDOWS / weights.sum()) ** 0.5
    assert ndtr(ndtri(0.01) + shift_sigmas) < 0.016
    assert weights.sum() > 50


def test_leakage_stays_only_where_the_channels_own_signal_dwarfs_it():
    assert beside_a_neighbour(3000, own=1000)[0].sum() == 100
    for own in (1, 3, 6):
        weights, leak = beside_a_neighbour(3000, own)
        assert weights @ leak / weights.sum() < own / 8

"""The calibrator and its fit, on synthetic spectra."""

import numpy as np
import pytest
from scipy import stats

from bandwatch.confidence import binomial_interval
from bandwatch.units import from_db
from node_agent.calibration.calibrator import Calibrator
from node_agent.calibration.null_fit import cautious_null
from tests.node_agent.noise.spectra import capture_of, epoch_of, mean_noise

CAPTURE = capture_of(window=256, windows=50)
CHANNEL = CAPTURE.bins.channels[0]
WHOLE = capture_of(None, window=101, windows=50)
# The standard deviation of one epoch of the whole capture.
SIGMA = (100 * 50) ** -0.5


def calibrate(gains, capture=CAPTURE, m=None):
    """Calibrate on noise times each of these gains, which may be one for each bin."""
    rng, profile = np.random.default_rng(0), capture.profile
    calibrator = Calibrator(capture, len(gains) * profile.epoch_s)
    size = (profile.windows, capture.members.shape[1])
    for gain in gains:
        result = calibrator.add(*epoch_of(mean_noise(rng, m or capture.level_m, size) * gain), 0)
    return result


@pytest.mark.parametrize(("epochs", "measured"), [(20, 18), (16, 14), (15, 15), (2, 2)])
def test_the_first_epochs_give_only_levels_if_they_can_be_spared(epochs, measured):
    capture = capture_of(window=1024, windows=1000)
    assert Calibrator(capture, epochs * capture.profile.epoch_s).measured_epochs == measured
    calibration = calibrate(np.ones(epochs), capture)
    assert calibration.level_windows == measured * 1000
    assert np.mean(calibration.levels) == pytest.approx(1, rel=0.01)


def test_a_calibration_lasts_as_asked_within_its_limits():
    assert [Calibrator(CAPTURE, n * 0.0125).epochs for n in range(1, 200)] == list(range(1, 200))
    assert 10 <= Calibrator(capture_of(windows=1), 1e-6).epochs <= 20
    assert 1000 < Calibrator(WHOLE, 3600).epochs < 5000
    # What is kept of each epoch has to fit in a Pi's memory.
    assert Calibrator(capture_of(windows=1000), 3600).epochs * 2024 * 8 < 20e6


def test_steady_noise_gives_its_level_and_the_textbook_null():
    calibration = calibrate(np.full(200, 3.0), WHOLE)
    (null,) = calibration.nulls
    assert calibration.levels[0] == pytest.approx(3, rel=4 * SIGMA / 200**0.5)
    assert null.dispersion == pytest.approx(1, abs=4 * (2 / 10_000) ** 0.5)
    assert null.offset_variance == pytest.approx(SIGMA**2 / 200, rel=0.3)
    assert calibration.warnings == ()


@pytest.mark.parametrize("dispersion", [0.35, 4, 15, 150])
def test_the_dispersion_is_measured_and_a_wild_one_is_suspect(dispersion):
    calibration = calibrate(np.ones(200), WHOLE, m=100 / dispersion)
    assert calibration.nulls[0].dispersion == pytest.approx(dispersion, rel=0.1)
    assert calibration.suspect == (dispersion > 10)


def test_wander_is_measured():
    (null,) = calibrate(np.random.default_rng(1).normal(1, SIGMA, 400), WHOLE).nulls
    low, high = np.array(stats.chi2(399).interval(0.999)) / 399
    assert low < (null.wander / SIGMA**2 + 1) / 2 < high


def test_wander_is_seldom_invented_and_seldom_missed():
    def shares(variance):
        excess = np.random.default_rng(0).chisquare(19, 2000) / 19 * variance - 1
        null = cautious_null(np.ones(2000), excess, 1.0, 20, 20_000)
        return binomial_interval(np.count_nonzero(null.wander), 2000)

    assert shares(1)[1] < 0.1
    assert shares(2)[0] > 0.7


def test_a_dispersion_that_is_low_by_chance_is_not_believed():
    measured = np.append(np.random.default_rng(0).chisquare(199, 2000) / 200, [0.75, 2])
    *chance, steady, wild = cautious_null(measured, 0 * measured, 1.0, 20, 200).dispersion
    assert binomial_interval(int(np.sum(np.array(chance) < 1)), 2000)[1] < 0.08
    assert steady < 1
    assert wild == 2


@pytest.mark.parametrize(("bursts", "suspect"), [(4, False), (16, True)])
def test_bursts_are_left_out_and_many_are_suspect(bursts, suspect):
    calibration = calibrate(np.r_[np.ones(40 - bursts), np.full(bursts, 1 + 9 * SIGMA)], WHOLE)
    assert calibration.levels[0] == pytest.approx(1, abs=4 * SIGMA / 24**0.5)
    assert f"in {bursts} of 40 epochs" in calibration.warnings[0]
    assert calibration.suspect == suspect


def test_an_unsettled_first_epoch_is_left_out():
    assert "in 1 of 5 epochs" in calibrate([0.7, 1, 1, 1, 1], WHOLE).warnings[0]


def test_a_transmitter_in_the_guard_for_most_of_the_time_is_not_in_the_levels():
    capture, used = capture_of(window=256, windows=400, noise="known"), np.arange(256) // 20 == 2
    levels = np.array(calibrate([1 + used * (n >= 8) for n in range(20)], capture).levels)
    assert levels[used].mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("raised_db", "suspect"), [(0.3, False), (0.85, True)])
def test_a_raised_channel_is_told_from_ripple(raised_db, suspect):
    assert calibrate([np.where(CHANNEL, from_db(raised_db), 1)] * 40).suspect == suspect


def test_a_sloping_floor_is_no_transmitter_but_a_neighbour_hides_none():
    assert not calibrate([np.geomspace(0.5, 2, 256)] * 20).suspect
    near = np.abs(CAPTURE.bins.frequencies - 0.24) < 0.1
    assert calibrate([np.where(near, 3, 1)] * 20).suspect


@pytest.mark.parametrize(("height_db", "named"), [(3, False), (9, True)])
def test_a_strong_line_is_named_with_its_place(height_db, named):
    line = from_db(height_db) * (np.arange(256) == 128 + 51)
    assert ("at 204kHz" in "".join(calibrate([1 + line] * 20).warnings)) == named


def test_bins_with_no_power_get_levels_that_can_be_divided_by():
    assert min(calibrate([1.0 * (np.arange(256) > 10)] * 4).levels) > 0

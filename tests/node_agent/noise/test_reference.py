"""The references on spectra with no randomness, so that each limit shows by itself."""

import numpy as np
import pytest

from bandwatch.units import from_db
from tests.node_agent.noise.spectra import capture_of, epoch_of

CAPTURE = capture_of()
CHANNEL = CAPTURE.bins.channels[0]


def flat(gain_db=0.0):
    return np.full((100, 1024), from_db(gain_db))


def measure(power, clipped=0, capture=CAPTURE):
    return capture.reference(np.ones(1024))(*epoch_of(power, clipped))


@pytest.mark.parametrize("gain_db", [-8, 0, 8])
def test_the_guard_cancels_gain_and_leaves_the_snr(gain_db):
    ratios = measure(flat(gain_db) * (1 + 0.5 * CHANNEL))
    assert ratios.status == ["ok"]
    assert ratios.windows == pytest.approx(1.5, rel=1e-4)
    assert ratios.noise == pytest.approx(from_db(gain_db) * 100 / 1024, rel=1e-4)


@pytest.mark.parametrize("windows", [2, 3, 50])
def test_the_bias_of_dividing_by_a_short_calibration_is_removed(windows):
    # The mean of 1 / (Gamma(n) / n) is n / (n - 1).
    reference = capture_of(noise="known").reference(np.ones(1024), windows)
    assert reference(*epoch_of(flat())).mean * windows / (windows - 1) == pytest.approx(1, rel=1e-4)


def test_a_floor_far_from_its_calibration_is_a_fault():
    assert measure(flat(-12)).status == ["dead"]
    assert measure(flat(12) * np.where(CHANNEL, 0.1, 1)).status == ["swamped"]
    assert measure(flat() * np.where(np.arange(1024) < 600, 0.01, 1)).status != ["dead"]


def test_an_impulse_is_no_evidence():
    power = flat()
    power[0], power[1] = from_db(4.5), from_db(1.5)
    assert np.flatnonzero(~measure(power).usable[0]).tolist() == [0]


@pytest.mark.parametrize(("in_channel", "usable"), [(30, True), (8, False)])
def test_a_disturbance_counts_when_the_channel_is_strong_in_it(in_channel, usable):
    power = flat()
    power[0] = np.where(CHANNEL, in_channel, 5)
    assert measure(power).usable[0, 0] == usable


def test_a_clipping_burst_that_fills_the_channel_and_more_counts():
    power = flat()
    power[0, ~CAPTURE.bins.free] = 100
    power[0, CHANNEL] = 15
    assert measure(power, clipped=1).usable[0, 0]


@pytest.mark.parametrize(("clipped", "status"), [(30, "ok"), (70, "clipping")])
def test_an_epoch_that_mostly_clips_is_not_measured(clipped, status):
    power = flat()
    power[:clipped] = 3
    ratios = measure(power, clipped)
    assert ratios.status == [status]
    assert not ratios.usable[0, :clipped].any()


@pytest.mark.parametrize(("in_channel", "status"), [(70, "ok"), (20, "swamped")])
def test_without_a_guard_a_strong_channel_is_told_from_spill(in_channel, status):
    assert measure(flat() * np.where(CHANNEL, in_channel, 100)).status == [status]


def neighbour(power):
    added = power * (np.abs(CAPTURE.bins.frequencies * 1024 - 290) < 38)
    return added + np.maximum(CAPTURE.bins.leak(added), 0)


def test_a_channel_is_measured_until_leakage_takes_most_of_it():
    shares = []
    for power in np.geomspace(1e2, 1e10, 40):
        ratios = measure(flat() + neighbour(power), capture=capture_of(noise="known"))
        if ratios.status == ["ok"] and ratios.mean[0] < 2:
            shares.append(1 - ratios.spoiled.sum() / 100)
    assert 0.2 < min(shares) < 0.4


def test_a_neighbour_in_calibration_takes_some_bins_for_good_but_never_most():
    whole = CAPTURE.reference(np.ones(1024)).channel_m[0]
    kept = [CAPTURE.reference(1 + neighbour(p)).channel_m[0] for p in np.geomspace(1e2, 1e8, 20)]
    assert 0.4 < min(kept) / whole < 0.9

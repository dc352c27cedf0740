"""The tracker, fed with shifts in standard deviations of one epoch."""

import numpy as np
import pytest

from bandwatch.confidence import binomial_interval
from node_agent.noise.scores import Null, Scored
from node_agent.noise.tracking import Tracker

# Each channel is an independent trial.
CHANNELS = 200


def track(levels, *, offset_variance=0.003, spread=1.0, margin=0.0, freedom=1e4, measured=True):
    """The tracker after one epoch at each level."""
    rng, ones = np.random.default_rng(0), np.ones(CHANNELS)
    tracker = Tracker(
        Null(0 * ones, offset_variance * ones, ones, 0 * ones, freedom * ones), margin
    )
    for level in levels:
        shift = level + rng.normal(0, spread, CHANNELS) - tracker.null.offset
        tracker.add(Scored(ones, shift, 1 + tracker.null.wander), np.full(CHANNELS, measured))
    return tracker


def share(chosen):
    return binomial_interval(int(chosen.sum()), CHANNELS)


def test_steady_noise_is_confirmed_and_known_well():
    tracker = track(np.zeros(2000))
    assert tracker.confirmed
    assert share(tracker.held_blocks > 0)[1] < 0.05
    assert np.mean(tracker.null.offset**2) < tracker.null.offset_variance.mean() < 0.004


def test_the_error_of_a_short_calibration_is_corrected_within_minutes():
    # 20 epochs of calibration that were two standard errors out.
    null = track(np.full(400, 2 / 20**0.5), offset_variance=1 / 20).null
    assert share(np.abs(null.offset - 2 / 20**0.5) < 0.2)[0] > 0.9


@pytest.mark.parametrize(("step", "offset_variance"), [(0.6, 0.003), (1.1, 1 / 20)])
def test_a_weak_transmitter_that_stays_on_is_not_learned(step, offset_variance):
    tracker = track(np.full(1000, step), offset_variance=offset_variance)
    assert share(tracker.null.offset == 0)[0] > 0.9
    assert not tracker.fell.any()


def test_the_start_of_a_transmission_is_not_learned():
    tracker = track(np.r_[np.zeros(300), np.full(500, 1.0)])
    assert abs(tracker.null.offset.mean()) < 0.01
    assert (tracker.held_blocks > 0).all()


def test_one_raised_block_holds_the_tracking():
    tracker = track(np.r_[np.full(64, 0.9), np.zeros(192)])
    assert share(tracker.null.offset == 0)[0] > 0.9


def test_tracking_goes_on_when_the_transmitter_stops():
    tracker = track(np.r_[np.full(320, 3.0), np.zeros(320)])
    assert share(tracker.held_blocks == 0)[0] > 0.95


def test_slow_drift_is_followed():
    assert track(np.linspace(0, 0.6, 3000)).null.offset.mean() > 0.45


@pytest.mark.parametrize(("one_in", "followed"), [(10, True), (3, False)])
def test_bursts_are_left_out_and_many_stop_the_tracking(one_in, followed):
    tracker = track(np.where(np.arange(1000) % one_in, 0, 6.0))
    assert tracker.confirmed == followed
    assert abs(tracker.null.offset.mean()) < 0.02


def test_a_fall_is_told_from_a_transmitter():
    assert track(np.full(300, -2.0)).fell.all()


def test_a_change_within_the_stated_uncertainty_is_noise():
    assert track(np.full(1000, 2.0), margin=2.5).null.offset.mean() > 1.5


def test_epochs_that_were_not_measured_teach_nothing():
    tracker = track(np.full(300, 0.2), measured=False)
    assert not tracker.confirmed
    assert (tracker.null.offset == 0).all()


def test_wander_is_learned_soon_and_then_known_well():
    assert track(np.zeros(900), spread=1.5**0.5).null.wander.mean() > 0.22
    null = track(np.zeros(6000), spread=1.5**0.5, freedom=19).null
    assert null.wander.mean() == pytest.approx(0.5, abs=0.1)
    assert (null.freedom > 1000).all()


def test_the_levels_own_error_is_not_taken_for_wander():
    null = track(np.full(256, -0.4), offset_variance=1 / 30).null
    assert (null.wander == 0).all()

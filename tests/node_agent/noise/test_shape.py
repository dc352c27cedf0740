"""The shape filter on floors whose tilt and bow are known."""

import numpy as np
import pytest

from node_agent.noise.shape import ShapeFilter

FREQUENCIES = np.linspace(-0.45, 0.45, 64)
CHANNEL = (FREQUENCIES > 0.3) / np.sum(FREQUENCIES > 0.3)
GUARD = (CHANNEL == 0) / np.sum(CHANNEL == 0)
WINDOWS = 1000
COUNT = WINDOWS * np.count_nonzero(GUARD)


def follow(tilts, bows=0.0, seed=0, in_channel=0.0):
    """The error in the channel's log ratio after each epoch, and its stated variance."""
    rng, shape = np.random.default_rng(seed), ShapeFilter(FREQUENCIES, 1 / COUNT)
    errors, variances = [], []
    for tilt, bow in np.broadcast(tilts, bows):
        floor = np.exp(tilt * FREQUENCIES + bow * FREQUENCIES**2)
        relative = floor * rng.gamma(WINDOWS, 1 / WINDOWS, 64) / shape.shape + in_channel * CHANNEL
        shape.update(relative / (GUARD @ relative), GUARD, COUNT)
        errors.append((CHANNEL - GUARD) @ np.log(floor / shape.shape))
        variances.append(shape.variance(shape.exposure(CHANNEL[None], GUARD))[0])
    return np.array(errors), np.array(variances)


def one_epochs_variance():
    """That of a least-squares parabola through one epoch's guard bins."""
    design = np.vander(FREQUENCIES, 3)
    gradient, used = (CHANNEL - GUARD) @ design, design[GUARD > 0]
    return gradient @ np.linalg.solve(used.T @ used, gradient) / WINDOWS


def test_a_still_floor_costs_almost_nothing():
    errors, variances = follow(np.zeros(1000))
    assert np.mean(errors**2) < 0.02 * one_epochs_variance()
    assert np.mean(variances) < 0.02 * one_epochs_variance()


def test_a_floor_is_taken_as_still_just_after_calibration():
    variances = [follow(np.zeros(5), seed=seed)[1] for seed in range(30)]
    assert np.median(variances) < 0.001 * one_epochs_variance()


def test_a_floor_that_jumps_in_every_epoch_gets_about_the_least_squares_error():
    tilts, bows = np.random.default_rng(1).normal(0, [[0.2], [1.0]], (2, 400))
    errors, variances = follow(tilts, bows)
    assert np.median(variances) == pytest.approx(one_epochs_variance(), rel=0.05)
    # The update is linear, so jumps of a dB leave somewhat more error than it states.
    assert np.mean(errors**2) < 2 * one_epochs_variance()


@pytest.mark.parametrize("step", [3e-4, 3e-3])
def test_a_wandering_floor_is_averaged_and_its_error_is_stated(step):
    errors, variances = follow(np.random.default_rng(1).normal(0, step, 1500).cumsum())
    assert np.mean(errors**2) < 0.25 * one_epochs_variance()
    # Errors are correlated over tens of epochs, so this is a mean of few values.
    assert 0.5 < np.mean(errors**2) / np.mean(variances) < 2


def test_a_jump_after_a_long_stillness_is_followed_at_once():
    errors, variances = follow(np.r_[np.zeros(300), np.full(10, 0.3)])
    assert (np.abs(errors[300:]) < 4 * variances[300:] ** 0.5).all()


def test_one_wild_epoch_moves_the_shape_by_a_bounded_step():
    shape = ShapeFilter(FREQUENCIES, 1 / COUNT)
    relative = np.where(FREQUENCIES < -0.4, 100.0, 1.0)
    shape.update(relative / (GUARD @ relative), GUARD, COUNT)
    assert np.abs(10 * np.log10(shape.shape)).max() < 5


def test_a_transmitter_in_the_channel_is_never_learned():
    assert (follow(np.zeros(20), in_channel=1000)[0] == follow(np.zeros(20))[0]).all()

"""Each trouble that the noise references claim to cope with, at 1% asked."""

import numpy as np
import pytest

from bandwatch.confidence import binomial_interval
from bandwatch.simulation.emitter import Emitter
from bandwatch.simulation.streams import cut
from tests.support.network import SMALL, STEADY, SimulatedNode, occupied, states

EPOCHS = 1500


def holds(node, llrs):
    """Measured nearly always, neither deaf nor above the asked rate by more than chance."""
    alarms = np.count_nonzero(states(node, [llrs]) == "occupied")
    low, high = binomial_interval(alarms, len(llrs), 0.99)
    return np.isnan(llrs).mean() < 0.02 and low < 0.01 and high > 0.005


def plus(node, emitter, power):
    """Add an emitter of this power over the whole capture's noise, when it is not zero."""

    def change(iq):
        signal = cut(emitter.frame, node.epoch * 2048, 2048) * (1e-3 * power()) ** 0.5
        return iq + signal.view(np.float32).reshape(iq.shape)

    return change


def test_noise_below_one_converter_step():
    node = SimulatedNode(SMALL, {"sim.noise_dbfs": -48, "sim.impairments": "quantization,clipping"})
    assert len(np.unique(node.read(silent=True))) <= 6
    assert holds(node, node.llrs(EPOCHS, silent=True))


@pytest.mark.parametrize("snr_db", [0, 20])
def test_a_transmitter_in_the_guard_neither_alarms_nor_hides_a_source(snr_db):
    node = SimulatedNode(SMALL, STEADY, {"sim.snr_db": -3})
    power = 10 ** (snr_db / 10) * 0.15
    change = plus(node, Emitter(1, "other", -0.2, 0.15), lambda: power * (node.epoch % 50 < 25))
    assert holds(node, node.llrs(EPOCHS, silent=True, change=change))
    assert occupied(node, [node.llrs(200, change=change)])[1] > 0.85


def test_a_neighbour_that_was_on_throughout_calibration_may_stop():
    node, on = SimulatedNode(SMALL, calibrated=False), True
    change = plus(node, Emitter(1, "other", -0.1, 0.125), lambda: 125 * on)
    while node.sensor.calibrator:
        node.step(silent=True, change=change)
    llrs = node.llrs(EPOCHS // 2, silent=True, change=change)
    on = False
    assert holds(node, np.append(llrs, node.llrs(EPOCHS // 2, silent=True, change=change)))


@pytest.mark.parametrize("noise", ["guard", "known"])
@pytest.mark.slow
def test_a_calibration_of_two_epochs(noise):
    short = {"sensing.calibrate_s": 0.016, "sensing.noise": noise, "sensing.track": False}
    nodes = [SimulatedNode(SMALL, short, {"sim.seed": seed}) for seed in range(400)]
    assert holds(nodes[0], np.concatenate([node.llrs(4, silent=True) for node in nodes]))


@pytest.mark.slow
def test_the_fast_fading_fit_on_an_impaired_dongle():
    flaws = {"sim.impairments": "all", "sim.drift_period_s": 10, "sensing.fading": "fast"}
    node = SimulatedNode(SMALL, flaws)
    assert holds(node, node.llrs(EPOCHS, silent=True))


@pytest.mark.slow
def test_known_noise_may_rise_by_the_stated_uncertainty():
    def after_1_db(uncertainty_db):
        stated = {"sensing.noise_uncertainty_db": uncertainty_db, "sensing.track": False}
        node = SimulatedNode(SMALL, {"channels": []}, stated)
        return node, node.llrs(EPOCHS, silent=True, change=lambda iq: iq * 10 ** (1 / 20))

    assert holds(*after_1_db(1))
    node, llrs = after_1_db(0)
    assert occupied(node, [llrs])[1] > 0.9


def test_known_noise_that_is_coloured():
    def smooth(iq):
        return iq + np.roll(iq, 1, axis=1) + np.roll(iq, 2, axis=1)

    node = SimulatedNode(SMALL, {"channels": []}, calibrated=False)
    while node.sensor.calibrator:
        node.step(silent=True, change=smooth)
    assert holds(node, node.llrs(EPOCHS, silent=True, change=smooth))


@pytest.mark.slow
@pytest.mark.parametrize("track", [True, False])
def test_slow_change_is_followed(track):
    node = SimulatedNode(SMALL, {"channels": [], "sensing.track": track})
    # Over the run, the noise creeps up by 1.3 standard deviations of an epoch.
    llrs = node.llrs(6000, silent=True, change=lambda iq: iq * (1 + 2.5e-6 * node.epoch))
    rate, low, _ = occupied(node, [llrs[-2000:]])
    assert rate < 0.02 if track else low > 0.05


@pytest.mark.slow
def test_noise_that_turns_less_steady_is_followed():
    def run(track, epochs):
        node = SimulatedNode(SMALL, {"channels": [], "sensing.track": track})
        rng = np.random.default_rng(0)
        # The power wanders between epochs by as much again as the windows explain.
        llrs = node.llrs(epochs, silent=True, change=lambda iq: iq * (1 + rng.normal(0, 0.011)))
        return node, llrs[-1500:]

    assert holds(*run(True, 5000))
    assert not holds(*run(False, 1500))


@pytest.mark.slow
def test_a_source_that_comes_and_goes_is_not_learned_as_unsteady_noise():
    keyed = {"channels": [], "sim.snr_db": -11, "sim.on_s": 0.008, "sim.off_s": 0.072}
    node = SimulatedNode(SMALL, STEADY, keyed)
    on = np.array([node.source.scene.source_on(node.epoch + later) for later in range(4000)])
    llrs = node.llrs(len(on))
    # Learning it would add about 0.8 of an epoch's own variance, which is 1 / (M L).
    assert node.sensor.tracker.null.wander[0] * 256 * 8 < 0.2
    assert occupied(node, [llrs[on][-200:]])[1] > 0.5
    assert holds(node, llrs[~on])

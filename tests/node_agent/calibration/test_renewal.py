"""A node that calibrated on a transmission, and one that has lost its antenna."""

import numpy as np
import pytest

from node_agent.calibration.manager import CalibrationManager
from node_agent.calibration.stored import CalibrationStore
from tests.support.air import Listener, band, carrier, noise

COUNT = 50 * 2048
REFERENCES = pytest.mark.parametrize(
    "reference", [{}, {"sensing.noise": "known"}, {"channels": []}], ids=["guard", "known", "whole"]
)


@pytest.mark.slow
@REFERENCES
@pytest.mark.parametrize("snr_db", [15, 35, 60])
@pytest.mark.parametrize("wide", [False, True])
def test_it_calibrates_again_when_the_transmission_stops(reference, snr_db, wide):
    node, rng = Listener(reference), np.random.default_rng(0)
    signal = band(rng, COUNT, snr_db) if wide else carrier(COUNT, snr_db)
    node.hear(noise(rng, COUNT) + signal)
    assert "dead" not in node.hear(noise(rng, 2 * COUNT))[2:]
    assert np.mean(node.hear(noise(rng, 2 * COUNT)) == "idle") > 0.94
    assert set(node.hear(noise(rng, COUNT) + carrier(COUNT, 6))) == {"occupied"}


def test_short_pauses_add_up_and_the_new_calibration_is_saved():
    node, rng = Listener({"channels": []}), np.random.default_rng(0)
    manager = CalibrationManager(node.settings, node.sensor)
    node.hear(noise(rng, COUNT) + carrier(COUNT, 40))
    manager.maintain(1)
    keyed = carrier(8 * COUNT, 40) * (np.arange(8 * COUNT) % COUNT > COUNT // 4)
    node.hear(noise(rng, 8 * COUNT) + keyed)
    manager.maintain(2)
    stored = CalibrationStore(node.settings.node.folder).load(node.sensor.capture.setup)
    assert stored.levels[0] == pytest.approx(1e-6, rel=0.02)


@REFERENCES
@pytest.mark.parametrize("gain", [0, 0.03, 0.2])
@pytest.mark.parametrize("station", [False, True])
def test_a_lost_antenna_stays_dead_and_costs_no_calibration(reference, gain, station):
    node, rng = Listener(reference), np.random.default_rng(0)

    def air(count):
        return noise(rng, count) + station * band(rng, count, 10, -60e3)

    node.hear(air(COUNT))
    calibration = node.sensor.calibration
    assert set(node.hear(noise(rng, 3 * COUNT) * gain)) == {"dead"}
    assert node.sensor.calibration is calibration
    assert np.mean(node.hear(air(COUNT)) == "idle") > 0.9


def test_it_waits_while_another_channel_is_busy():
    node, rng = Listener({"channels": ["40k:32k", "-60k:32k"]}), np.random.default_rng(0)
    node.hear(noise(rng, COUNT) + band(rng, COUNT, 10))
    first = node.sensor.calibration
    assert set(node.hear(noise(rng, 3 * COUNT) + band(rng, 3 * COUNT, 0, -60e3), 1)) == {"occupied"}
    assert node.sensor.calibration is first
    node.hear(noise(rng, 2 * COUNT))
    assert node.sensor.calibration is not first

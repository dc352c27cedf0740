"""A receiver whose automatic gain holds its total power still."""

import numpy as np
import pytest

from node_agent.noise.floor import floor_shares
from tests.support.air import Listener, band, carrier, held, noise

EPOCH = 2048
CALIBRATION, COUNT = 50 * EPOCH, 30 * EPOCH
CHANNELS = {"guard": {}, "known": {"sensing.noise": "known"}}
ALL = CHANNELS | {"wide": {"channels": ["0:240k"]}, "whole": {"channels": []}}


def calibrated(reference):
    node, rng = Listener(ALL[reference]), np.random.default_rng(0)
    node.hear(noise(rng, CALIBRATION))
    return node, rng


@pytest.mark.parametrize("reference", ALL)
@pytest.mark.parametrize("snr_db", [12, 21, 30, 50, 70])
def test_a_carrier_that_pushes_the_floor_down_reads_occupied(reference, snr_db):
    node, rng = calibrated(reference)
    calibration = node.sensor.calibration
    heard = node.hear(held(noise(rng, 4 * COUNT) + carrier(4 * COUNT, snr_db)))
    assert set(heard) == {"occupied"}
    assert np.mean(node.hear(noise(rng, COUNT)) == "idle") > 0.9
    assert node.sensor.calibration is calibration


@pytest.mark.parametrize("reference", ALL)
def test_so_does_a_burst_in_part_of_an_epoch(reference):
    node, rng = calibrated(reference)
    burst = carrier(COUNT, 30) * (np.arange(COUNT) % EPOCH < EPOCH // 4)
    assert set(node.hear(held(noise(rng, COUNT) + burst))) == {"occupied"}


@pytest.mark.parametrize("reference", CHANNELS)
@pytest.mark.parametrize("snr_db", [12, 21, 30, 50, 70])
@pytest.mark.parametrize("wide", [False, True])
def test_a_neighbour_that_pushes_it_down_is_no_transmitter_and_no_fault(reference, snr_db, wide):
    node, rng = calibrated(reference)
    calibration, count = node.sensor.calibration, 4 * COUNT
    neighbour = band(rng, count, snr_db, -60e3) if wide else carrier(count, snr_db, -60_300)
    heard = node.hear(held(noise(rng, count) + neighbour))
    assert np.mean(heard == "occupied") < 0.04
    assert set(heard) <= {"idle", "swamped", "occupied"}
    assert node.sensor.calibration is calibration


def test_white_noise_is_all_floor_with_the_spread_that_is_allowed_for():
    iq = noise(np.random.default_rng(0), 2**20).view(float).reshape(-1, 16, 256, 2)
    logs = np.log([floor_shares(epoch) for epoch in iq])
    assert logs.mean() == pytest.approx(0, abs=0.03)
    assert logs.std() == pytest.approx(0.12, abs=0.01)

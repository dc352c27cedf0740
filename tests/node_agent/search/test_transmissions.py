"""One transmission is one emission, with the right box."""

import numpy as np
import pytest

from tests.support.searching import CENTRE_HZ, burst, emissions, noise, put


def test_a_burst_across_two_epochs_is_one_emission():
    rng = np.random.default_rng(0)
    samples = put(noise(rng, 3), 1.95, burst(rng, 0.1, 40e3, 10e3), 10, noise_power=10 / 250)
    (found,) = emissions(samples)
    assert (found.start_s, found.duration_s) == pytest.approx((1.95, 0.1), abs=0.008)
    assert (found.offset_hz, found.width_hz) == pytest.approx((40e3, 10e3), abs=1e3)
    assert found.centre_hz == CENTRE_HZ + found.offset_hz
    assert found.snr_db == pytest.approx(10, abs=1)
    assert not found.standing

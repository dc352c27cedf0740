import numpy as np
import pytest

from node_agent.search.first_floor import first_levels


@pytest.mark.parametrize("windows", [1000, 9765], ids=["a dongle", "20 MS/s"])
def test_the_first_floor_leaves_out_bursts_and_keeps_what_stands(windows):
    cells = np.random.default_rng(0).standard_exponential((windows, 1024), np.float32)
    cells[windows // 4 : windows // 2, 100:140] *= 10
    cells[700:710, 300:400] *= 100
    cells[:, 600] *= 20
    levels, counts = first_levels(cells, windows)
    levels[600] /= 20
    assert (np.abs(levels - 1) * np.sqrt(counts)).max() < 5
    assert counts[100:140] / windows == pytest.approx(0.72, abs=0.08)
    assert np.median(counts) > 0.95 * windows

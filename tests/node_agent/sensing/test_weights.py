import numpy as np
import pytest

from node_agent.sensing.weights import Weights

# A run at each end, one with a hole in it, and none at all.
DENSE = np.array([[2.0, 3, 0, 0, 0, 0], [0, 0, 0, 0, 0, 5], [0, 7, 0, 11, 0, 0], [0] * 6])
SPECTRA = np.random.default_rng(0).exponential(size=(6, 2))


def test_only_each_rows_run_is_held():
    weights = Weights.of(DENSE[:3])
    assert weights.values.tolist() == [2, 3, 5, 7, 0, 11]
    assert weights.dense().tolist() == DENSE[:3].tolist()


@pytest.mark.parametrize("by_bin", [SPECTRA[:, 0], SPECTRA])
def test_a_product_is_that_of_the_whole_matrix(by_bin):
    assert Weights.of(DENSE) @ by_bin == pytest.approx(DENSE @ by_bin)


def test_a_row_is_added_and_the_levels_are_divided_out():
    row, levels = SPECTRA.T
    changed = Weights.of(DENSE).with_row(row).over(levels)
    assert changed.dense() == pytest.approx(np.vstack([DENSE, row]) / levels)

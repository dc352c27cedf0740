import numpy as np
import pytest

from node_agent.search.finding import Finder
from node_agent.search.sums import Sums


def span(rng, count):
    start = int(rng.integers(count))
    return slice(start, int(rng.integers(start, count)) + 1)


@pytest.mark.parametrize("windows", [1, 63, 128, 200, 1250])
def test_sums_follow_every_change_of_the_cells(windows):
    rng = np.random.default_rng(windows)
    cells = rng.exponential(size=(windows, 37)).astype(np.float32)
    cells[windows // 3 :, 5:9] *= 1e12
    sums, asked = Sums(cells), [(slice(0, windows), slice(0, 37))]
    for turn in range(40):
        asked.append((span(rng, windows), span(rng, 37)))
        for rows, bins in asked[:1] + asked[-3:]:
            assert sums.profile(rows) == pytest.approx(cells[rows].mean(0, float), rel=1e-5)
            assert sums.band_totals(bins) == pytest.approx(cells[:, bins].sum(1, float))
        rows, bins = span(rng, windows), span(rng, 37)
        before = cells[rows, bins].copy()
        if turn % 2:
            # A box is cleared with a margin, which may reach past the cells.
            sums.clear(slice(rows.start, rows.stop + 1), slice(bins.start, bins.stop + 1))
            assert (cells[rows, bins] == 1).all()
        else:
            sums.divide(rows, bins, np.full(bins.stop - bins.start, 4.0))
            assert (cells[rows, bins] == before / 4).all()


def test_windows_that_several_boxes_claim_count_once():
    rng = np.random.default_rng(0)
    for boxes in range(12):
        finder = Finder(np.ones((50, 20), np.float32), None, None, None, 1)
        finder.claimed = [(span(rng, 51), span(rng, 21)) for _ in range(boxes)]
        taken, counted = np.zeros((50, 20)), rng.random(50) < 0.7
        for box in finder.claimed:
            taken[box] = 1
        assert finder.claimed_windows(counted).tolist() == (counted @ taken).tolist()

import numpy as np
import pytest

from node_agent.search import passes
from node_agent.search.tiles import Tiling


@pytest.mark.parametrize("size", [256, 1000, 1024])
def test_a_crowded_levels_sample_is_bounded_and_shows_every_carrier(size):
    tiling, cells = Tiling(1000, 0, size), np.ones((1000, size), np.float32)
    carriers = range(7, size, size // 12)
    cells[:, carriers] = 1000
    tiles, _ = tiling.scan(cells, np.full(tiling.areas.shape, 2.0))
    for level in range(4):
        own = tiles.levels == level
        assert 0.45 < np.count_nonzero(own) / passes._MOST_A_LEVEL <= 1
        for carrier in carriers:
            for half in (slice(0, 500), slice(500, 1000)):
                assert (
                    own & (tiles.bands == 0) & tiles.touching(half, slice(carrier, carrier + 1))
                ).any()

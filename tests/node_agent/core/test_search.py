"""The search gives the same in the core as in NumPy."""

import numpy as np
import pytest

from node_agent.core.tiles import Scanner
from node_agent.search import growth, passes, regions, tails
from node_agent.search.tiles import Tiling
from tests.node_agent.core.inputs import FORMATS, SHAPES, assert_alike, layouts, noise
from tests.support.network import SMALL, STEADY, SimulatedNode


def from_samples(iq):
    dc, taper = complex(*iq.mean(axis=(0, 1))), np.hanning(iq.shape[1] + 2)[1:-1].astype("f")
    scale = 3.0 if iq.dtype.kind == "f" else 1.0
    limited = [passes.limited_power(iq, dc, scale, taper, (12, 3), peaky) for peaky in (0, 1.1)]
    sharp, bins = np.empty(iq.shape[:2], "f"), np.linspace(0.5, 2, iq.shape[1], dtype="f")
    gains = np.arange(len(iq), dtype="f") + 1
    peaks = passes.sharpen(iq, dc, taper, bins, gains, bins[::-1].copy(), sharp)
    flat = passes.constant(iq).astype(float)
    return passes.kurtosis(iq, dc, scale), flat, *limited, sharp, peaks


def impulsive(dtype, windows, size):
    """Some windows hold impulses. The third is constant, and the fourth all but."""
    iq = noise(dtype, windows, size, deviation=0.05)
    iq[::2, ::11] = noise(dtype, windows, size, seed=1, deviation=0.5)[::2, ::11]
    iq[2:4] = iq[0, 0]
    iq[3:4, -1, 1] = 0
    return iq


@pytest.mark.parametrize("dtype", FORMATS)
def test_the_passes_over_samples(both, dtype):
    for shape in SHAPES[3:]:
        iq = impulsive(dtype, *shape)
        compiled, reference = both(lambda iq=iq: from_samples(iq))
        assert np.flatnonzero(reference[1]).tolist() == [2]
        assert_alike(compiled, reference, 1e-4)
    iq = impulsive(dtype, 9, 33)
    for other in layouts(iq):
        assert_alike(both(lambda o=other: from_samples(o))[0], from_samples(iq), 1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_whitening_and_scaling(both):
    rng = np.random.default_rng(0)
    for (windows, size), block in zip(SHAPES, (1, 2, 4, 4, 4, 8, 31, 32), strict=True):
        power = rng.exponential(size=(windows, size)).astype("f")
        factors = rng.random(size, "f")
        spoiled = power.copy()
        spoiled[1:2, 0], spoiled[2:3, 1] = np.nan, np.inf
        power.flags.writeable = False

        def work(power, factors=factors, block=block):
            cells = np.empty_like(power)
            damped = power.copy()
            passes.damp_bins(damped, np.array([0, len(factors) - 1]), factors[:2])
            free = np.arange(len(factors) // block) % 3 != 1
            return *passes.whiten(power, factors, block, 2.5, free, cells), cells, damped

        for each in (power, spoiled):
            assert_alike(*both(lambda each=each, work=work: work(each)))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_ranks_of_blocks(both):
    for windows, count in ((1, 2), (3, 2), (64, 8), (65, 9), (130, 32), (70, 39), (5, 63)):
        blocks = np.random.default_rng(count).exponential(size=(windows, count)).astype("f")
        blocks[1:2], blocks[2:3, 0] = 0, np.inf
        given = blocks, np.ones(count, "f"), 1, 2.5, np.ones(count, bool), np.empty_like(blocks)
        compiled, reference = both(lambda given=given: passes.whiten(*given)[0])
        np.testing.assert_equal(compiled[:2], reference[:2])
        np.testing.assert_allclose(compiled, reference, rtol=1e-5)


def test_a_box_grows_to_the_same_edges(both):
    rng = np.random.default_rng(0)
    for level in (1, 1.5, 3, 10, 1e4):
        for first, low in ((0, 0), (13, 20), (25, 38)):
            cells = rng.exponential(size=(45, 47)).astype("f")
            cells[first : first + 20, low : low + 9] *= level
            tile = slice(first + 12, first + 20), slice(max(low - 2, 0), low + 4)
            grown, expected = both(lambda c=cells, t=tile: growth.grow(c, *t, 3))
            assert grown == expected
    assert grown == (slice(25, 45), slice(38, 47))


def strewn(seed, windows, size):
    """Noise with boxes of many levels, some of which touch each other or an edge."""
    rng = np.random.default_rng(seed)
    cells = rng.exponential(size=(windows, size)).astype("f")
    for level in 10 ** rng.uniform(0.5, 4, 12):
        start, low = rng.integers(-3, windows), rng.integers(-3, size)
        cells[max(start, 0) : start + rng.integers(4, 30), max(low, 0) : low + 9] *= level
    return cells


@pytest.mark.parametrize("shape", [(1, 32), (3, 33), (40, 100), (130, 257)])
@pytest.mark.parametrize("seed", range(3))
def test_the_regions_and_their_outlines_are_the_same(both, shape, seed):
    cells, limits = strewn(seed, *shape), np.full(shape[0], regions.LIMIT, "f")
    limits[5::7] *= 10
    compiled, reference = both(lambda: regions.regions(cells, limits))
    assert reference
    for ours, theirs in zip(compiled, reference, strict=True):
        assert ours.bounds == theirs.bounds
        assert ours.energy == pytest.approx(theirs.energy, rel=1e-5)
        np.testing.assert_equal(ours.runs, theirs.runs)
        start, stop, low, high = ours.bounds
        for bounds in (ours.bounds, ((start + stop) // 2, stop, low, (low + high + 1) // 2)):
            one, other = both(lambda r=ours.runs, b=bounds: regions.outline(cells, r, b))
            assert (one and one.bounds) == (other and other.bounds)
            if other:
                assert_alike(one[1:], other[1:], 1e-4)


def test_clearing_takes_the_same_cells(both):
    def cleared():
        cells = strewn(0, 60, 200)
        regions.clear(cells, np.array([(0, 9, 0, 5), (20, 41, 90, 100), (55, 61, 190, 200)]))
        return cells, *regions.free_sums(cells)

    compiled, reference = both(cleared)
    assert (reference[0][20:41, 86:104] == 1).all()
    np.testing.assert_equal(compiled[0], reference[0])
    assert_alike(compiled[1:], reference[1:], 1e-4)


@pytest.mark.parametrize("most", [2048, 50])
@pytest.mark.parametrize(
    "shape", [(1, 0, 32), (2, 5, 33), (8, 24, 64), (16, 0, 100), (37, 9, 257), (100, 31, 1024)]
)
def test_the_scan_finds_the_same_tiles_to_the_bit(both, shape, most, monkeypatch):
    monkeypatch.setattr(passes, "_MOST_A_LEVEL", most)
    windows, carried, size = shape
    cells = np.random.default_rng(size).exponential(size=(windows + carried, size)).astype("f")
    cells[0, 3], cells[len(cells) // 2, -1] = np.nan, np.inf
    cells[-3:, 5:12] *= 30
    cells.flags.writeable = False
    tiling = Tiling(*shape)
    for limits in (1 + 3 / np.sqrt(tiling.areas), 0 * tiling.areas, np.inf * tiling.areas):
        (tiles, probes), (expected, probed) = both(lambda at=limits: tiling.scan(cells, at))
        assert bool(len(expected.ratios)) == np.isfinite(limits).all()
        np.testing.assert_equal(vars(tiles), vars(expected))
        np.testing.assert_equal(probes, probed)


def test_the_moments_of_the_probes(both):
    rng, counts = np.random.default_rng(0), np.array([384, 1, 0, 33, 384, 7])
    areas = np.array([2, 8, 16, 300, 5e4, 5e5])
    probes = rng.gamma(areas.repeat(counts)).astype("f")
    probes[:3] = 1e12, 0, 1e3
    shapes = np.column_stack([areas, areas / 1.3, [60, 4e3, 1, 4e3, 4e3, 4e3]])
    assert_alike(*both(lambda: tails._fourth_powers(probes, counts, shapes)), 2e-4)
    wanted = np.linspace(0.25, 7, 6)
    assert_alike(*both(lambda: tails._log_ratios(wanted, *shapes.T[1:])), 1e-8)


def test_a_node_sees_the_same_emissions(both):
    def sightings():
        on = {
            "sim.snr_db": 6,
            "sensing.calibrate_s": 0.2,
            "sensing.windows": 32,
            "search.enabled": True,
        }
        node = SimulatedNode(SMALL, STEADY, on)
        views = [node.step(silent=epoch % 3 > 0)[0].view for epoch in range(9)]
        return np.array([each[:6] for view in views if view for each in view.sightings], float)

    compiled, reference = both(sightings)
    assert len(reference) >= 3
    assert compiled == pytest.approx(reference, rel=1e-3, abs=0.11)


@pytest.mark.parametrize(
    ("bands", "rows", "probe"),
    [
        ([(3, 2)], [4], 0),
        ([(1, 5)], [4], 0),
        ([(8, 3)], [4], 0),
        ([(1, 2)], [5], 0),
        ([(1, 2)], [4, 3, 2], 0),
        ([(1, 2)], [4], 60),
        ([(1, 2)], [4], -1),
    ],
)
def test_a_tiling_that_does_not_fit_never_reaches_the_c(bands, rows, probe):
    with pytest.raises(ValueError, match="expected"):
        Scanner((4, 16), bands, rows, [np.array([probe])] * len(rows))

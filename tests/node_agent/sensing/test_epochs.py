import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandwatch.messages import Profile
from node_agent.sensing.epochs import EpochCutter
from sdr.source import Block

RATE_HZ, SIZE = 10_000, 200
PROFILE = Profile(rate_hz=RATE_HZ, window=20, windows=10, fading="slow", width_hz=RATE_HZ)
TODAY = 1_800_000_000 * RATE_HZ


def block(first, count, start_s=None, after_gap=False):
    """Each sample holds its own index."""
    iq = np.arange(first, first + count).repeat(2).reshape(-1, 2)
    return Block(iq, first / RATE_HZ if start_s is None else start_s, after_gap)


def cut(cutter, blocks):
    return [(epoch, iq[..., 0].ravel().copy()) for b in blocks for epoch, iq in cutter.push(b)]


@given(
    st.integers(0, 1000),
    st.lists(st.tuples(st.integers(1, 700), st.just(0) | st.integers(0, 900)), max_size=30),
)
def test_an_epoch_is_whole_and_on_time_or_dropped_and_counted(start, steps):
    first, blocks, runs = TODAY + start, [], [[TODAY + start] * 2]
    for count, lost in steps:
        if lost:
            first += lost
            runs.append([first, first])
        blocks.append(block(first, count, after_gap=lost > 0))
        first = runs[-1][1] = first + count
    cutter = EpochCutter(PROFILE)
    epochs = cut(cutter, blocks)
    for epoch, samples in epochs:
        assert (np.diff(samples) == 1).all()
        assert 0 <= samples[0] - epoch * SIZE <= 5
    numbers = [epoch for epoch, _ in epochs]
    assert numbers == sorted(set(numbers))
    assert {e for a, b in runs for e in range(-(-a // SIZE), (b - 5) // SIZE)} <= set(numbers)
    if numbers:
        assert cutter.dropped == numbers[-1] - numbers[0] + 1 - len(numbers)


@pytest.mark.parametrize("ppm", [-500, -100, 100, 500])
def test_a_crystal_error_costs_no_epoch(ppm):
    rate_hz, cutter = RATE_HZ * (1 + ppm / 1e6), EpochCutter(PROFILE)
    epochs = cut(cutter, (block(n, 333, n / rate_hz) for n in range(0, 999_000, 333)))
    assert [epoch for epoch, _ in epochs] == list(range(len(epochs)))
    assert len(epochs) > 4990
    for epoch, samples in epochs:
        assert (np.diff(samples) == 1).all()
        assert abs(samples[0] / rate_hz - PROFILE.start_s(epoch)) < 0.001


def moved(first, count, moved_s, after_gap=False):
    return Block(block(first, count).iq, first / RATE_HZ + moved_s, after_gap, moved_s)


@pytest.mark.parametrize("slew", [-0.083, 0.083])
@pytest.mark.parametrize("size", [64, 5000])
def test_a_slewed_clock_gives_each_epoch_once_and_drops_none(slew, size):
    cutter = EpochCutter(PROFILE)
    blocks = [moved(n, size, slew * n / RATE_HZ) for n in range(0, 200_000, size)]
    numbers = [epoch for epoch, _ in cut(cutter, blocks)]
    assert numbers == sorted(set(numbers))
    assert numbers[-1] == pytest.approx(1000 * (1 + slew), abs=4)
    assert len(numbers) >= 910
    assert cutter.dropped == 0


@pytest.mark.parametrize("step_s", [-3600, -0.1, 0.1, 86_400])
@pytest.mark.parametrize("lost", [0, 7])
def test_a_step_drops_nothing_and_hides_no_loss(step_s, lost):
    cutter = EpochCutter(PROFILE)
    cut(cutter, [moved(TODAY, 400, 0), moved(TODAY + 400 + lost * SIZE, 450, step_s, True)])
    assert cutter.dropped == lost


@pytest.mark.parametrize("step_s", [3e8, -3600])
def test_epochs_follow_a_clock_step(step_s):
    blocks = [block(TODAY, 400), block(TODAY + 400, 450, (TODAY + 400) / RATE_HZ + step_s, True)]
    starts_s = [PROFILE.start_s(e) - TODAY / RATE_HZ for e, _ in cut(EpochCutter(PROFILE), blocks)]
    assert starts_s == pytest.approx([0, 0.02, step_s + 0.04, step_s + 0.06], abs=1e-4)

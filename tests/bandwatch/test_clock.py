from types import SimpleNamespace

import pytest

from bandwatch.clock import Clock


def moved_s(*, rate=1.0, step_s=0.0, every_s=0.25):
    """How far a clock is seen to move in 1,000 s at this rate, with a step half way."""
    time = SimpleNamespace(up_s=0.0)
    clock = Clock(lambda: 1.8e9 + time.up_s * rate + step_s * (time.up_s > 500), lambda: time.up_s)
    while time.up_s < 1000:
        time.up_s += every_s
        now = clock.now()
    assert now.steady_s == pytest.approx(1.8e9 + 1000, abs=1.1)
    return now.moved_s


@pytest.mark.parametrize("step_s", [-86_400, -0.05, 0.05, 3e7])
def test_a_step_is_measured_to_the_millisecond(step_s):
    assert moved_s(step_s=step_s) == pytest.approx(step_s, abs=0.001)


@pytest.mark.parametrize("every_s", [0.01, 2])
def test_a_slew_adds_up_but_the_correction_of_a_crystal_does_not(every_s):
    assert moved_s(rate=0.92, every_s=every_s) == pytest.approx(-80, abs=1.1)
    assert moved_s(rate=1.0005, every_s=every_s) == 0

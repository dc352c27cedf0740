import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bandwatch.errors import Fault
from bandwatch.hopping import plan_hops
from node_agent.sensing.visits import VisitCutter
from tests.support.network import settings_of
from tests.support.tuner import T0, THREE_HOPS, Tuner

PLAN = plan_hops(settings_of(THREE_HOPS, {"bands": ["446M:446.05M:12.5k@60%"]}))


def labelled(first, count, centre_hz):
    """Each sample says when it was taken, and at which centre."""
    return np.stack([np.arange(first, first + count), np.full(count, centre_hz or 0)], axis=1)


def visit(radio, disturb=lambda count: None, plan=PLAN):
    """The cutter, and the slot of each visit, having checked that visit's samples."""
    cutter, slots = VisitCutter(plan, radio.retune), []
    for count, block in enumerate(radio.blocks()):
        if isinstance(block, Fault):
            cutter.avoid(block)
        elif found := cutter.push(block):
            hop, (first, centre_hz) = plan.hops[found[0]], found[2].reshape(-1, 2).T
            assert (centre_hz == hop.centre_hz).all()
            assert (np.diff(first) == 1).all()
            start_s = hop.profile.start_s(found[1])
            assert first[0] / 256e3 + block.moved_s == pytest.approx(start_s, abs=6e-4, rel=0)
            slots.append(int(start_s / plan.slot_s))
        disturb(count)
    return cutter, np.array(slots)


def test_a_prompt_radio_misses_no_slot():
    cutter, slots = visit(Tuner(labelled, 2))
    assert len(slots) >= 48
    assert (np.diff(slots) == 1).all()
    assert (cutter.dropped, cutter.problem(1)) == (0, None)


@settings(max_examples=40)
@given(
    st.lists(st.floats(0, 0.13), min_size=1, max_size=5),
    st.integers(300, 9000),
    st.dictionaries(st.integers(0, 150), st.floats(0, 0.1), max_size=5),
)
def test_a_visit_is_wholly_clean_or_dropped_and_counted(lates_s, block, losses_s):
    radio = Tuner(labelled, 1.5, late_s=itertools.cycle(lates_s).__next__, block=block)
    cutter, slots = visit(radio, lambda count: count in losses_s and radio.lose(losses_s[count]))
    assert (np.diff(slots) > 0).all()
    # Every slot up to the one that it is waiting for is one or the other.
    first = np.ceil((T0 + block / 256e3) / PLAN.slot_s)
    assert len(slots) + cutter.dropped == cutter._slot - first


def test_a_radio_that_keeps_missing_its_slots_is_told_how_long_to_settle():
    cutter, _ = visit(Tuner(labelled, 2, late_s=lambda: 0.13))
    fault = cutter.problem(4)
    assert fault.code == "slow_retune"
    longer = {"hopping.settle_s": fault.fix.split()[2]}
    plan = plan_hops(settings_of(THREE_HOPS, longer))
    cutter, slots = visit(Tuner(labelled, 4, late_s=lambda: 0.13), plan=plan)
    assert len(slots) > 10
    assert (cutter.dropped, cutter.problem(1)) == (0, None)


@pytest.mark.parametrize("step_s", [3600.013, -3600.013, 0.3, -0.3])
def test_after_a_clock_step_it_follows_the_new_time_and_counts_no_loss(step_s):
    radio = Tuner(labelled, 2)

    def step(count):
        if count == 100:
            radio.moved_s, radio.gap = step_s, True

    cutter, slots = visit(radio, step)
    assert len(slots) >= 46
    assert (slots[-1] + 2) * PLAN.slot_s == pytest.approx(T0 + 2 + step_s, abs=0.05, rel=0)
    assert (cutter.dropped, cutter.problem(1)) == (0, None)


def test_a_centre_that_the_radio_cannot_lock_on_does_not_hold_up_the_others():
    plan, radio = plan_hops(settings_of(THREE_HOPS)), Tuner(labelled, 6)
    radio.no_lock_hz = plan.hops[1].centre_hz
    cutter, slots = visit(radio, plan=plan)
    first, second, third = np.bincount(slots % 3)
    assert second == 0
    assert min(first, third) >= 45
    assert cutter.problem(4).cause == "no lock"

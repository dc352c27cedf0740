"""The times of a hopping channel's epochs."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from bandwatch.visits import Visits
from tests.fusion_host.rig import PROFILE


def hopping(slot_s, cycle, slots):
    visits = Visits(schedule="a", slot_s=slot_s, cycle=cycle, slots=tuple(sorted(slots)))
    return PROFILE.model_copy(update={"visits": visits})


def test_an_epoch_fills_the_end_of_its_slot():
    profile = hopping(0.75, 5, [1, 3])
    assert [profile.start_s(epoch) for epoch in range(4)] == [1.0, 2.5, 4.75, 6.25]
    assert [profile.end_s(epoch) for epoch in range(4)] == [1.5, 3.0, 5.25, 6.75]
    assert (profile.revisit_s, profile.visits.mean_s) == (2.25, 1.875)


@settings(derandomize=True, deadline=None)
@given(
    st.floats(0.5, 3),
    st.sets(st.integers(0, 39), min_size=1, max_size=8),
    st.integers(0, 2_000_000_000),
)
def test_times_and_epochs_map_onto_each_other(slot_s, slots, time_s):
    odd = PROFILE.model_copy(update={"windows": 17})
    for profile in (hopping(slot_s, 40, slots), odd):
        epoch = profile.epoch_at(time_s)
        assert profile.start_s(epoch) - 1e-5 <= time_s < profile.start_s(epoch + 1)
        assert profile.epoch_at(profile.start_s(epoch)) == epoch
        assert profile.first_epoch_from(profile.start_s(epoch)) == epoch
        assert profile.first_epoch_from(profile.end_s(epoch) - 0.1) == epoch + 1


@pytest.mark.parametrize("slots", [(), (-1,), (4,), (2, 1), (1, 1)])
def test_slots_rise_within_their_cycle(slots):
    with pytest.raises(ValidationError):
        Visits(schedule="a", slot_s=1, cycle=4, slots=slots)

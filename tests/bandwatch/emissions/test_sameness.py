import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandwatch.emissions.sameness import Shape, same_transmission, unlikeness

TOGETHER, AT_ONCE, AFTER_A_PAUSE = -1, 0, 1
VOICE = Shape(0, 10e3, 100.0)

shapes = st.builds(
    lambda low, width, power, rough: Shape(low, low + width, power, rough),
    st.integers(-1000, 1000),
    st.integers(1, 1000),
    st.floats(1e-3, 1e9),
    st.booleans(),
)


@pytest.mark.parametrize(
    ("other", "gaps"),
    [
        (VOICE, {TOGETHER, AT_ONCE, AFTER_A_PAUSE}),
        (Shape(12.5e3, 22.5e3, 100.0), set()),
        (Shape(8e3, 18e3, 100.0), set()),
        (Shape(4.5e3, 5.5e3, 100.0), {AT_ONCE}),
        (Shape(0, 10e3, 1.0), {AT_ONCE}),
        (Shape(-200e3, 200e3, 4000.0), set()),
        (Shape(3e3, 6e3, 30.0, rough=True), {TOGETHER, AT_ONCE, AFTER_A_PAUSE}),
    ],
    ids=["itself", "a neighbour", "an overlap", "its carrier", "a fade", "a wide one", "a scrap"],
)
def test_what_goes_on_from_a_voice_channel(other, gaps):
    assert {gap for gap in (-1, 0, 1) if same_transmission(VOICE, other, gap)} == gaps


def test_an_error_of_frequency_is_allowed_for():
    moved = Shape(20e3, 30e3, 100.0)
    assert not same_transmission(VOICE, moved, TOGETHER, error=10e3)
    assert same_transmission(VOICE, moved, TOGETHER, error=20e3)


@given(shapes, shapes, st.sampled_from([-1, 0, 1]))
def test_the_order_does_not_matter_and_boxes_apart_are_two(one, other, gap):
    same = same_transmission(one, other, gap)
    assert same == same_transmission(other, one, gap)
    assert not (same and (one.high < other.low or other.high < one.low))
    assert same_transmission(one, one, gap)
    assert unlikeness(one, other) == unlikeness(other, one) >= unlikeness(one, one) == 0

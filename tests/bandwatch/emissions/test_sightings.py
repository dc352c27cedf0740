"""A view is small, and is checked strictly."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from bandwatch.emissions.sightings import MAX_VIEW_BYTES, Sighting, View

SPAN = {"centre_hz": 433.92e6, "low_hz": -125_000, "high_hz": 125_000}
GOOD = [0.1, 0.02, 30_000, 2000, 5.0, 9.0, False]

sightings = st.builds(
    Sighting,
    st.floats(-1, 1),
    st.floats(1e-6, 1),
    st.integers(-125_000, 125_000),
    st.integers(1, 250_000),
    st.floats(-200, 200),
    st.floats(-0.6, 300),
    st.booleans(),
)


@given(st.lists(sightings, max_size=50))
def test_a_view_keeps_the_first_sightings_that_fit_and_counts_the_rest(found):
    view = View(**SPAN).filled(found)
    text = view.model_dump_json()
    assert len(text) <= MAX_VIEW_BYTES
    assert View.model_validate_json(text) == view
    assert list(view.sightings) == found[: len(found) - view.omitted]
    assert not view.omitted or len(text) > MAX_VIEW_BYTES - 150 or len(view.sightings) == 32


def changed(index, value):
    return {"sightings": [[*GOOD[:index], value, *GOOD[index + 1 :]]]}


@pytest.mark.parametrize(
    "change",
    [
        changed(0, float("nan")),
        changed(1, -1.0),
        changed(1, 0.0),
        changed(2, 125_001),
        changed(2, "30000"),
        changed(3, 0),
        changed(3, 250_001),
        changed(4, float("inf")),
        changed(5, 301.0),
        changed(5, -1.0),
        changed(6, 1),
        {"sightings": [GOOD[:4]]},
        {"sightings": [GOOD] * 33},
        {"high_hz": -125_000},
        {"centre_hz": -1.0},
        {"omitted": -1},
    ],
)
def test_a_bad_view_is_refused(change):
    assert View.model_validate_json(json.dumps({**SPAN, "sightings": [GOOD], "later": 1}))
    with pytest.raises(ValidationError):
        View.model_validate_json(json.dumps(SPAN | change))

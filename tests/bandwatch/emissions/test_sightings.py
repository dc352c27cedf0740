"""A view has a stated size, and is checked strictly."""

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


@given(st.lists(sightings, max_size=50), st.integers(1, 30))
def test_a_view_keeps_the_first_sightings_and_counts_the_rest(some, repeats):
    found = some * repeats
    view = View(**SPAN, omitted=3).filled(found, dict.fromkeys(range(0, len(found), 2), 0.25))
    assert View.model_validate_json(view.model_dump_json()) == view
    assert list(view.sightings) == found[:512]
    assert view.omitted == 3 + len(found[512:])
    assert list(view.duties or ()) == list(range(0, len(view.sightings), 2))


def test_the_longest_view_is_within_its_stated_size():
    tiny = 1.2345678901234567e-300
    longest = Sighting(-tiny, tiny, -(10**9), 10**9, -tiny, -tiny)
    span = View(centre_hz=tiny, low_hz=-(10**9), high_hz=10**9, bins=2**24, omitted=10**6)
    view = span.filled([longest] * 513, dict.fromkeys(range(513), tiny))
    assert len(view.model_dump_json()) <= MAX_VIEW_BYTES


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
        {"sightings": [GOOD] * 513},
        {"sightings": [GOOD], "duties": {"1": 0.5}},
        {"sightings": [GOOD], "duties": {"-1": 0.5}},
        {"sightings": [GOOD], "duties": {"0": 1.5}},
        {"high_hz": -125_000},
        {"centre_hz": -1.0},
        {"omitted": -1},
    ],
)
def test_a_bad_view_is_refused(change):
    assert View.model_validate_json(json.dumps({**SPAN, "sightings": [GOOD], "later": 1}))
    with pytest.raises(ValidationError):
        View.model_validate_json(json.dumps(SPAN | change))

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from bandwatch.channels import place_channels
from bandwatch.errors import InputError
from bandwatch.hopping import plan_hops
from bandwatch.settings import load_settings
from node_agent.noise.bins import Bins

ISM, PMR, SRD = "433.05M:434.79M:25k", "446M:446.2M:12.5k", "863M:870M:100k"


def plan_of(**tables):
    return plan_hops(load_settings(None, {k.replace("__", "."): v for k, v in tables.items()}))


def test_channels_that_fit_stay_at_the_set_centre():
    given = load_settings(None, {"channels": ["0:200k", "434.9M:25k"]})
    (hop,) = plan_hops(given).hops
    assert (hop.centre_hz, hop.channels) == (433.92e6, place_channels(given, 2.048e6, 433.92e6))
    assert hop.profile.visits is None


def test_channels_that_fit_one_capture_elsewhere_move_the_centre_and_do_not_hop():
    plan = plan_of(bands=[PMR])
    assert not plan.hopping
    assert plan.hops[0].profile.visits is None
    assert [c.name for c in plan.channels[::15]] == ["446.00625M:12.5k", "446.19375M:12.5k"]


def test_a_band_that_suits_the_set_centre_stays_there():
    assert plan_of(bands=[PMR], radio__centre_hz="445.7M").hops[0].centre_hz == 445.7e6
    assert plan_of(bands=[PMR], radio__centre_hz="446.1M").hops[0].centre_hz != 446.1e6


BANDS = st.lists(
    st.tuples(st.integers(0, 3000), st.integers(1, 90), st.sampled_from([8333, 12500, 25e3, 2e5])),
    min_size=1,
    max_size=3,
)


@seed(15)
@settings(max_examples=25, deadline=None, database=None)
@given(BANDS, st.sampled_from([1.024e6, 2.048e6, 2.4e6]))
def test_every_channel_is_off_dc_and_the_roll_off_with_guard_to_spare(bands, rate_hz):
    start_hz, tables = 144e6, []
    for gap_khz, count, raster_hz in bands:
        start_hz += gap_khz * 1e3
        stop_hz = start_hz + count * raster_hz
        tables.append({"start_hz": start_hz, "stop_hz": stop_hz, "raster_hz": raster_hz})
        start_hz = stop_hz
    plan = plan_of(bands=tables, radio__rate_hz=rate_hz)
    assert len({c.name for c in plan.channels}) == len(plan.channels) == sum(b[1] for b in bands)
    for hop in plan.hops:
        for channel in hop.channels:
            assert hop.centre_hz + channel.offset_hz == channel.profile.frequency_hz
            half_hz = channel.profile.width_hz / 2
            assert half_hz + 0.005 * rate_hz <= abs(channel.offset_hz) <= 0.4 * rate_hz - half_hz
        assert Bins(hop.channels).free.mean() > 0.28


def test_a_covered_band_takes_about_half_of_each_capture():
    plan = plan_of(bands=["400M:425M:25k"])
    assert len(plan.channels) == 1000
    assert 25e6 / len(plan.hops) > 0.5 * 2.048e6


def test_shares_are_kept_and_spread_evenly():
    plan = plan_of(bands=[ISM, f"{PMR}@50%", SRD])
    (pmr,) = [i for i, hop in enumerate(plan.hops) if 445e6 < hop.centre_hz < 447e6]
    counts = Counter(plan.cycle)
    assert counts.pop(pmr) / len(plan.cycle) == 0.5
    assert set(counts.values()) == {1}
    assert plan.hops[pmr].profile.revisit_s == 2 * plan.slot_s


def test_each_slot_holds_one_visit_after_its_settling_time():
    plan = plan_of(bands=[f"{ISM}@30%", f"{PMR}@20%", SRD], hopping__settle_s="100ms")
    starts_s = sorted(
        hop.profile.start_s(visit)
        for index, hop in enumerate(plan.hops)
        for visit in range(2 * plan.cycle.count(index))
    )
    assert starts_s == pytest.approx(0.1 + 0.6 * np.arange(2 * len(plan.cycle)))


def test_only_what_nodes_must_share_changes_the_schedule():
    def schedule(**tables):
        return plan_of(**{"bands": [ISM, f"{PMR}@40%"], **tables}).hops[0].profile.visits.schedule

    own = {"radio__ppm": 40, "radio__gain_db": 9, "node__id": "b", "radio__centre_hz": "100M"}
    assert schedule(**own) == schedule() == schedule(bands=[f"pmr={PMR}@0.4", ISM])
    others = [{"hopping__settle_s": 0.3}, {"bands": [ISM, PMR]}, {"channels": ["868.3M:200k"]}]
    assert len({schedule(), *(schedule(**other) for other in others)}) == 4


def test_the_schedule_is_the_same_in_every_release():
    plan = plan_of(bands=[ISM, f"{PMR}@40%"], channels=["868.3M:200k"])
    assert [hop.centre_hz for hop in plan.hops] == [433.84e6, 434.25e6, 867.89e6, 446.51e6]
    assert plan.hops[0].profile.visits.schedule == "2c039539"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"bands": ["24M:1.7G:25k"]}, "^the bands and channels come to 67,040 channels"),
        ({"bands": ["24M:1G:1M"]}, "976 hops, over the limit of 256"),
        ({"bands": [f"{ISM}@60%", f"{PMR}@50%"]}, "add up to 110%"),
        ({"bands": [f"{ISM}@100%", PMR]}, "no time for the other"),
        ({"bands": [f"{PMR}@99%", SRD]}, "more even"),
        ({"bands": [PMR, PMR, SRD]}, "two channels are called"),
        ({"bands": ["446.2M:446M:12.5k"]}, "--band|lower edge first"),
        ({"bands": ["446:446.2:12.5k"]}, "did you mean 446M"),
        ({"bands": ["446M:446.2M"]}, "START:STOP:RASTER"),
        ({"bands": ["446M:446.01M:1k"]}, "raise --window"),
        ({"channels": ["868M:3M"]}, "wider than a capture"),
        ({"channels": ["1.5M:20k", "868M:20k"]}, "offset counts from the tuned centre"),
    ],
)
def test_a_plan_past_the_limits_is_refused_with_the_cause(tables, message):
    with pytest.raises(InputError, match=message):
        plan_of(**tables)

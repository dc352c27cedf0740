"""A channel's events and occupancy beside its neighbours, and under a busy region."""

import numpy as np
import pytest
from scipy.stats import binom

from bandwatch.emissions.sightings import Sighting, View
from bandwatch.messages import Health
from bandwatch_tools.occupancy import occupancy
from tests.bandwatch.history.scripted import span, stored
from tests.bandwatch.history.test_emissions import CENTRE_HZ, NARROW, emissions, start
from tests.fusion_host.rig import E0, end_s, report
from tests.support.invoke import invoke
from tests.support.needs import public_data
from tests.support.searching import burst, noise, put

CALLS = {"low": (37.5e3, 3.1, 5.2), "middle": (50e3, 4.8, 7.1), "high": (62.5e3, 6.8, 9.3)}
"""Each channel's offset, and when it is in use."""
SPAN = View(centre_hz=CENTRE_HZ, low_hz=-3200, high_hz=3200)
NEIGHBOUR = Sighting(0.0, 0.5, 1800, 700, 30.0, 90.0)
"""It ends half a bin from `NARROW`, which is eight bins wide."""


@pytest.mark.parametrize("snrs_db", [(10, 10, 10), (35, 35, 35), (35, 10, 35), (10, 35, 20)])
@pytest.mark.parametrize("rate_hz", [256_000, pytest.param(2_048_000, marks=pytest.mark.slow)])
def test_adjacent_channels_each_have_their_own_event_and_occupancy(tmp_path, rate_hz, snrs_db):
    rng, db, flags = np.random.default_rng(0), tmp_path / "log.db", []
    samples = noise(rng, 12, rate_hz)
    for (name, (offset_hz, on_s, off_s)), snr_db in zip(CALLS.items(), snrs_db, strict=True):
        call = burst(rng, off_s - on_s, offset_hz, 10e3, rate_hz)
        put(samples, on_s, call, snr_db, 10e3 / rate_hz, rate_hz)
        flags += ["--channel", f"{name}={offset_hz}:12.5k"]
    (samples / 1000).tofile(path := tmp_path / f"a_433.92M_{rate_hz // 1000}k.cf32")
    epoch_s = invoke("replay", path, *flags, "--db", db)[0]["duration_s"]
    path.unlink()

    assert [(e.offset_hz, e.start_s, e.end_s) for e in emissions(db)] == [
        (pytest.approx(hz, abs=1000), pytest.approx(on_s, abs=0.01), pytest.approx(off_s, abs=0.01))
        for hz, on_s, off_s in CALLS.values()
    ]
    events = invoke("log", "--db", db, "--events")
    assert [(e["channel"], (e["start_s"], e["end_s"])) for e in events] == [
        (name, pytest.approx(times_s, abs=epoch_s)) for name, (_, *times_s) in CALLS.items()
    ]
    rows = {row["name"]: row for row in invoke("occupancy", "--db", db, "--by", "all")}
    for name, (_, on_s, off_s) in CALLS.items():
        # A false alarm counts as a whole epoch, and their expected number is subtracted.
        idle = round((12 - off_s + on_s) / epoch_s)
        least, most = np.array(binom.interval(0.99, idle, 0.01)) - 0.01 * idle
        extra_s = rows[name]["occupancy"] * rows[name]["observed_s"] - (off_s - on_s)
        assert least <= extra_s / epoch_s <= most
        assert rows[name]["observed_s"] == pytest.approx(12, abs=epoch_s)


def test_a_call_that_fills_most_of_a_recording_starts_an_event_at_its_true_times(tmp_path):
    db, recording = tmp_path / "log.db", public_data("air/digital-voice.wav")
    epoch_s = invoke("replay", recording, "--db", db)[0]["duration_s"]
    call, again = emissions(db)
    assert not call.standing
    assert (call.start_s, call.end_s) == pytest.approx((0.85, 11.47), abs=0.05)
    # The next call follows too soon for the event to end.
    (event,) = stored(db)
    assert (event.start_s, event.end_s) == pytest.approx((0.85, 11.8), abs=epoch_s)
    assert again.start_s == pytest.approx(11.68, abs=0.05)


def heard(epoch, sightings, snr_db, duties=None, **more):
    """From epoch 10 to 19 the node sights these, and its channel is so strong, or else swamped."""
    fields = {"llr": 0.0, "view": SPAN}
    if 10 <= epoch < 20:
        fields = {"llr": 500.0, "health": Health(snr_db=snr_db)}
        fields = {"status": "swamped"} if snr_db is None else fields
        fields["view"] = SPAN.filled(sightings, duties)
    return report("a", E0 + epoch, sensing=NARROW, **fields, **more)


def use(db):
    """The seconds in use and observed, and the events."""
    (row,) = occupancy(db, by="all")
    return round(row.occupancy * row.observed_s, 2), row.observed_s, [span(e) for e in stored(db)]


def play(db, *scene, **fusion):
    with start(db, **fusion) as host:
        for epoch in range(70):
            host.feed(end_s(E0 + epoch), heard(epoch, *scene))
    return use(db)


# Thirty idle seconds should have held 0.3 s of false alarms.
IN_USE, FREE = (4.7, 35, [(10, 20, "released")]), (0, 35, [])
LINE = Sighting(0.0, 0.5, 1000, 100, 10.0, 90.0, standing=True)


@pytest.mark.parametrize(
    ("sightings", "snr_db", "expected"),
    [
        ([NEIGHBOUR], 10.0, FREE),
        ([NEIGHBOUR], None, FREE),
        ([NEIGHBOUR], 25.0, IN_USE),
        ([NEIGHBOUR._replace(offset_hz=2000)], 10.0, IN_USE),
        ([NEIGHBOUR, LINE], 10.0, IN_USE),
        ([], None, (0, 30, [])),
    ],
    ids=["leakage", "swamped", "too strong", "too far", "a line of its own", "no neighbour"],
)
def test_only_what_a_neighbour_explains_is_discounted(tmp_path, sightings, snr_db, expected):
    assert play(tmp_path / "log.db", sightings, snr_db) == expected


def test_a_count_of_decisions_discounts_nothing(tmp_path):
    assert play(tmp_path / "log.db", [NEIGHBOUR], 10.0, confirm_epochs=4) == (0, 35, IN_USE[2])


@pytest.mark.parametrize(("snr_db", "expected"), [(10.0, FREE), (25.0, IN_USE)])
def test_a_backfill_discounts_the_same(tmp_path, snr_db, expected):
    db = tmp_path / "log.db"
    for epochs in range(8), range(22, 70):
        with start(db, epochs.start, backfill_wait_s=5) as host:
            for epoch in epochs:
                missed = range(8, 22) if epoch == 22 else ()
                resent = [heard(each, [NEIGHBOUR], snr_db, resent=True) for each in missed]
                host.feed(end_s(E0 + epoch), heard(epoch, [], 0.0))
                host.feed(end_s(E0 + epoch), *resent)
    assert use(db) == expected


@pytest.mark.parametrize(
    ("bursts", "used_s"), [([], 1.0), ([Sighting(0.1, 0.1, 1000, 100, 40.0, 200.0)], 1.8)]
)
def test_a_busy_region_counts_by_its_duty_cycle(tmp_path, bursts, used_s):
    db, region = tmp_path / "log.db", Sighting(0.0, 0.5, 0, 6000, 10.0, 90.0)
    assert play(db, [region, *bursts], 3.0, {0: 0.2}) == (used_s, *IN_USE[1:])
    assert [(e.duration_s, e.duty) for e in emissions(db) if e.duty] == [(5, 0.2)]

"""Emissions in the log: from views in reports, across outages and restarts, and into events."""

import pytest

from bandwatch.emissions.sightings import Sighting, View
from bandwatch.history.log import Log, LogReader, Query
from bandwatch.history.log.emissions import EmissionTable
from bandwatch.history.log.retention import prune
from bandwatch.messages import Emission
from tests.bandwatch.history.scripted import span, stored
from tests.fusion_host.rig import E0, PROFILE, T0, Core, end_s, report, settings
from tests.support.command import wait_until

CENTRE_HZ = 433_000_000
NARROW = PROFILE.model_copy(update={"width_hz": 800.0, "frequency_hz": CENTRE_HZ + 1000.0})
OTHER = NARROW.model_copy(update={"frequency_hz": CENTRE_HZ - 2000.0})
BURST = Sighting(0.1, 0.05, 1000, 200, 12.0, 30.0)
CARRIER = Sighting(0.0, 0.5, 1000, 100, 12.0, 30.0)
RETOLD = {
    10: [Sighting(0.45, 0.05, hz, 100, 12.0, 30.0) for hz in (700, 1300)],
    11: [Sighting(-0.08, 0.58, 1000, 700, 12.0, 60.0)],
    12: [Sighting(0.0, 0.5, 1000, 700, 12.0, 60.0)],
}
"""Two tones at the end of one epoch, which the next shows to be one transmission."""


def reports(epoch, sightings=(), nodes="ab", duties=None, **more):
    """Nothing passes the threshold. The views ride on the channel that the emissions are not in."""
    view = View(centre_hz=CENTRE_HZ, low_hz=-3200, high_hz=3200).filled(sightings, duties)
    for node in nodes:
        yield report(node, E0 + epoch, 0.0, "other", OTHER, view=view, **more)
        yield report(node, E0 + epoch, 0.0, "ch", NARROW, **more)


def play(host, epochs, on=(), sighting=BURST):
    news = []
    for epoch in epochs:
        host.feed(end_s(E0 + epoch), *reports(epoch, [sighting] * (epoch in on)))
        news += host.fusion.emissions
    return news


def emissions(db, **query):
    with LogReader(db) as log:
        return list(log.emissions(Query(**query), overlapping=True))


@pytest.fixture
def db(tmp_path):
    return tmp_path / "log.db"


def start(db, epoch=0, **fusion):
    host = Core(db, end_s(E0 + epoch), **fusion)
    for profile in (NARROW, OTHER):
        wait_until(lambda profile=profile: host.thresholds.ready(profile), "the threshold")
    return host


def test_a_burst_is_stored_told_and_starts_an_event_in_its_own_channel_only(db):
    with start(db) as host:
        news = play(host, range(30), on={10})
    (emission,) = emissions(db)
    assert news[-1] == emission and emission.ended
    assert (emission.start_s - T0, emission.duration_s) == pytest.approx((5.1, 0.05), abs=1e-3)
    assert (emission.centre_hz, emission.node_snr_db) == (433_001_000, {"a": 12, "b": 12})
    assert [(e.channel, span(e)) for e in stored(db)] == [("ch", (10, 11, "released"))]
    assert (emissions(db, channel="ch"), emissions(db, channel="other")) == ([emission], [])


def test_a_long_emission_is_told_twice_and_holds_its_event_open(db):
    with start(db) as host:
        news = play(host, range(80), on=range(10, 60), sighting=CARRIER)
    assert [(e.id, e.ended) for e in news] == [(1, False), (1, True)]
    assert [e.duration_s for e in emissions(db, since_s=T0 + 25)] == [25]
    assert [span(event) for event in stored(db)] == [(10, 60, "released")]


@pytest.mark.parametrize(("on", "sighting"), [({15}, BURST), (range(8, 24), CARRIER)])
def test_an_outage_is_backfilled_with_its_emissions_and_their_events(db, on, sighting):
    with start(db) as host:
        play(host, range(10), on, sighting)
    with start(db, 20, backfill_wait_s=5) as host:
        missed = [r for e in range(10, 20) for r in reports(e, [sighting] * (e in on), resent=True)]
        play(host, [20], on, sighting)
        host.feed(end_s(E0 + 20), *missed)
        play(host, range(21, 70), on, sighting)
    found = emissions(db)
    assert found[0].backfilled and found[0].start_s - T0 == pytest.approx(min(on) / 2, abs=0.11)
    assert max(e.end_s for e in found) - T0 == pytest.approx(max(on) / 2 + 0.3, abs=0.21)
    assert len(found) == 1
    assert [span(event) for event in stored(db)] == [(min(on), max(on) + 1, "released")]


def test_a_standing_line_stays_one_across_a_restart_and_starts_no_event(db):
    line = CARRIER._replace(standing=True)
    for first in (0, 30):
        with start(db, first) as host:
            play(host, range(first, first + 20), range(100), line)
            assert [e.standing for e in host.snapshot(T0).emissions] == [True]
    assert [(e.start_s, e.duration_s) for e in emissions(db)] == [(T0, 25)]
    assert not stored(db)


def fill(log, count, every_s):
    with log.transaction():
        for n in range(count):
            box = {"start_s": T0 + n // 3 * every_s, "duration_s": 1, "offset_hz": n, "width_hz": 1}
            heard = {"snr_db": 0, "nodes": 1, "node_snr_db": {"a": 0}, "false_per_day": 0}
            emission = Emission(
                id=n + 1, centre_hz=None, standing=False, ended=True, **box, **heard
            )
            EmissionTable(log.db).put(emission)


def test_pages_join_up_and_a_crowded_band_keeps_to_its_share_of_the_log(db):
    with Log(db) as log, LogReader(db) as reader:
        fill(log, 2000, 0.01)
        assert [e.id for e in reader.emissions(Query())] == list(range(1, 2001))
        assert [e.id for e in reader.emissions(Query(), newest_first=True)] == list(
            range(2000, 0, -1)
        )
        while prune(log, settings(max_db_mb=1).fusion, T0):
            pass
        assert [e.id for e in reader.emissions(Query())] == list(range(751, 2001))


def test_a_log_of_version_4_is_read_as_it_is_and_takes_a_duty_once_upgraded(db):
    with Log(db) as log:
        fill(log, 1, 0)
        log.db.executescript("ALTER TABLE emissions DROP COLUMN duty; PRAGMA user_version = 4")
    (old,) = emissions(db)
    assert old.duty is None
    with Log(db) as log, log.transaction():
        EmissionTable(log.db).put(old.model_copy(update={"id": 2, "duty": 0.25}))
    assert [e.duty for e in emissions(db)] == [None, 0.25]


def test_emissions_go_with_the_decisions_of_their_time(db):
    with start(db) as host:
        play(host, range(100), on={10, 90})
        while prune(host.log, settings(keep_days=20 / 86_400).fusion, end_s(E0 + 100)):
            pass
    assert [round(e.start_s - T0) for e in emissions(db)] == [45]


def hear(host, epochs, heard, nodes="a", **more):
    """`heard` gives some epochs' sightings. Returns what was published."""
    news = []
    for epoch in epochs:
        host.feed(end_s(E0 + epoch), *reports(epoch, heard.get(epoch, ()), nodes, **more))
        news += host.fusion.emissions
    return news


def test_parts_leave_the_log_and_the_whole_names_them_to_its_end(db):
    with start(db) as host:
        news = hear(host, range(12), RETOLD)
        assert [e.id for e in host.snapshot(T0).emissions] == [news[-1].id]
        news += hear(host, range(12, 30), RETOLD)
    (whole,) = emissions(db)
    assert (whole.start_s - T0, whole.end_s - T0) == pytest.approx((5.42, 6.5), abs=1e-3)
    (part_id,) = {1, 2} - {whole.id}
    told = [(e.id, e.replaces, e.ended) for e in news]
    assert told[2:] == [(whole.id, (part_id,), False), (whole.id, (part_id,), True)]
    assert news[-1] == whole
    assert [span(event) for event in stored(db)] == [(10, 13, "released")]


def test_subscribers_learn_of_more_parts_than_one_message_names(db):
    parts = [Sighting(0.45, 0.05, 40 * n - 3000, 5, 12.0, 30.0) for n in range(150)]
    with start(db) as host:
        news = hear(host, range(20), {10: parts, 11: [Sighting(-0.06, 0.3, 0, 6200, 12.0, 90.0)]})
    (whole,) = emissions(db)
    assert {old_id for e in news for old_id in e.replaces} == set(range(1, 151)) - {whole.id}
    assert max(len(e.replaces) for e in news) == 100


def test_a_standing_neighbour_does_not_go_on_a_line_from_before_a_restart(db):
    for first, offset_hz in (0, 1000), (30, 1600):
        with start(db, first) as host:
            line = Sighting(0.0, 0.5, offset_hz, 640, 20.0, 90.0, standing=True)
            play(host, range(first, first + 20), range(100), line)
    assert [(e.offset_hz, e.duration_s) for e in emissions(db)] == [(1000, 10), (1600, 10)]


@pytest.mark.parametrize(
    "second",
    [
        Sighting(0.15, 0.2, 1600, 640, 20.0, 90.0),
        Sighting(0.235, 0.1, 1000, 2400, 14.0, 90.0),
        Sighting(0.245, 0.1, 1000, 640, 20.0, 90.0),
    ],
    ids=["adjacent", "wider", "repeated"],
)
def test_a_backfill_keeps_apart_what_is_apart_live(db, second):
    both = [Sighting(0.1, 0.1, 1000, 640, 20.0, 90.0), second]
    with start(db) as host:
        hear(host, range(10), {5: both})
    with start(db, 20, backfill_wait_s=5) as host:
        hear(host, [20], {})
        missed = [r for e in range(10, 20) for r in reports(e, both * (e == 15), "a", resent=True)]
        host.feed(end_s(E0 + 20), *missed)
        hear(host, range(21, 70), {})
    boxes = [(e.offset_hz, e.width_hz, e.backfilled) for e in emissions(db)]
    assert boxes == [(s.offset_hz, s.width_hz, past) for past in (False, True) for s in both]

"""A host whose nodes hop: batches in, and a history that counts only the time observed."""

import json

import pytest

from bandwatch.batch import Batch
from bandwatch.emissions.sightings import Sighting, View
from bandwatch.link.topics import encode
from bandwatch.messages import Health, Heartbeat
from bandwatch.settings import load_settings
from bandwatch.visits import Visits
from fusion_host.intake.parsing import parse_batch
from fusion_host.intake.requirements import Requirements
from tests.bandwatch.history.scripted import stored
from tests.bandwatch.history.test_emissions import emissions
from tests.fusion_host.rig import PROFILE, Core, logged, message, report

SLOT_S, HOPS = 0.75, 40
FIRST = 60_000_000
START_S = FIRST * HOPS * SLOT_S


def profile(hop, schedule="a"):
    visits = Visits(schedule=schedule, slot_s=SLOT_S, cycle=HOPS, slots=(hop,))
    return PROFILE.model_copy(update={"visits": visits, "frequency_hz": 433e6 + 4000 * hop})


def batch(node, hop, cycle, llr=0.0, sightings=(), channels=2, schedule="a", **more):
    view = View(centre_hz=433e6 + 4000 * hop, low_hz=-3200, high_hz=3200, sightings=sightings)
    reports = [
        report(node, FIRST + cycle, llr, f"{hop}.{n}", profile(hop, schedule), **more)
        for n in range(channels)
    ]
    return Batch.of([reports[0].model_copy(update={"view": view}), *reports[1:]])


def play(host, cycles, make, nodes="ab", hops=(0, 1)):
    """`make(node, hop, cycle)` gives a batch or nothing."""
    for cycle in cycles:
        for slot in range(HOPS):
            now_s = START_S + (cycle * HOPS + slot + 1) * SLOT_S
            beats = [
                Heartbeat(node=node, sent_s=now_s, more_channels=4, unsent_s={}) for node in nodes
            ]
            sent = [make(node, slot, cycle) for node in nodes if slot in hops]
            host.feed(now_s, *beats, *filter(None, sent))


@pytest.fixture
def host(tmp_path):
    with Core(tmp_path / "log.db", START_S) as core:
        yield core


def test_a_batch_gives_back_its_reports_in_a_third_of_their_bytes():
    health = Health(noise_dbfs=-41.25, snr_db=-12.5, clipped=0.01)
    reports = [
        report("a", 7, None, f"ch{n}", profile(0).model_copy(update=own), health=health)
        for n in range(64)
        for own in [{"frequency_hz": 433e6 + n, "width_hz": 100.0 + n}]
    ]
    payload = encode(Batch.of(reports))
    assert Batch.model_validate_json(payload).reports() == reports
    assert len(payload) < sum(len(encode(each)) for each in reports) / 3


def test_time_spent_elsewhere_is_neither_idle_nor_unknown(host):
    play(host, range(5), lambda *at: None if at[1:] == (1, 2) else batch(*at))
    rows = [d for d, _ in logged(host.log.path, channel="1.1")]
    assert [d.state for d in rows] == ["idle", "idle", "unknown", "idle", "idle"]
    assert [d.start_s - START_S for d in rows] == [1 + 30 * cycle for cycle in range(5)]
    assert {d.duration_s for d in rows} == {0.5} and rows[-1].nodes == 2
    assert host.snapshot(START_S + 150).deciding == {"0.0", "0.1", "1.0", "1.1"}


def test_an_event_goes_on_across_visits(host):
    play(host, range(12), lambda node, hop, cycle: batch(node, hop, cycle, 50 * (2 <= cycle < 6)))
    (event,) = [each for each in stored(host.log.path) if each.channel == "0.0"]
    assert (event.start_s - START_S, event.end_s - START_S) == (60.25, 150.75)
    assert (event.occupied_epochs, event.reason) == (4, "released")


def test_a_carrier_is_one_emission_across_visits_and_overlapping_hops(host):
    def make(node, hop, cycle):
        carrier = Sighting(0.0, 0.5, 2000 - 4000 * hop, 100, 12.0, 30.0)
        burst = Sighting(0.2, 0.05, -2500, 200, 12.0, 30.0)
        heard = [carrier] * (1 <= cycle < 4) + [burst] * (hop == 0 and cycle in (2, 3))
        return batch(node, hop, cycle, sightings=tuple(heard))

    play(host, range(6), make)
    found = [
        (e.start_s - START_S, e.end_s - START_S, e.centre_hz) for e in emissions(host.log.path)
    ]
    assert found == [
        pytest.approx(each, abs=1e-3)
        for each in [
            (30.25, 91.5, 433_002_000),
            (60.45, 60.5, 432_997_500),
            (90.45, 90.5, 432_997_500),
        ]
    ]


def test_a_node_with_another_schedule_is_named(host):
    def make(node, hop, cycle):
        return batch(node, hop, cycle, schedule="b" if node == "c" else "a")

    play(host, range(2), make, nodes="abc")
    rejections = {n.node: n.rejection for n in host.snapshot(START_S + 60).nodes if n.rejection}
    assert list(rejections) == ["c"]
    assert "the hopping schedule is b (every 30 s) at this node and a" in rejections["c"]
    assert {d.nodes for d, _ in logged(host.log.path)} == {2}


def test_an_outage_is_backfilled_from_resent_batches(host):
    play(host, range(2), batch)
    play(host, range(2, 4), lambda *_: None, nodes="")
    missed = [batch(node, 0, cycle, resent=True) for node in "ab" for cycle in (2, 3)]
    beats = [Heartbeat(node=node, sent_s=START_S + 120, more_channels=4) for node in "ab"]
    host.feed(START_S + 120, *beats, *missed)
    play(host, range(4, 8), batch)
    rows = [d for d, _ in logged(host.log.path, channel="0.1")]
    assert [(d.state, d.nodes) for d in rows] == [("idle", 2)] * 8
    assert [d.epoch - FIRST for d in rows if d.backfilled] == [2, 3]


def test_one_receipt_answers_a_batch_and_one_each_answers_reports(host):
    host.feed(START_S + SLOT_S, batch("a", 0, 0, channels=3), *batch("b", 0, 0).reports())
    host.feed(START_S + 3)
    receipts = [(node, name, r.also) for node, name, r in host.fusion.receipts.take()]
    assert sorted(receipts) == [
        ("a", "0.0", ("0.1", "0.2")),
        ("b", "0.0", None),
        ("b", "0.1", None),
    ]


def test_a_batch_with_a_bad_row_is_rejected_with_the_cause(host):
    good = message(batch("a", 0, 0))
    fields = json.loads(good.payload)
    fields["rows"][1][4] = -1
    host.feed(START_S + SLOT_S, good._replace(payload=json.dumps(fields).encode()))
    assert host.snapshot(START_S).rejected == {"malformed": 1}


def test_a_host_with_bands_takes_their_channels_from_a_batch_and_its_view_too():
    wanted = load_settings(None, {"bands": ["433M:433.05M:25k"]})
    channels = Requirements(wanted).channels
    assert list(channels) == ["433.0125M:25k", "433.0375M:25k"]
    whole = batch("a", 0, 0, channels=3)
    rows = (*whole.rows[:2], whole.rows[2]._replace(channel="433.0375M:25k"))
    (taken,) = parse_batch("a", encode(whole.model_copy(update={"rows": rows})), channels)
    assert (taken.channel, taken.view) == ("433.0375M:25k", whole.view)

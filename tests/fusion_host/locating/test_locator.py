import json
import sqlite3
import threading
from contextlib import closing

import pytest

from bandwatch.clock import Now
from bandwatch.emissions.sightings import Sighting, View
from bandwatch.fixes import LoggedFix, NodePosition
from bandwatch.history.log import Log, LogReader, Query, schema
from bandwatch.history.log.fixes import FixTable
from bandwatch.locating import Reading, learn_gains
from bandwatch.messages import Health
from fusion_host.locating import jobs, locator
from tests.bandwatch.history.test_emissions import RETOLD
from tests.fusion_host.locating import from_iq
from tests.fusion_host.locating.test_positions import beat
from tests.fusion_host.rig import E0, PROFILE, T0, Core, end_s, report, settings
from tests.support import campus
from tests.support.command import run, wait_until
from tests.support.invoke import invoke
from tests.support.placed import apart_m, at

NODES = {"a": at(-500, -500), "b": at(500, -500), "c": at(500, 500), "d": at(-500, 500)}
NEAR_A = {"a": 30, "b": -5, "c": -12, "d": -5}


class Site(Core):
    """A host whose placed nodes report the SNRs that a test gives."""

    def __init__(self, db, epoch=E0, **fusion):
        super().__init__(db, end_s(epoch - 1), confirm_epochs=2, **fusion)
        self.nodes, self.epoch, self.published = dict(NODES), epoch, []

    def sense(self, epochs, snrs_db=None, **more):
        """`more` gives further fields of a node's reports."""
        for _ in range(epochs):
            sent = [beat(place, "fixed", name, unsent_s={}) for name, place in self.nodes.items()]
            for name in self.nodes:
                strength = PROFILE.m * 10 ** (snrs_db[name] / 10) if snrs_db else 0.0
                fields = {"llr": 50.0 if snrs_db else 0.0, "strength": strength}
                sent.append(report(name, self.epoch, **fields | more.get(name, {})))
            self.feed(end_s(self.epoch), *sent)
            self.published += self.fusion.fixes
            self.epoch += 1

    def transmit(self, snrs_db=NEAR_A, epochs=4, **more):
        self.sense(epochs, snrs_db, **more)
        self.sense(12)

    def fixes(self, kind=None):
        def idle():
            self.feed(end_s(self.epoch - 1))
            self.published += self.fusion.fixes
            return not self.fusion.locator.busy

        wait_until(idle, "the fixes")
        with LogReader(self.log.path) as log:
            return list(log.fixes(Query(), kind=kind))


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path / "log.db") as host:
        yield host


@pytest.fixture
def given(monkeypatch):
    """The readings of each fix, as the locator was given them."""
    seen, locate = [], jobs.locate
    monkeypatch.setattr(jobs, "locate", lambda *args: seen.append(args[1]) or locate(*args))
    return seen


def best(fix):
    return fix.latitude_deg, fix.longitude_deg


def view(*offsets_hz, snr_db=20.0, low_hz=-3000, **more):
    sightings = tuple(Sighting(0.1, 0.2, hz, 20, snr_db, 40.0) for hz in offsets_hz)
    return {"view": View(centre_hz=None, low_hz=low_hz, high_hz=3000, sightings=sightings, **more)}


def test_an_event_gets_a_fix_that_is_stored_and_published(site):
    site.transmit()
    (fix,) = site.fixes()
    assert (fix.kind, fix.id, fix.channel) == ("event", 1, "ch")
    assert (fix.start_s, fix.last_s) == (T0, end_s(E0 + 3))
    assert apart_m(best(fix), NODES["a"]) < 200
    assert site.published[-1] == fix


def test_a_long_event_is_located_again_and_is_no_surer(site):
    site.transmit()
    site.sense(70, NEAR_A)
    short, long = site.fixes()
    assert long.last_s - long.start_s >= 30
    assert long.area_m2 == pytest.approx(short.area_m2, rel=0.1)


def test_too_few_placed_nodes_give_a_reason(site):
    del site.nodes["c"], site.nodes["d"]
    site.transmit()
    assert [(fix.reason, fix.region) for fix in site.fixes()] == [("too_few_nodes", None)]


def test_what_each_node_says_of_an_event(site, given):
    deaf, clipping = {"strength": 0.0}, {"health": Health(clipped=0.2)}
    site.transmit(a=clipping, c=deaf, d={"status": "dead", "llr": None})
    site.fixes()
    readings = given[-1]
    assert set(readings) == {"a", "b", "c"}
    assert readings["a"].clipped
    assert readings["b"].snr_db == pytest.approx(-5)
    assert readings["c"].silent
    # One epoch's error is 1/√(64·50), or −17.5 dB, and four epochs lower it a little.
    assert readings["c"].floor_db == pytest.approx(-19.1, abs=0.1)


def test_distrusted_nodes_do_not_count(tmp_path, given):
    with Site(tmp_path / "log.db", distrust=1) as site:
        site.transmit(NEAR_A | {"c": 90})
        assert site.fixes()[0].nodes == 3
    assert set(given[-1]) == {"a", "b", "d"}


def test_only_nodes_that_searched_there_are_silent_witnesses_of_an_emission(site, given):
    site.nodes |= {"e": at(0, 900), "f": at(0, -900)}
    site.sense(2)
    heard = {"a": view(-1000, snr_db=40.0), "b": view(-1000)}
    site.sense(1, **heard, c=view(), d=view(low_hz=0), e=view(omitted=3))
    site.sense(8, **dict.fromkeys(site.nodes, view()))
    (fix,) = site.fixes("emission")
    readings = next(each for each in reversed(given) if each["a"].snr_db == 40)
    assert {node: each.silent for node, each in readings.items()} == {"a": 0, "b": 0, "c": 1}
    assert apart_m(best(fix), NODES["a"]) < apart_m(best(fix), NODES["b"])


def test_an_old_event_is_located_from_where_the_nodes_then_stood(tmp_path):
    with Site(tmp_path / "log.db") as site:
        site.transmit()
        site.sense(20)
        site.nodes["a"] = at(-3000, 0)
        site.transmit()
        then, now = site.fixes()
        site.log.db.executescript("DELETE FROM fixes")
    assert apart_m(best(then), NODES["a"]) < 200
    assert apart_m(best(now), at(-3000, 0)) < 600
    with Site(tmp_path / "log.db", site.epoch) as again:
        assert again.fixes() == [then, now]
    with LogReader(tmp_path / "log.db") as log:
        assert [each.place for each in log.positions(then.start_s)] == list(NODES.values())
        assert log.positions()[0].place == at(-3000, 0)


def test_a_backfilled_event_leaves_out_a_node_that_was_moved_in_the_outage(tmp_path):
    with Site(tmp_path / "log.db") as site:
        site.sense(4)
    missed, places = range(E0 + 4, E0 + 124), NODES | {"c": at(2000, 2000)}
    with Site(tmp_path / "log.db", missed.stop) as site:
        now_s, site.nodes = end_s(missed[-1]), places
        unsent_s = {"ch": end_s(E0 + 3)}
        site.feed(now_s, *(beat(p, "fixed", n, unsent_s=unsent_s) for n, p in places.items()))
        for epoch in missed:
            on = 40 <= epoch - E0 < 46
            resent = [
                report(n, epoch, 50.0 * on, strength=on * 64 * 10 ** (db / 10), resent=True)
                for n, db in NEAR_A.items()
            ]
            site.feed(now_s, *resent)
        site.sense(40)
        (fix,) = site.fixes()
        with LogReader(site.log.path) as log:
            (event,) = log.events(Query())
    assert event.backfilled
    assert (fix.id, fix.start_s, fix.nodes) == (event.id, event.start_s, 3)
    assert campus.holds(fix, NODES["a"])


def test_a_stuck_locator_delays_no_decision_and_sheds_the_least_heard(site, monkeypatch):
    release, locate = threading.Event(), jobs.locate
    monkeypatch.setattr(jobs, "locate", lambda *args: release.wait(60) and locate(*args))
    monkeypatch.setattr(locator, "MAX_WAITING", 4)
    site.transmit()
    site.sense(1, a=view(-2500, -1500, -500, 500, 1500, 2500), b=view(2500), c=view(), d=view())
    site.sense(8, **dict.fromkeys(NODES, view()))
    with LogReader(site.log.path) as log:
        assert len(list(log.decisions(Query()))) == site.epoch - E0
        emissions = list(log.emissions(Query()))
    assert {fix.reason for fix in site.published} == {"busy"}
    release.set()
    assert all(fix.region for fix in site.fixes("event"))
    reasons = {fix.id: fix.reason for fix in site.fixes("emission")}
    assert set(reasons) == {each.id for each in emissions}
    assert [reasons[each.id] for each in emissions if each.nodes == 2] == [None]
    assert "busy" in reasons.values()


def test_a_fault_in_locating_does_not_stop_the_host(site, monkeypatch, caplog):
    monkeypatch.setattr(jobs, "locate", lambda *_: 1 / 0)
    site.transmit()
    assert [fix.reason for fix in site.fixes()] == ["failed"]
    assert "cannot locate event 1" in caplog.text


def test_the_host_uses_gains_and_warns_when_they_are_old(site, tmp_path, caplog):
    readings = {name: Reading(20) for name in NODES}
    gains = learn_gains(NODES, [(at(0, 0), readings)])
    gains.model_copy(update={"learned_s": T0 - 40 * 86_400}).save(tmp_path / "gains.json")
    with_gains = settings().changed("locating", gains_file=tmp_path / "gains.json")
    site.fusion.locator = locator.Locator(with_gains, site.log)
    site.transmit()
    assert site.fixes()[0].calibrated
    assert "gains_old" in [fault.code for fault in site.fusion.snapshot(Now(T0)).faults]
    assert caplog.text.count("40 days old") == 1


def test_retention_takes_fixes_and_positions_with_their_time(tmp_path):
    with Site(tmp_path / "log.db", keep_days=20 / 86_400) as site:
        site.sense(1, **dict.fromkeys(NODES, view(500)))
        site.sense(8, **dict.fromkeys(NODES, view()))
        site.transmit()
        assert {fix.kind for fix in site.fixes()} == {"event", "emission"}
        site.nodes["a"] = at(0, 0)
        site.sense(70)
        assert site.fixes() == []
        rows = site.log.db.execute("SELECT node, latitude_deg, longitude_deg FROM positions")
        assert sorted(rows) == [(name, *place) for name, place in site.nodes.items()]


def test_fixes_are_paged_and_a_crowded_band_keeps_only_the_newest(tmp_path):
    with Log(tmp_path / "log.db") as log, LogReader(log.path) as reader:
        table = FixTable(log.db)
        with log.transaction():
            table.put(LoggedFix(kind="event", id=1, start_s=0, last_s=1))
            for number in range(1, 451):
                table.put(LoggedFix(kind="emission", id=number, start_s=number // 7, last_s=99))
        newest = reader.fixes(Query(since_s=1), newest_first=True)
        assert [fix.id for fix in newest] == list(range(450, 6, -1))
        with log.transaction():
            while table.limit(max_db_mb=1):
                pass
        assert [fix.id for fix in reader.fixes(Query())] == [1, *range(426, 451)]


def test_a_log_from_before_fixes_is_read_and_upgraded(tmp_path, monkeypatch):
    path = tmp_path / "log.db"
    with monkeypatch.context() as patch, closing(sqlite3.connect(path)) as db:
        patch.setattr(schema, "_STEPS", schema._STEPS[:3])
        schema.upgrade(db, 0)
    with LogReader(path) as log:
        assert (list(log.fixes(Query())), log.fix("event", 1), log.positions()) == ([], None, [])
    with Site(path) as site:
        site.transmit()
        assert site.fixes()[0].region
    with LogReader(path) as log:
        assert log.positions()[0] == NodePosition("a", end_s(E0) - 10, *NODES["a"])


@pytest.mark.slow
def test_the_log_command_exports_fixes(site):
    site.transmit()
    (fix,), db = site.fixes(), ("--db", site.log.path)
    assert invoke("log", *db, "--fixes") == [fix.model_dump()]
    assert invoke("log", *db, "--fixes", "--emissions") == []
    region, point = json.loads(run("log", *db, "--geojson").stdout)["features"]
    assert region["geometry"] == fix.region
    assert point["geometry"]["coordinates"] == [fix.longitude_deg, fix.latitude_deg]
    assert f"{fix.latitude_deg:.5f}" in run("log", *db, "--fixes").stdout


@pytest.mark.slow
def test_from_iq_with_the_transmitter_below_the_noise_at_most_nodes(tmp_path):
    for pairs in from_iq.run(tmp_path / "log.db", transmissions=20).values():
        score = campus.score(pairs)
        assert len(pairs) >= 18
        assert score.cover >= 0.85
        assert score.median_m < 450


def test_a_busy_region_is_not_located(site):
    site.transmit(None, 1, **dict.fromkeys(NODES, view(1000, duties={0: 0.1})))
    assert [(fix.reason, fix.region) for fix in site.fixes("emission")] == [("busy_region", None)]


def test_a_part_loses_its_fix_to_the_emission_that_includes_it(site):
    def hear(epoch):
        site.sense(1, a={"view": View(low_hz=-3000, high_hz=3000).filled(RETOLD[epoch])})

    site.sense(10)
    hear(10)
    assert len(site.fixes("emission")) == 2
    hear(11)
    site.sense(12)
    (fix,) = site.fixes("emission")
    assert fix.start_s == pytest.approx(T0 + 5.42, abs=0.001)

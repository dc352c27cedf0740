"""Occupancy from a log: its intervals, its periods, and what outlives the decisions."""

import csv
import io
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from bandwatch.confidence import binomial_interval
from bandwatch.deciding import Rule
from bandwatch.history.log import Log, LogReader, Query
from bandwatch.history.log.retention import prune
from bandwatch.history.log.tallies import _tally
from bandwatch.history.recorder import Recorder
from bandwatch.history.series import Series, conclude
from bandwatch.messages import Health
from bandwatch.visits import Visits
from bandwatch_tools.occupancy import occupancy
from bandwatch_tools.replay import replay
from tests.fusion_host.rig import PROFILE, report, settings
from tests.released.test_formats import FROZEN
from tests.support.bursts import with_bursts
from tests.support.command import run

DAY_S = 1_800_057_600
NAMES = ["<b>a", "=b", "c", "far"]
# One visit of 0.5 s a minute.
VISITS = Visits(schedule="a", slot_s=1, cycle=60, slots=(0,))


def snr_db(name, hour, minute):
    """a is strong for half of hour 25, and b is weak all the time. None is silence."""
    return {"<b>a": 10 if hour == 25 and minute < 30 else None, "=b": -3}.get(name)


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    """30 hours of four channels, in which hour 3 is unknown."""
    path, outcomes = tmp_path_factory.mktemp("log") / "log.db", []
    for name, offset_hz in zip(NAMES, (0, 6400, 12_800, 1e6), strict=True):
        profile = PROFILE.model_copy(update={"visits": VISITS, "frequency_hz": 433e6 + offset_hz})
        series = Series(name, profile)
        for minute in range(30 * 60):
            epoch, level = DAY_S // 60 + minute, snr_db(name, *divmod(minute, 60))
            llr, health = 0.0 if level is None else 50.0, Health(snr_db=level)
            heard = (
                ()
                if minute // 60 == 3
                else (report("a", epoch, llr, name, profile, health=health),)
            )
            outcomes.append(conclude(Rule(0.01), series, epoch, heard))
    with Log(path) as log:
        Recorder(settings(confirm_epochs=4), log).record(outcomes)
    return path


def rows(db, **options):
    found = occupancy(db, **options)
    return {(r.name, r.period, (r.start_s - DAY_S) // 3600): r for r in found}


def test_days_count_only_the_time_observed_and_name_the_busy_hour(db):
    found = rows(db)
    first, second, total = (found["<b>a", *key] for key in (("day", 0), ("day", 24), ("all", 0)))
    assert (first.observed_s, first.unknown_s, first.occupancy) == (690, 30, 0)
    assert (
        first.busy_hour_s is None and second.busy_hour_s == total.busy_hour_s == DAY_S + 25 * 3600
    )
    assert second.low < 30 / 360 < second.high
    assert total.busy_hour_occupancy == pytest.approx(0.5, abs=0.006)
    assert found["=b", "all", 0].occupancy == 1


def test_an_hour_without_evidence_has_no_occupancy(db):
    found = rows(db, by="hour", channel="=b", since_s=DAY_S + 2.5 * 3600, until_s=DAY_S + 4 * 3600)
    assert [(r.observed_s, r.occupancy) for r in found.values()] == [(15, 1), (0, None), (15, 1)]


def test_neighbours_form_a_band_unless_the_settings_name_one(db):
    (band,) = [r for r in occupancy(db, by="all") if r.kind == "band"]
    assert (band.name, band.width_hz, band.observed_s) == ("432.9968M:433.016M", 19_200, 870)
    assert band.low < (1 + 30 / 1740) / 3 < band.high
    members = list(occupancy(db, by="all"))[:3]
    assert band.high == pytest.approx(np.mean([each.high for each in members]), abs=1e-5)
    named = occupancy(db, {"bands": ["all=430M:440M:25k"]}, by="all")
    assert [(r.name, r.band) for r in named] == [(name, "all") for name in [*NAMES, "all"]]


@pytest.mark.parametrize(("over_db", "shares"), [(1, [30, 1740]), (2, [30, 0]), (11, [0, 0])])
def test_a_threshold_is_of_signal_and_noise_over_the_noise(db, over_db, shares):
    # -3 dB lifts the level by 1.8 dB, and 10 dB by 10.4 dB.
    found = [r.occupancy * 1740 for r in occupancy(db, by="all", over_db=over_db)]
    assert found[:2] == pytest.approx(shares, abs=0.01)


def test_it_outlives_the_decisions_that_a_full_log_deletes(db, tmp_path):
    shutil.copy(db, small := tmp_path / "small.db")
    with Log(small) as log:
        while prune(log, settings(max_db_mb=1).fusion, DAY_S + 30 * 3600):
            pass
    with LogReader(small) as log:
        assert sum(1 for _ in log.decisions(Query())) < 6000
    for over_db in (None, 5):
        before, after = (rows(path, by="hour", over_db=over_db) for path in (db, small))
        assert list(after) == list(before)
        for key, row in before.items():
            assert vars(after[key]) == pytest.approx(vars(row), abs=1e-4)


def test_a_released_log_is_read_as_it_is(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "old.db")) as old:
        old.executescript((FROZEN / "log.sql").read_text())
    with LogReader(path) as log:
        decided = [d for d in log.decisions(Query()) if d.state != "unknown"]
    totals = [r for r in occupancy(path, by="all") if r.kind == "channel"]
    assert sum(r.observed_s for r in totals) == pytest.approx(sum(d.duration_s for d in decided))


def test_the_command_keeps_names_as_text_in_csv_and_in_the_page(db, tmp_path):
    table = list(csv.DictReader(io.StringIO(run("occupancy", "--db", db, "--csv").stdout)))
    assert [row["name"] for row in table if row["period"] == "all"][:2] == ["<b>a", "'=b"]
    run("occupancy", "--db", db, "--by", "hour", "--html", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "&lt;b&gt;a" in page and "<b>" not in page and "//" not in page


def on_and_off(rng, duty, mean_on_s, times_s):
    """The time on air up to each of these times, of a transmitter with random lengths."""
    count = int(2 * times_s.max() * duty / mean_on_s) + 50
    lengths = rng.exponential([mean_on_s * (1 - duty) / duty, mean_on_s], (count, 2))
    edges = np.concatenate([[0], lengths.ravel().cumsum()])
    return np.interp(times_s, edges, np.concatenate([[0], (lengths * [0, 1]).ravel().cumsum()]))


@pytest.mark.parametrize(
    ("mean_on_s", "revisit_s", "timed"),
    [(0.1, 0.5, True), (5, 0.5, True), (2, 7.5, True), (5, 0.5, False), (2, 7.5, False)],
)
@pytest.mark.parametrize("duty", [0.01, 0.1, 0.5])
def test_the_intervals_cover_the_duty_cycle(duty, mean_on_s, revisit_s, timed):
    rng, covered, trials = np.random.default_rng(0), 0, 200
    starts_s = np.arange(100, 3700, revisit_s)
    for _ in range(trials):
        before, after = on_and_off(rng, duty, mean_on_s, np.array([starts_s, starts_s + 0.5]))
        share = (after - before) / 0.5
        occupied = (share > 1e-6) | (rng.random(len(share)) < 0.01)
        shares = np.where(timed & (share > 1e-6), share, np.nan)
        columns = [occupied, np.full(len(share), 0.01), shares, np.zeros(len(share))]
        _, low, high = _tally(np.transpose(columns), 0.5).occupancy()
        covered += low <= duty <= high
        assert high - low < 1 - duty / 2
    assert binomial_interval(covered, trials, 0.99)[1] >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize("duty", [0.01, 0.1, 0.5])
def test_bursts_shorter_than_an_epoch_count_for_their_own_length(tmp_path, duty):
    rng, length_s = np.random.default_rng(1), 0.1
    starts_s = np.arange(0.3, 39.5, length_s / duty)
    bursts = [(at + rng.uniform(0, 0.05), length_s, 40e3, 20) for at in starts_s]
    with_bursts(40, bursts).tofile(path := tmp_path / "a_433.92M_256k.cf32")
    sensing = {"channels": ["40k:32k"], "sensing.window": 256, "sensing.windows": 500}
    replay(path, sensing | {"sensing.noise_power_dbfs": -60}, db=tmp_path / "log.db")
    (row,) = occupancy(tmp_path / "log.db", by="all")
    assert row.low < duty < row.high
    assert row.occupancy == pytest.approx(duty, rel=0.15, abs=0.013)

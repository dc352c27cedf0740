import csv
import io
import os
import sqlite3
import subprocess
from contextlib import closing

import pytest

from bandwatch.deciding import Rule
from bandwatch.errors import StorageError
from bandwatch.history.log import Log, LogReader, Query
from bandwatch.history.log.retention import prune
from bandwatch.history.series import Series, conclude
from tests.fusion_host.rig import E0, PROFILE, T0, Core, end_s, logged, report, settings
from tests.support.command import COMMAND, run
from tests.support.invoke import invoke

HOSTILE = "=cmd|'; DROP TABLE decisions;--[red]é"


def fill(path, count, channels=("ch",), nodes="a", step=1):
    """Every tenth epoch is occupied."""
    with Log(path) as log:
        for channel in channels:
            series = Series(channel, PROFILE)
            log.record(
                conclude(
                    Rule(0.01),
                    series,
                    epoch,
                    tuple(report(n, epoch, 0.0 if epoch % 10 else 50.0, channel) for n in nodes),
                )
                for epoch in range(E0, E0 + count * step, step)
            )
    return path


def prune_fully(path, now_s, **fusion):
    with Log(path) as log:
        while prune(log, settings(**fusion).fusion, now_s):
            pass


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    return fill(tmp_path_factory.mktemp("log") / "odd ?#% name.db", 1100, ("ch", HOSTILE, "z"))


@pytest.mark.parametrize(
    "query", [Query(), Query(channel="ch"), Query(T0 + 1, T0 + 500, None, "idle")]
)
def test_pages_join_up_in_both_directions(db, query):
    with LogReader(db) as log:
        keys = [(d.start_s, d.channel) for d in log.decisions(query)]
        backwards = [(d.start_s, d.channel) for d in log.decisions(query, newest_first=True)]
    assert keys == sorted(set(keys)) == backwards[::-1]
    assert len(keys) == (2697 if query.state else 1100 if query.channel else 3300)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("filters", [{}, {"channel": "ch"}, {"state": "idle"}, {"since_s": 1}])
def test_every_page_comes_from_an_index_with_no_sorting(db, filters, newest_first):
    statements = []
    with LogReader(db) as log:
        log.db.set_trace_callback(statements.append)
        list(log.decisions(Query(**filters), newest_first=newest_first))
        log.db.set_trace_callback(None)
        for statement in statements:
            step, *rest = [row[-1] for row in log.db.execute(f"EXPLAIN QUERY PLAN {statement}")]
            assert "USING INDEX" in step
            assert not any("SCAN" in other or "B-TREE" in other for other in rest)
            assert all(f"{key}=?" in step for key in filters.keys() - {"since_s"})
    assert len(statements) > 1


def test_a_summary_from_the_tally_equals_a_count_of_the_decisions(tmp_path):
    edges_s = [None, T0 - 5, T0 + 100, T0 + 3600, T0 + 5000, T0 + 12_000, T0 + 99_000]
    with LogReader(fill(tmp_path / "a.db", 100, step=333)) as log:
        for query in (Query(since_s, until_s) for since_s in edges_s for until_s in edges_s):
            states = [decision.state for decision in log.decisions(query)]
            counts = ("ch", 0.01, states.count("occupied"), states.count("idle"), 0)
            assert log.summary(query) == ([counts] if states else [])


def test_a_decision_is_never_rewritten_and_the_hours_follow_a_backfill(tmp_path):
    series = Series("ch", PROFILE)
    with Log(tmp_path / "a.db") as log, LogReader(log.path) as reader:
        for reports in ((), (report("a", E0, 0.0),), (report("b", E0, 50.0),)):
            log.record([conclude(Rule(0.01), series, E0, reports)])
        assert [d.state for d in reader.decisions(Query())] == ["idle"]
        assert reader.hours(Query()) == [("ch", T0, 0, 1, 0)]


def test_a_log_has_one_writer_and_one_network(tmp_path):
    (tmp_path / "link.db").symlink_to("a.db")
    with Log(tmp_path / "a.db", "north"), pytest.raises(StorageError, match="another host"):
        Log(tmp_path / "link.db")
    with pytest.raises(StorageError, match="log of network 'north'"):
        Log(tmp_path / "a.db", "south")


@pytest.mark.parametrize("opener", [Log, LogReader])
def test_foreign_and_newer_files_are_refused_and_left_alone(tmp_path, opener):
    (tmp_path / "text").write_text("not a database\n" * 20)
    with closing(sqlite3.connect(tmp_path / "foreign")) as other:
        other.execute("CREATE TABLE decisions (x)")
    with closing(sqlite3.connect(fill(tmp_path / "newer", 1))) as newer:
        newer.execute("PRAGMA user_version = 99")
    errors = {"text": "not a Bandwatch log", "foreign": "another program", "newer": "upgrade"}
    for name, error in errors.items():
        before = (tmp_path / name).read_bytes()
        with pytest.raises(StorageError, match=error):
            opener(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before


def test_a_full_database_is_named_and_stays_whole(tmp_path):
    path = fill(tmp_path / "a.db", 10)
    with Log(path) as log, pytest.raises(StorageError, match=r"disk is full.*free some space"):
        log.db.execute("PRAGMA max_page_count = 1")
        series = Series("more", PROFILE)
        log.record(conclude(Rule(0.01), series, E0 + n, ()) for n in range(1000))
    assert len(logged(path)) == 10


def test_retention_by_age_survives_a_wrong_clock(tmp_path):
    path = fill(tmp_path / "a.db", 24 * 5, ("x", "y"), step=7200)
    prune_fully(path, T0 + 3650 * 86_400, keep_days=1.99)
    rows = logged(path)
    assert [d.start_s for d, _ in rows[::2]] == [T0 + hour * 3600 for hour in range(72, 120)]
    with LogReader(path) as log:
        assert log.db.execute("SELECT count(*) FROM reports").fetchone() == (96,)
        assert len(log.hours(Query())) == 96


def test_retention_by_size_takes_old_reports_first_and_shrinks_the_file(tmp_path):
    path = fill(tmp_path / "a.db", 9000, nodes="abcdef")
    assert path.stat().st_size > 2.5e6
    prune_fully(path, T0 + 9000, max_db_mb=2)
    with LogReader(path) as log:
        first, *between, last = log.decisions(Query())
        reports = log.reports(last)
        assert (len(between), log.reports(first), len(reports)) == (8998, [], 6)
    prune_fully(path, T0 + 9000, max_db_mb=1)
    assert 0.5e6 < path.stat().st_size <= 1e6
    assert logged(path, since_s=last.start_s) == [(last, reports)]


def test_a_running_host_prunes_and_a_pruned_epoch_does_not_come_back(tmp_path):
    with Core(tmp_path / "a.db", keep_days=10 / 86_400) as host:
        for epoch in range(E0, E0 + 100):
            host.feed(end_s(epoch), report("a", epoch))
        host.feed(end_s(epoch), report("b", E0, resent=True))
        assert host.snapshot(T0).rejected == {"too_old": 1}
    assert 20 <= len(logged(tmp_path / "a.db")) <= 26


def test_the_command_filters_by_time_channel_and_state(db):
    flags = ("--since", "2027-01-15T09:00:05+01:00", "--until", T0 + 20, "--state", "OCCUPIED")
    rows = invoke("log", "--db", db, "--channel", HOSTILE, *flags)
    assert [(r["epoch"] - E0, r["channel"]) for r in rows] == [(n, HOSTILE) for n in (10, 20, 30)]


def test_names_stay_text_in_a_spreadsheet_and_on_an_ascii_terminal(db):
    rows = list(csv.DictReader(io.StringIO(run("log", "--db", db, "--csv", "--last", 3).stdout)))
    assert [row["channel"] for row in rows] == [f"'{HOSTILE}", "ch", "z"]
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    table = run("log", "--db", db, "--last", 3, env=ascii_only).stdout
    assert "2027-01-15T08:09:09.50Z  =cmd|'; DROP TABLE decisions;--[red]\\xe9  idle" in table


def test_the_summary_shows_the_observed_rate_beside_the_asked_one(db):
    result = run("log", "--db", db, "--summary", "--channel", "ch")
    # The interval is scipy.stats.binomtest(110, 1100).proportion_ci().
    assert " ".join(result.stdout.split()[-9:]) == "ch 110 990 0 1% 10% 8.29% to 11.9%"
    assert "More alarms than noise should give" in result.stderr


def test_a_closed_pipe_is_quiet(db):
    command = [*COMMAND, "log", "--db", db, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_mistakes_name_their_fix(db, tmp_path):
    assert "like 15m" in run("log", "--db", db, "--since", "teatime", status=2).stderr
    assert "there is no log at" in run("log", cwd=tmp_path, status=1).stderr
    assert not list(tmp_path.iterdir())

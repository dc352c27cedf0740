"""What other programs, a full disk and a wrong clock may do to a log."""

import contextlib
import os
import sqlite3
import subprocess

import pytest

from bandwatch.deciding import Rule
from bandwatch.errors import StorageError
from bandwatch.history.log import Log, files
from bandwatch.history.log.opening import open_log
from bandwatch.history.log.retention import prune
from bandwatch.history.series import Series, conclude
from tests.fusion_host.rig import E0, PROFILE, T0, Core, end_s, logged, report, settings
from tests.support.needs import tool

DAY = 2 * 86_400


def write(log, epochs, series=None, nodes="a"):
    series = series or log.latest_series("ch") or Series("ch", PROFILE)
    log.record(conclude(Rule(0.01), series, e, tuple(report(n, e) for n in nodes)) for e in epochs)
    return series


def decide(host, epochs):
    for epoch in epochs:
        host.feed(end_s(epoch), report("a", epoch))


@pytest.mark.parametrize(
    "harm",
    [
        lambda db: db.unlink(),
        lambda db: [path.unlink() for path in db.parent.glob("log.db*")],
        lambda db: db.with_name("log.db-wal").unlink(),
        lambda db: os.truncate(db, 0),
        lambda db: os.truncate(db, 5000),
        lambda db: os.truncate(db.with_name("log.db-wal"), 0),
    ],
)
def test_a_lost_log_is_noticed_before_the_next_receipt_and_the_next_start_works(tmp_path, harm):
    db = tmp_path / "log.db"
    with Log(db) as log:
        write(log, range(E0 - 100, E0))
    with Core(db) as host:
        decide(host, range(E0, E0 + 10))
        host.fusion.receipts.take()
        harm(db)
        with pytest.raises(StorageError, match="changed under its writer"):
            decide(host, [E0 + 10])
        assert not host.fusion.receipts.take()
    with Core(db, end_s(E0 + 20)) as host:
        decide(host, range(E0 + 20, E0 + 30))
    assert logged(db)[-1][0].epoch == E0 + 29


def test_a_host_starts_though_a_reader_holds_a_query_open(tmp_path, monkeypatch):
    monkeypatch.setattr("bandwatch.history.log.writer._READER_WAIT_MS", 10)
    db = tmp_path / "log.db"
    with Log(db) as log:
        write(log, range(E0, E0 + 10))
    with contextlib.closing(sqlite3.connect(db)) as reader:
        query = reader.execute("SELECT epoch FROM decisions")
        query.fetchone()
        with Log(db) as log:
            write(log, range(E0 + 10, E0 + 20))
            assert len(query.fetchall()) == 9
            reader.close()
            write(log, [E0 + 20])
    assert len(logged(db)) == 21


def test_a_journal_that_a_reader_keeps_growing_is_warned_of(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(files, "MAX_JOURNAL_BYTES", 50_000)
    monkeypatch.setattr(files, "_LONG_JOURNAL_BYTES", 1_000_000)
    with (
        Core(tmp_path / "log.db") as host,
        contextlib.closing(sqlite3.connect(host.log.path)) as db,
    ):
        host.log.db.execute("PRAGMA wal_autocheckpoint = 10")
        decide(host, range(E0, E0 + 100))
        assert not host.snapshot(T0).faults
        db.executescript("BEGIN; SELECT count(*) FROM decisions")
        decide(host, range(E0 + 100, E0 + 200))
        assert "a reader holds a query open" in caplog.text
        assert host.snapshot(T0).faults[0].code == "journal_growing"
        db.rollback()
        decide(host, range(E0 + 200, E0 + 220))
        assert not host.snapshot(T0).faults


@pytest.fixture
def small_disk(tmp_path):
    if subprocess.call([tool("mount"), "-t", "tmpfs", "-o", "size=12m", "tmpfs", tmp_path]):
        pytest.skip("needs the right to mount a tmpfs")
    yield tmp_path
    subprocess.check_call([tool("umount"), "--lazy", tmp_path])


@pytest.mark.slow
@pytest.mark.parametrize("filled_by", ["the log", "others, beside a log with no reserve"])
def test_a_full_disk_is_recovered_from_by_a_lower_limit(small_disk, filled_by):
    fusion = settings(db=small_disk / "log.db").fusion
    with contextlib.suppress(StorageError), open_log(fusion, "n", T0) as log:
        for first in range(E0, E0 + (10**6 if filled_by == "the log" else 6000), 200):
            write(log, range(first, first + 200), nodes="abcdefgh")
    if filled_by != "the log":
        (small_disk / "log.db.reserve").unlink()
    with pytest.raises(OSError, match="No space"):
        (small_disk / "other").write_bytes(bytes(12 * 2**20))
    assert fusion.db.stat().st_size > 2e6
    with open_log(fusion.model_copy(update={"max_db_mb": 1}), "n", end_s(first + 200)) as log:
        write(log, range(first + 200, first + 220))
        assert log.db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert fusion.db.stat().st_size < 1.1e6
    assert len(logged(fusion.db)) > 1000


def after_pruning(log, now_epoch):
    while prune(log, settings(keep_days=2).fusion, end_s(now_epoch)):
        pass
    return [epoch for (epoch,) in log.db.execute("SELECT epoch FROM decisions ORDER BY 1")]


@pytest.mark.parametrize("leap_days", [1, 365, -365])
def test_a_leap_of_the_clock_takes_nothing_from_a_log_that_is_at_its_age_limit(tmp_path, leap_days):
    with Log(tmp_path / "log.db") as log:
        series = write(log, range(E0, E0 + 2 * DAY, 600))
        before, now = after_pruning(log, E0 + 2 * DAY), E0 + (2 + leap_days) * DAY
        write(log, range(now, now + 16), series.successor(PROFILE) if leap_days < 0 else None)
        assert len(after_pruning(log, now + 16)) == len(before) + 16
        assert len(after_pruning(log, E0 + 2 * DAY)) == len(before) + 16


def test_a_host_that_runs_an_hour_a_day_still_keeps_to_its_age_limit(tmp_path):
    with Log(tmp_path / "log.db") as log:
        for day in range(6):
            write(log, range(E0 + day * DAY, E0 + day * DAY + 7800, 100))
        assert (after_pruning(log, E0 + 5 * DAY + 7800)[0] - E0) // DAY in (3, 4)

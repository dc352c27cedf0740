"""A log from the first release must keep opening."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from bandwatch.history.log import LogReader, Query, Summary
from tests.bandwatch.history.scripted import span, stored
from tests.fusion_host.rig import E0, Core, end_s, logged, report


@pytest.fixture
def db(tmp_path):
    with closing(sqlite3.connect(tmp_path / "log.db")) as connection:
        connection.executescript((Path(__file__).parent / "version-1/log.sql").read_text())
    return tmp_path / "log.db"


def test_it_reads_whole(db):
    rows = logged(db)
    assert "".join(decision.state[0] for decision, _ in rows) == "iiooooiiiiooooiiiiuiiiiooooo"
    assert [d.epoch - E0 for d, _ in rows if d.backfilled] == list(range(10, 18))
    assert sum(len(reports) for _, reports in rows) == 55
    assert [(r.node, r.llr, r.noise_dbfs, r.late) for r in rows[3][1]] == [
        ("north", 15, -40, False),
        ("south", 5, -40, False),
        ("west", 1, None, True),
    ]
    assert [(e.id, span(e), e.backfilled, e.shares["north"]) for e in stored(db)] == [
        (1, (2, 6, "released"), False, 0.75),
        (3, (10, 14, "released"), True, 0.75),
        (2, (23, 28, None), False, 0.75),
    ]
    with LogReader(db) as log:
        assert log.summary(Query()) == [Summary("ch", 0.01, occupied=13, idle=14, unknown=1)]


def test_a_host_goes_on_with_it(db):
    with Core(db, end_s(E0 + 27)) as core:
        for epoch in range(E0 + 28, E0 + 40):
            llr = 0 if E0 + 29 <= epoch < E0 + 33 else 9
            core.feed(end_s(epoch), report("north", epoch, llr), report("south", epoch, llr))
    assert len(logged(db)) == 40
    assert [(e.id, span(e)) for e in stored(db)[2:]] == [
        (2, (23, 29, "released")),
        (4, (33, 40, None)),
    ]

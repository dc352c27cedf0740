"""The index of stored emissions, against a plain search, and at work in a host."""

import random
from unittest import mock

from bandwatch.emissions.sightings import Sighting, View
from bandwatch.history.log import Log, LogReader, Query
from bandwatch.history.log.emissions import EmissionTable
from bandwatch.history.nearby import Nearby
from bandwatch.messages import Emission
from tests.fusion_host.rig import E0, Core, end_s, report


def any_emission(rng):
    return Emission(
        id=rng.randrange(1, 300),
        start_s=rng.uniform(0, 300),
        duration_s=10 ** rng.uniform(-2, 2),
        offset_hz=rng.randrange(-100_000, 100_000),
        centre_hz=None,
        width_hz=round(10 ** rng.uniform(0, 5)),
        standing=rng.random() < 0.5,
        ended=rng.random() < 0.8,
        snr_db=0,
        nodes=1,
        node_snr_db={"a": 0},
        false_per_day=0,
    )


def test_it_finds_what_a_plain_search_does_while_emissions_are_stored_and_changed(tmp_path):
    rng, stored, hits = random.Random(0), {}, 0
    with Log(tmp_path / "log.db") as log, log.transaction():
        table = EmissionTable(log.db)
        for step in range(1500):
            if step % 30 == 0:
                nearby = Nearby(table, 0.5)
            new, or_unended = any_emission(rng), rng.random() < 0.5
            expected = sorted(
                (apart, each.start_s, each.id)
                for each in stored.values()
                for apart in [each.start_s >= new.end_s + 2 or each.end_s < new.start_s - 2]
                if each.standing == new.standing
                and abs(each.offset_hz - new.offset_hz) <= (each.width_hz + new.width_hz) / 2
                and (not apart or (or_unended and not each.ended))
            )
            assert nearby.overlapping(new, 2, or_unended=or_unended) == [e[2] for e in expected]
            hits += len(expected)
            stored[new.id] = new
            table.put(new)
            nearby.add(new)
    assert hits > 1000


def test_many_lines_stay_one_each_across_a_restart_for_one_read_of_the_log(tmp_path):
    lines = [Sighting(0.0, 0.5, 5000 * n, 500, 12.0, 30.0, standing=True) for n in range(32)]
    view, db = View(low_hz=0, high_hz=200_000).filled(lines), tmp_path / "log.db"
    for first in (E0, E0 + 10):
        spy = mock.patch.object(
            EmissionTable, "boxes", autospec=True, side_effect=EmissionTable.boxes
        )
        with Core(db, end_s(first)) as host, spy as boxes:
            for epoch in range(first, first + 8):
                host.feed(end_s(epoch), report("a", epoch, 0.0, view=view))
        assert boxes.call_count == 1
    with LogReader(db) as log:
        assert [each.duration_s for each in log.emissions(Query())] == [9] * 32

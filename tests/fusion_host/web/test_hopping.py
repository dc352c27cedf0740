"""A host whose nodes hop: time spent elsewhere is neither idle, unknown nor stale."""

import json
from types import SimpleNamespace

import pytest

from bandwatch.clock import Now
from bandwatch.history.log import LogReader, Query
from bandwatch.messages import Heartbeat
from fusion_host.web import feed, history, metrics, waterfall
from fusion_host.web.parameters import Frequencies
from tests.fusion_host.rig import Core, settings
from tests.fusion_host.test_hopping import FIRST, START_S, batch, play, profile

CYCLES, CYCLE_S, EVERY = 20, 30, Frequencies()
END_S = START_S + CYCLES * CYCLE_S


def watched(core, monkeypatch):
    """The feed of a host that runs in virtual time."""
    host = SimpleNamespace(observers=[], now_s=START_S)
    host.snapshot = lambda: core.snapshot(host.now_s)
    monkeypatch.setattr(feed, "time", SimpleNamespace(monotonic=lambda: host.now_s))
    host.view, advance = feed.Feed(host, settings()).view, core.fusion.advance

    def observed(now):
        host.now_s, outcomes = now.wall_s, advance(now)
        for outcome in outcomes:
            host.observers[0](outcome)
        return outcomes

    monkeypatch.setattr(core.fusion, "advance", observed)
    return host


@pytest.fixture
def core(tmp_path):
    with Core(tmp_path / "log.db", START_S) as core:
        yield core


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Hop 0 is in use at every fourth visit. Hop 1 is silent, and misses visits 10 and 11."""

    def make(node, hop, cycle):
        if hop == 1 and cycle in (10, 11):
            return None
        return batch(node, hop, cycle, 200.0 * (hop == 0 and cycle % 4 == 0), channels=1)

    with Core(tmp_path_factory.mktemp("hops") / "log.db", START_S) as core:
        play(core, range(CYCLES), make, hops=(0, 1, 39))
    with LogReader(core.log.path) as log:
        yield log


def test_a_channel_is_stale_only_once_a_visit_is_overdue(core, monkeypatch):
    host = watched(core, monkeypatch)
    play(core, range(3), batch)
    assert {(row["state"], row["revisit_s"]) for row in host.view().channels} == {("idle", 30)}
    assert min(row["age_s"] for row in host.view().channels) > 25
    host.now_s += 10
    assert {row["reason"] for row in host.view().channels} == {"stale"}


def test_a_node_with_another_schedule_is_marked(core, monkeypatch):
    host = watched(core, monkeypatch)
    play(core, range(2), lambda *at: batch(*at, schedule="ab"[at[0] == "c"]), nodes="abc")
    rows = [(row["node"], row["other_schedule"], row["well"]) for row in host.view().nodes]
    assert rows == [("a", False, True), ("b", False, True), ("c", True, False)]


def test_a_node_costs_the_same_with_four_times_the_channels(core, monkeypatch):
    host, sizes = watched(core, monkeypatch), []
    beat = Heartbeat(node="a", channels=tuple(f"0.{n}" for n in range(64)), more_channels=336)
    for hops in ([0], [1, 2, 3]):
        for hop in hops:
            more = {"llr": None, "status": "clipping"} if hop == 3 else {}
            core.feed(profile(hop).end_s(FIRST), beat, batch("a", hop, 0, channels=100, **more))
        view = host.view()
        series = metrics.render(view).count(b"\nbandwatch_node_")
        sizes.append((len(json.dumps(view.nodes)), series))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.01, abs=1) and sizes[1][1] < 12
    (node,) = view.nodes
    # Trouble shows, though on channels that are not listed.
    assert (node["more_channels"], node["well"]) == (336, False)
    assert node["statuses"] == {"ok": 300, "clipping": 100}
    core.fusion.advance(Now(host.now_s + 5))
    with LogReader(core.log.path) as log:
        assert history.last_reports(log, "2.99")["a"]["status"] == "ok"


def test_only_missed_visits_are_gaps_in_the_trace(log):
    assert history.trace(log, "0.0", START_S + 5, END_S)["gaps"] == []
    ((from_s, to_s),) = history.trace(log, "1.0", START_S + 5, END_S)["gaps"]
    assert (from_s, to_s) == (profile(1).start_s(FIRST + 10), profile(1).end_s(FIRST + 11))
    between = history.trace(log, "1.0", START_S + 35, START_S + 45)
    assert (between["points"], between["gaps"]) == ([], [])


def test_the_waterfall_has_a_cell_for_each_visit_and_counts_only_those(log):
    found = waterfall.waterfall(log, START_S, END_S + 5, EVERY, 500)
    busy, missing, _ = found["columns"]
    (loud,) = log.decisions(Query(START_S, START_S + 1, "0.0"))
    assert found["edges_s"] == [START_S + CYCLE_S * row for row in range(CYCLES + 1)]
    assert 10 ** (busy["cells"][0] / 10) == pytest.approx(loud.statistic / loud.threshold, rel=0.13)
    assert busy["cells"] == [busy["cells"][0], -30, -30, -30] * 5
    assert [row for row, cell in enumerate(missing["cells"]) if cell is None] == [10, 11]
    assert [(c["occupancy"], c["observed_s"]) for c in (busy, missing)] == [(0.25, 10), (0, 9)]


def test_a_hop_whose_turn_has_not_come_leaves_no_blank(log):
    found = waterfall.waterfall(log, END_S - 60, END_S + 20, EVERY, 500)
    assert all(column["cells"][-1] is not None for column in found["columns"])


def test_a_long_view_counts_the_same_from_the_hours(log):
    found = waterfall.waterfall(log, END_S - 86_400, END_S, EVERY, 500)
    assert found["tallied"] and [c["occupancy"] for c in found["columns"]] == [0.25, 0, 0]
    assert [cell for cell in found["columns"][0]["cells"] if cell is not None] == [25]


def test_a_sample_says_so_and_leaves_the_occupancy_exact(log, monkeypatch):
    monkeypatch.setattr(waterfall, "MAX_READ", 15)
    monkeypatch.setattr(waterfall, "_MAX_ROWS", 5)
    found = waterfall.waterfall(log, START_S, END_S, EVERY, 500)
    assert found["share_read"] == 0.25 and found["columns"][0]["occupancy"] == 0.25


def test_a_shared_column_keeps_the_busiest_and_a_range_selects(log):
    (column, *_) = waterfall.waterfall(log, START_S, END_S + 5, EVERY, 1)["columns"]
    assert (column["channel"], column["occupancy"]) == ("0.0", 0.25)
    assert column["cells"][0] > 10 and None not in column["cells"]
    found = waterfall.waterfall(log, START_S, END_S, Frequencies(433_003_000, 433_005_000), 500)
    assert [column["channel"] for column in found["columns"]] == ["1.0"]

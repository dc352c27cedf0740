"""The confirm and release rule, live and after an outage."""

import re
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bandwatch.history import recorder
from bandwatch.history.event_store import EventStore
from bandwatch.history.events.grouper import Grouper
from bandwatch.history.events.rule import EventRule
from bandwatch.history.events.weighing import new_grouper
from bandwatch.history.series import Series
from tests.bandwatch.history.scripted import CONFIRM, GAP, RELEASE, Script, outcome, span, stored
from tests.fusion_host.rig import E0, EPOCH_S, PROFILE, T0, Network, logged


def texts(marks, size):
    runs = st.lists(st.tuples(st.sampled_from(marks), st.integers(1, 6)), max_size=size)
    return runs.map(lambda pairs: "".join(mark * count for mark, count in pairs))


def expected(text, confirm=CONFIRM, release=RELEASE, gap=GAP):
    """The rule, stated independently as a regular expression."""
    skip = rf"\?{{0,{gap}}}"
    pattern = rf"#(?:{skip}#){{{confirm - 1}}}(?:(?:{skip}\.){{0,{release - 1}}}{skip}#)*"
    return [match.span() for match in re.finditer(pattern, text)]


@pytest.fixture
def script(tmp_path):
    with Script(tmp_path / "log.db") as script:
        yield script


@settings(max_examples=200)
@given(texts("#.?", 15), st.integers(1, 5), st.integers(1, 5), st.integers(1, 5))
def test_the_rule_finds_what_its_definition_finds(text, confirm, release, gap):
    grouper = Grouper(EventRule(confirm, release, gap * EPOCH_S, EPOCH_S, 0))
    series = Series("ch", PROFILE)
    runs = [grouper.add(outcome(series, *item).decision, {}) for item in enumerate(text)]
    found = [run for run in (*runs, grouper.end("input_ended")) if run]
    spans = [(run.first_epoch - E0, run.last_epoch + 1 - E0) for run in found]
    assert spans == expected(text, confirm, release, gap)
    assert [run.occupied_epochs for run in found] == [text[a:b].count("#") for a, b in spans]


@settings(max_examples=40)
@given(texts("#.", 4), texts("#.", 4), texts("#.", 4), texts("#.", 3), st.data())
def test_a_backfill_gives_the_events_of_a_run_without_the_outage(before, hole, after, last, data):
    hole = hole.ljust(GAP + 1, data.draw(st.sampled_from("#.")))
    cut, rows = data.draw(st.integers(1, len(hole))), data.draw(st.sampled_from([1, 2000]))
    with (
        tempfile.TemporaryDirectory() as folder,
        Script(Path(folder) / "log.db") as script,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(recorder, "_REGROUP_ROWS", rows)
        script.live(before + "?" * len(hole))
        script.backfill(len(before), hole[:cut], more_to_come=len(hole) - cut)
        script.live(after)
        if cut < len(hole):
            script.backfill(len(before) + cut, hole[cut:])
        script.live(last + "." * RELEASE)
        if data.draw(st.booleans()):
            script.restart()
        while EventStore(script.log.db).ungrouped():
            script.news += script.recorder.record([])
        events = stored(script.db)
    text = before + hole + after + last
    assert [span(event) for event in events] == [(*s, "released") for s in expected(text)]
    for event in events:
        first, stop, _ = span(event)
        inside = len(before) <= first and stop <= len(before + hole)
        assert not inside or [e for e in script.news if e.id == event.id][-1].backfilled
    # A subscriber that follows the messages ends up with the same events.
    known = {}
    for event in script.news:
        known = {key: old for key, old in known.items() if key not in event.replaces}
        known[event.id] = event
    assert {(e.id, e.start_s, e.end_s) for e in known.values()} == {
        (e.id, e.start_s, e.end_s) for e in events
    }


def test_an_event_is_told_at_its_start_and_end_with_its_peak_and_shares(script):
    script.live(".##.##?#.#..")
    start, end = script.news
    assert (span(start), start.end_s) == ((4, 8, None), None)
    assert (span(end), end.id, end.occupied_epochs) == ((4, 10, "released"), start.id, 4)
    assert (end.peak_statistic, end.peak_s) == (12, T0 + 4 * EPOCH_S)
    assert end.shares == pytest.approx({"a": 34 / 42, "b": 8 / 42}, abs=1e-6)
    assert stored(script.db) == [end]


def test_shares_leave_out_the_distrusted_and_name_the_largest(script):
    llrs = {"liar": 1e9} | {f"n{index}": float(index) for index in range(100)}
    script.recorder.record([outcome(script.series, i, "#", llrs, nodes=100) for i in range(3)])
    (event,) = stored(script.db)
    assert list(event.shares) == [f"n{index}" for index in range(99, 67, -1)]
    assert event.shares["n99"] == 0.02


def test_a_restart_keeps_an_event_and_how_far_its_release_has_got(script):
    script.live("###")
    script.restart()
    script.live("#.")
    script.restart()
    script.live(".")
    assert [(e.id, span(e)) for e in script.news] == [(1, (0, 3, None)), (1, (0, 4, "released"))]
    assert script.news[1].shares["b"] == pytest.approx(8 / 38, abs=1e-5)


def test_an_event_ends_when_no_decisions_come_at_all(script):
    script.live("###")
    script.restart()
    assert script.recorder.expire(T0 + 5) == []
    assert [span(event) for event in script.recorder.expire(T0 + 60)] == [(0, 3, "gap")]
    assert (script.spans(), script.recorder.open) == ([(0, 3, "gap")], {})


def test_new_sensing_settings_end_an_event(script):
    script.live("###")
    script.series = Series("ch", PROFILE.model_copy(update={"width_hz": 3200}), next_epoch=E0 + 3)
    script.live("###")
    assert script.spans() == [(0, 3, "sensing_changed"), (3, 6, None)]


def test_a_backfill_inside_an_event_is_no_second_event(script):
    script.live("###????#..")
    script.backfill(3, "####")
    assert [span(event) for event in script.news] == [(0, 3, None), (0, 8, "released")]
    assert script.spans() == [(0, 8, "released")]


def test_backfilled_idle_epochs_break_a_row_that_is_not_yet_confirmed(script):
    script.live("##???")
    script.backfill(2, "...")
    script.live("##")
    assert script.spans() == []
    script.live("#")
    assert script.spans() == [(5, 8, None)]


def test_a_backfill_joins_the_two_ends_of_one_transmission(script):
    script.live("###??????###")
    script.backfill(3, "######")
    joined = script.news[-1]
    assert (joined.id, joined.replaces, joined.backfilled) == (2, (1,), True)
    script.live("#..")
    assert script.spans() == [(0, 13, "released")]
    assert stored(script.db)[0].occupied_epochs == 13


@pytest.mark.parametrize("confirm", [4, None])
def test_a_killed_host_finds_each_event_of_its_outage_once(tmp_path, confirm):
    with Network(tmp_path, names="abcde", confirm_epochs=confirm) as network:
        network.run(10)
        network.kill_host()
        network.run(90)
        network.start_host()
        network.run(40)
        rule = network.host.snapshot(network.now_s).rules["ch"]
    decisions = [decision for decision, _ in logged(network.db)]
    grouper, events = new_grouper(rule, PROFILE), stored(network.db)
    unbroken = [*(grouper.add(decision, {}) for decision in decisions), grouper.open]
    spans = [(run.first_epoch - E0, run.last_epoch + 1 - E0) for run in unbroken if run]
    assert [span(event)[:2] for event in events] == spans
    missed = [event for event in events if T0 + 12 < event.start_s < T0 + 95]
    # By weight, these nodes' evidence is one weak transmitter throughout.
    assert len(missed) >= 2 if confirm else len(events) == 1
    assert all(event.backfilled for event in missed)

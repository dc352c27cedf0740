"""The trace and the evidence when the clock went back, so that one time was logged twice."""

import pytest

from bandwatch.clock import Now
from bandwatch.history.log import LogReader
from bandwatch.messages import Heartbeat
from fusion_host.web import history
from tests.fusion_host.rig import E0, T0, Core, end_s, message, report


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Stretch 0 is 0 to 100 s, with `a` loud from 30 to 70. Stretch 1 starts at 20, with `b`."""
    path = tmp_path_factory.mktemp("twice") / "log.db"
    with Core(path) as core:
        for epochs, moved_s, loud in ((range(200), 0, "a"), (range(40, 160), -80, "b")):
            for epoch in epochs:
                now = Now(end_s(E0 + epoch), moved_s)
                on = 60 <= epoch < 140 if loud == "a" else 70 <= epoch < 80
                items = [Heartbeat(node=n, sent_s=now.wall_s, channels=("ch",)) for n in "ab"]
                items += [report(n, E0 + epoch, 40.0 * (on and n == loud)) for n in "ab"]
                core.fusion.receive(map(message, items), now)
                core.fusion.advance(now)
    with LogReader(path) as log:
        yield log


def test_the_trace_keeps_both_apart(log):
    trace = history.trace(log, "ch", T0 + 50, T0 + 60)
    assert trace["stretches"] == [1, 0]
    states = [(point[-1], point[2]) for point in trace["points"]]
    assert sorted(states) == [(0, "occupied")] * 20 + [(1, "idle")] * 20
    # The event that began last is the other stretch's, and has ended.
    assert [(e[0] - T0, e[1] - T0, e[-1]) for e in trace["events"]] == [(30, 70, 0)]
    assert trace["gaps"] == []


def test_a_time_that_only_one_covers_is_known_and_plain(log):
    trace = history.trace(log, "ch", T0 + 85, T0 + 110)
    assert (trace["stretches"], trace["gaps"]) == ([], [(T0 + 100, T0 + 110)])


@pytest.mark.parametrize(("asked", "given", "node"), [(None, 1, "b"), (0, 0, "a"), (7, 1, "b")])
def test_the_evidence_is_of_one_stretch_and_names_it(log, asked, given, node):
    found = history.evidence(log, "ch", T0 + 35, T0 + 40, asked)
    assert (found["stretch"], found["epochs"], found["shares"][0]) == (given, 10, (node, 1))

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandwatch.clock import Now
from bandwatch.detection import threshold
from bandwatch.messages import Heartbeat
from fusion_host.collecting.collector import Collector
from fusion_host.intake.rejection import RejectedError
from tests.fusion_host.rig import E0, EPOCH_S, PROFILE, T0, end_s, report, settings

FASTER = PROFILE.model_copy(update={"rate_hz": 16000.0, "width_hz": 16000.0})


def running(nodes="abc", **fusion):
    """A collector that has decided the epochs before E0 with these nodes."""
    collector = Collector(settings(**fusion))
    for epoch in range(E0 - 6, E0):
        for node in nodes:
            collector.add(report(node, epoch), Now(end_s(epoch)))
        outcomes = collector.advance(Now(end_s(epoch)))
    assert outcomes[-1].decision.epoch == E0 - 1
    return collector


def decisions(collector, now_s):
    return [outcome.decision for outcome in collector.advance(Now(now_s))]


def refusal(collector, item, now_s):
    with pytest.raises(RejectedError) as caught:
        collector.add(item, Now(now_s))
    return caught.value


def test_an_epoch_closes_as_soon_as_all_live_nodes_are_in():
    collector = running()
    for node in "ab":
        collector.add(report(node, E0, 5.0), Now(end_s(E0)))
    assert not decisions(collector, end_s(E0) + 0.1)
    collector.add(report("c", E0, 1.0), Now(end_s(E0) + 0.2))
    (decision,) = decisions(collector, end_s(E0) + 0.2)
    assert (decision.state, decision.statistic, decision.nodes) == ("occupied", 11, 3)


def test_at_the_deadline_the_threshold_is_for_those_that_did_report():
    collector = running()
    for node in "ab":
        collector.add(report(node, E0, 0.1), Now(end_s(E0)))
    assert not decisions(collector, end_s(E0) + 0.99)
    (decision,) = decisions(collector, end_s(E0) + 1)
    assert decision.threshold == threshold(0.01, nodes=2, m=64, windows=50)
    assert not collector.add(report("c", E0, 99.0), Now(end_s(E0) + 1.1))


def test_the_first_node_to_speak_is_not_taken_for_the_whole_network():
    collector = Collector(settings())
    collector.add(report("a", E0), Now(end_s(E0)))
    assert not decisions(collector, end_s(E0) + 0.5)
    collector.add(report("b", E0), Now(end_s(E0) + 0.6))
    assert decisions(collector, end_s(E0) + 1)[0].nodes == 2


def test_heartbeats_say_whom_to_wait_for():
    collector = running("ab")
    collector.beat(Heartbeat(node="b", online=False), Now(T0))
    collector.beat(Heartbeat(node="new", channels=("ch",)), Now(T0))
    collector.add(report("a", E0), Now(end_s(E0)))
    assert not decisions(collector, end_s(E0))
    collector.add(report("new", E0), Now(end_s(E0)))
    assert decisions(collector, end_s(E0))[0].nodes == 2


def test_a_node_that_falls_silent_is_not_waited_for_long():
    collector = running("ab")
    for epoch in range(E0, E0 + 16):
        collector.add(report("a", epoch), Now(end_s(epoch)))
        closed = decisions(collector, end_s(epoch))
    assert [d.epoch for d in closed] == [epoch]


def test_nodes_that_cannot_measure_are_left_out_and_no_evidence_is_unknown():
    collector = running("ab")
    collector.add(report("a", E0, status="dead"), Now(end_s(E0)))
    collector.add(report("b", E0, 0.0), Now(end_s(E0)))
    for node in "ab":
        collector.add(report(node, E0 + 1, status="calibrating"), Now(end_s(E0 + 1)))
    first, second, third = collector.advance(Now(end_s(E0 + 2) + 3))
    assert (first.decision.nodes, [r.status for r in first.reports]) == (1, ["dead", "ok"])
    assert second.decision.state == third.decision.state == "unknown"


def test_decisions_resume_when_all_reports_come_seconds_late():
    collector, closed = running("ab"), []
    for epoch in range(E0, E0 + 30):
        closed += decisions(collector, end_s(epoch) + 6)
        for node in "ab":
            collector.add(report(node, epoch), Now(end_s(epoch) + 6))
    assert [d.nodes for d in closed[-10:]] == [2] * 10


def test_a_host_that_lost_its_link_does_not_decide_on_part_of_the_nodes():
    collector = running()
    collector.add(report("a", E0), Now(end_s(E0)))
    collector.set_linked(False, Now(end_s(E0)))
    assert decisions(collector, end_s(E0) + 1)[0].reason == "awaiting_reports"


def test_epochs_stay_open_while_their_threshold_is_simulated():
    ready = []
    collector = Collector(settings(), lambda _: bool(ready))
    collector.add(report("a", E0), Now(end_s(E0)))
    assert not decisions(collector, end_s(E0) + 20)
    ready.append(True)
    assert decisions(collector, end_s(E0) + 20)[0].nodes == 1


def test_a_clock_that_leaps_a_year_brings_no_flood():
    collector = running()
    assert not decisions(collector, T0 + 365 * 86_400)
    collector.add(report("a", E0), Now(end_s(E0)))
    assert decisions(collector, end_s(E0) + 1)[0].epoch == E0


def test_a_channel_follows_the_majority_to_a_new_profile_without_overlap():
    collector = running()
    epoch = int(end_s(E0) / FASTER.epoch_s) + 1
    collector.add(report("c", E0), Now(end_s(E0)))
    error = refusal(collector, report("a", epoch, sensing=FASTER), end_s(E0))
    assert error.reason == "mismatch"
    assert "rate_hz is 16000.0" in str(error)
    assert collector.add(report("b", epoch, sensing=FASTER), Now(end_s(E0)))
    assert refusal(collector, report("c", E0 + 1), end_s(E0 + 1)).reason == "mismatch"
    old, new = decisions(collector, end_s(E0) + 1.5)
    assert (old.epoch, new.duration_s) == (E0, 0.2)
    assert new.start_s >= old.start_s + old.duration_s


def test_channels_are_limited_and_forgotten_when_long_silent():
    collector = running(max_channels=1)
    assert refusal(collector, report("a", E0, channel="other"), T0).reason == "too_many_channels"
    collector.advance(Now(T0 + 1000))
    collector.tidy(Now(T0 + 1000))
    assert collector.add(report("a", E0 + 2000, channel="other"), Now(T0 + 1000))


ARRIVALS = st.tuples(
    st.sampled_from("abcd"),
    st.integers(0, 12),
    st.floats(-1, 5),
    st.none() | st.floats(0, 1e18),
)


@given(st.lists(ARRIVALS, min_size=1, max_size=60))
def test_any_arrivals_give_consecutive_decisions_on_exactly_the_reports_held(arrivals):
    collector, held, outcomes = Collector(settings()), {}, []
    for node, offset, delay_s, llr in sorted(arrivals, key=lambda a: a[1] * EPOCH_S + a[2]):
        epoch = E0 + offset
        now_s = end_s(epoch) + delay_s
        outcomes += collector.advance(Now(now_s))
        item = report(node, epoch, llr, status="dead" if llr is None else "ok")
        closed = bool(outcomes) and epoch <= outcomes[-1].decision.epoch
        if node in held.get(epoch, ()) and not closed:
            assert refusal(collector, item, now_s).reason == "duplicate"
        else:
            assert collector.add(item, Now(now_s)) == (not closed)
            if not closed:
                held.setdefault(epoch, {})[node] = llr
    outcomes += collector.advance(Now(end_s(E0 + 30)))
    assert [o.decision.epoch - min(held) for o in outcomes] == list(range(len(outcomes)))
    assert outcomes[-1].decision.epoch >= max(held)
    for decision in (outcome.decision for outcome in outcomes):
        llrs = [llr for llr in held.get(decision.epoch, {}).values() if llr is not None]
        assert decision.nodes == len(llrs)
        assert decision.statistic == (math.fsum(llrs) if llrs else None)
        assert (decision.state == "unknown") == (not llrs)

"""The page's queries, against the log read row by row."""

import pytest

from bandwatch.history.log import LogReader, Query
from fusion_host.web import history
from tests.fusion_host.rig import PROFILE
from tests.fusion_host.web.station import FORMULA, MARKUP


@pytest.fixture
def log(busy):
    with LogReader(busy.db) as log:
        yield log


@pytest.fixture
def span(busy):
    first = busy.first_epoch + 80 - busy.first_epoch % 40
    return PROFILE.start_s(first), PROFILE.start_s(first + 480)


def test_a_short_trace_has_every_decision_and_event(log, span):
    trace = history.trace(log, "ch", span[0] + 1.1, span[1])
    decisions = log.decisions(Query(span[0] + 1.1, span[1], "ch"))
    assert [(p[0], p[3]) for p in trace["points"]] == [(d.start_s, d.statistic) for d in decisions]
    assert [event[0] for event in trace["events"]] == [span[0] + 20 * n for n in range(12)]


def test_a_long_trace_is_a_fair_sample_of_a_periodic_source(log, span, monkeypatch):
    monkeypatch.setattr(history, "MAX_POINTS", 100)
    trace = history.trace(log, "ch", *span)
    assert (trace["stride"], len(trace["points"])) == (8, 60)
    # The period is five strides, so a fixed place in each would see only five phases.
    assert len({point[0] % 20 for point in trace["points"]}) > 20


def test_shares_follow_the_reports_and_never_a_cut_epoch(log, span, monkeypatch):
    monkeypatch.setattr(history, "_MAX_EVIDENCE_ROWS", 7)
    found = history.evidence(log, "ch", span[0], span[0] + 5)
    shares = [("a", 0.75), (MARKUP, 0.25), (FORMULA, 0)]
    assert found == {"epochs": 2, "nodes": 3, "shares": shares, "stretch": None}


def test_an_unknown_channel_or_time_is_empty(log, span):
    assert history.trace(log, "other", *span)["points"] == []
    assert history.evidence(log, "ch", 0, 100)["shares"] == []

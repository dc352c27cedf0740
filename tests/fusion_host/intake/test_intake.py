"""What the host rejects, flags and counts."""

import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandwatch.link.connection import Message
from bandwatch.link.topics import MAX_REPORT_BYTES, encode
from bandwatch.messages import Heartbeat
from bandwatch.settings import load_settings
from fusion_host.collecting import thresholds
from fusion_host.intake.parsing import parse_heartbeat, parse_report
from fusion_host.intake.rejection import RejectedError
from fusion_host.intake.requirements import Requirements
from tests.fusion_host.rig import E0, PROFILE, T0, TOPICS, Core, end_s, logged, message, report
from tests.support.wording import RAW

GOOD = json.loads(encode(report("a", E0, 1.0)))


def changed(**fields):
    return json.dumps(GOOD | fields).encode()


def sensing(**fields):
    return changed(sensing=GOOD["sensing"] | fields)


@pytest.fixture
def host(tmp_path):
    with Core(tmp_path / "log.db") as core:
        yield core


def flags(host, now_s):
    return {node.node: node.flags for node in host.snapshot(now_s).nodes}


BAD = {
    "malformed": [
        b"",
        b"\xff\xfe",
        b"[" * 2000,
        b"null",
        changed(llr=-1),
        changed(llr="3"),
        changed(llr=None),
        changed(llr=1e19),
        changed(epoch=2**63),
        changed(epoch=True),
        changed(node="a\x1b[2J"),
        changed(node="\ud800"),
        sensing(rate_hz=0),
    ],
    "oversized": [changed(padding="x" * MAX_REPORT_BYTES)],
    "not_finite": [
        changed(llr=float("nan")),
        changed(llr=float("inf")),
        changed(llr=7).replace(b": 7,", b": 1e999,"),
        changed(health={"snr_db": float("-inf")}),
    ],
    "version": [changed(v=2)],
    "identity": [changed(node="b"), changed(channel="other")],
    "mismatch": [
        sensing(window=32),
        sensing(windows=8),
        sensing(fading="fast"),
        sensing(rate_hz=1e9),
    ],
    "future": [changed(epoch=2**53 - 1)],
    "too_old": [changed(epoch=0)],
}


@pytest.mark.parametrize("reason", BAD)
def test_a_bad_report_is_rejected_by_name_and_the_host_goes_on(host, caplog, reason):
    host.feed(end_s(E0), *(Message(TOPICS.report("a", "ch"), bad) for bad in BAD[reason]))
    assert host.snapshot(T0).rejected == {reason: len(BAD[reason])}
    (warning,) = caplog.messages
    assert f"report of 'a': {reason}:" in warning
    host.feed(end_s(E0), report("a", E0, 0.25))
    assert host.feed(end_s(E0) + 1)[0].statistic == 0.25


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=4,
)


@pytest.mark.slow
@given(
    st.binary()
    | st.builds(lambda key, value: changed(**{key: value}), st.sampled_from(list(GOOD)), JSON)
    | st.builds(lambda k, v: sensing(**{k: v}), st.sampled_from(list(GOOD["sensing"])), JSON)
)
def test_the_parser_gives_a_sound_message_or_a_rejection(payload):
    for parse in (lambda p: parse_report("a", "ch", p), lambda p: parse_heartbeat("a", p)):
        try:
            parsed = parse(payload)
        except RejectedError as error:
            assert len(str(error)) < 400
        else:
            assert parsed.node == "a"
            assert parse(encode(parsed)) == parsed


def test_rate_and_channels_are_demanded_only_when_set():
    def accepts(overrides, **fields):
        tables = {"sensing.window": 64} | overrides
        try:
            Requirements(load_settings(None, tables)).check(report("a", E0, **fields))
        except RejectedError:
            return False
        return True

    assert accepts({})
    assert accepts({"radio.rate_hz": 6400, "channels": ["ch=0:6400"]})
    assert not accepts({"radio.rate_hz": "2.048M", "sensing.windows": 50})
    assert not accepts({"channels": ["ch=0:6400"]}, channel="other")
    assert not accepts({"channels": ["ch=0:3200"]})
    assert not accepts({"channels": [{"name": "ch", "frequency_hz": "868M", "width_hz": 6400}]})


def test_a_duplicate_counts_once_and_is_receipted_only_after_the_commit(host):
    host.feed(end_s(E0), report("a", E0, 1.0), report("a", E0, 1.0), report("b", E0, status="dead"))
    assert not host.fusion.receipts.take()
    assert host.feed(end_s(E0) + 1)[0].statistic == 1
    assert [receipt.epochs for *_, receipt in host.fusion.receipts.take()] == [((E0, E0),)] * 2
    host.feed(end_s(E0) + 1, report("a", E0, 1.0))
    assert len(host.fusion.receipts.take()) == 1
    ((_, reports),) = logged(host.log.path)
    assert [(r.status, r.llr) for r in reports] == [("ok", 1), ("dead", None)]
    assert (host.snapshot(T0).rejected, host.snapshot(T0).held) == ({"duplicate": 2}, 0)


def test_another_report_for_a_taken_epoch_is_kept_but_changes_nothing(host):
    host.feed(end_s(E0), report("a", E0, 1.0), report("a", E0, 2.0))
    assert host.feed(end_s(E0) + 1)[0].statistic == 1
    for _ in range(2):
        host.feed(end_s(E0) + 1, report("a", E0, 3.0, resent=True))
    assert host.snapshot(T0).held == 2
    assert [r.llr for r in logged(host.log.path)[0][1]] == [1]


def test_a_receipt_tells_a_node_what_to_mend(host):
    host.feed(end_s(E0), Message(TOPICS.report("a", "ch"), sensing(window=32)))
    ((_, _, receipt),) = host.fusion.receipts.take()
    assert "window is 32 at the node and 64 at the host" in receipt.refused


def test_limits_on_nodes_channels_and_rates(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("fusion_host.nodes.registry.MAX_NODE_CHANNELS", 128)
    with Core(tmp_path / "log.db", max_nodes=3) as host:
        host.feed(end_s(E0), *(report(f"n{n}", E0) for n in range(103)))
        host.feed(end_s(E0), *(report("n0", E0, channel=f"c{n}") for n in range(130)))
        host.feed(end_s(E0), *[message(report("n1", E0))] * 2010)
        assert host.snapshot(T0).rejected == {
            "too_many_nodes": 100,
            "too_many_channels": 3,
            "duplicate": 2000,
            "too_fast": 10,
        }
        assert len(caplog.messages) == 20
        host.feed(T0 + 100)
        host.feed(T0 + 100, report("newcomer", E0 + 199))
        assert list(flags(host, T0 + 100)) == ["newcomer"]


def test_strangers_can_ask_for_only_so_many_simulations(host, monkeypatch):
    monkeypatch.setattr(thresholds, "threshold", lambda *_, **__: 1.0)
    for n in range(thresholds.MAX_NEW_PER_HOUR):
        host.thresholds.admit(PROFILE.model_copy(update={"windows": 100 + n}), T0)
    stranger = PROFILE.model_copy(update={"windows": 99})
    with pytest.raises(RejectedError, match="too_many_profiles"):
        host.thresholds.admit(stranger, T0)
    host.thresholds.admit(PROFILE, T0)
    host.thresholds.admit(stranger, T0 + 3600)


def test_two_nodes_under_one_id_are_flagged_but_a_restart_is_not(host, caplog):
    for second, instance in enumerate("xxyy"):
        host.feed(T0 + second, Heartbeat(node="a", instance=instance))
    host.feed(T0 + 4, Heartbeat(node="a", instance="x", online=False))
    (node,) = host.snapshot(T0 + 4).nodes
    assert (node.online, node.flags) == (True, ())
    host.feed(T0 + 5, Heartbeat(node="a", instance="x"))
    assert flags(host, T0 + 5) == {"a": ("cloned_id",)}
    assert "give each its own --id" in caplog.text


def test_a_skewed_clock_is_flagged_until_it_steps_but_a_stalled_link_is_not(host, caplog):
    host.feed(T0, *(Heartbeat(node="stalled", sent_s=T0 - age_s) for age_s in (10, 8, 6, 4)))
    for now_s in (T0, T0 + 2, T0 + 4):
        host.feed(now_s, Heartbeat(node="pi", sent_s=now_s - 3600))
    assert flags(host, now_s) == {"pi": ("clock_skew",), "stalled": ()}
    assert "3,600.0 s behind" in caplog.text
    host.feed(T0 + 6, Heartbeat(node="pi", sent_s=T0 + 6))
    assert flags(host, T0 + 6)["pi"] == ()


def test_a_retained_heartbeat_is_no_sign_of_life(host):
    host.feed(T0, message(Heartbeat(node="a"))._replace(retained=True))
    assert not flags(host, T0)


def test_a_node_that_keeps_alarming_alone_is_flagged_and_then_cleared(host):
    draw, epochs = random.Random(1), iter(range(E0, E0 + 1000))

    def flagged_after(count, loud):
        for _, epoch in zip(range(count), epochs, strict=False):
            noise = {node: max(draw.gauss(), 0) ** 2 / 2 for node in "abcd"}
            llrs = noise | dict.fromkeys(loud, 40.0)
            host.feed(end_s(epoch), *(report(node, epoch, llr) for node, llr in llrs.items()))
        return [node for node, raised in flags(host, end_s(epoch)).items() if raised]

    assert flagged_after(200, loud="") == []
    assert flagged_after(100, loud="abc") == []
    assert flagged_after(20, loud="c") == ["c"]
    assert flagged_after(150, loud="") == []


@pytest.mark.parametrize(
    ("typed", "name", "frequency_hz"),
    [
        ("868.3M", "868.3M", 868_300_000),
        ("433.96M", "433.96M", 433_960_000),
        ("7.074M", "7.074M", 7_074_000),
        ("40k", "433.96M", 433_960_000),
        # Nodes that are tuned elsewhere reach offsets beyond the host's own capture.
        ("30M", "463.92M", 463_920_000),
    ],
)
def test_a_host_with_no_centre_takes_a_channel_by_frequency_or_offset(typed, name, frequency_hz):
    profile = GOOD["sensing"] | {"rate_hz": 250e3, "width_hz": 20e3, "frequency_hz": frequency_hz}
    given = {f"sensing.{key}": profile[key] for key in ("window", "windows", "fading")}
    requirements = Requirements(load_settings(None, given | {"channels": [f"{typed}:20k"]}))

    def check(channel):
        requirements.check(parse_report("a", channel, changed(channel=channel, sensing=profile)))

    check(f"{name}:20k")
    with pytest.raises(RejectedError, match="other channels"):
        check("40k:20k")


@pytest.mark.parametrize("payload", BAD["malformed"] + BAD["not_finite"], ids=lambda _: "")
def test_a_rejection_is_in_plain_words(payload):
    with pytest.raises(RejectedError) as caught:
        parse_report("a", GOOD["channel"], payload)
    assert not RAW.search(str(caught.value))

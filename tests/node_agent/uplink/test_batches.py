"""The outbox and the uplink of a node that sends batches."""

import time
from collections import Counter

import pytest

from bandwatch.batch import Batch
from bandwatch.emissions.sightings import View
from bandwatch.history.log import LogReader, Query
from bandwatch.hopping import plan_hops
from bandwatch.link.embedded import embedded_broker
from bandwatch.messages import MAX_OUTBOX_CHANNELS, Heartbeat, Receipt, Report
from node_agent.uplink import mqtt
from node_agent.uplink.outbox import RECEIPT_TIMEOUT_S, Outbox
from node_agent.uplink.parcels import channels_of, in_batches
from tests.fusion_host.test_live import hosting, uplink
from tests.support.command import wait_until
from tests.support.network import settings_of

PLAN = plan_hops(
    settings_of({"bands": ["400M:425M:25k"], "sensing.window": 256, "sensing.windows": 4000})
)
HOP = PLAN.hops[0]
NAMES = [channel.name for channel in HOP.channels]


def reports(hop, epoch):
    return [
        Report(node="a", channel=c.name, epoch=epoch, sensing=c.profile, llr=index / 7)
        for index, c in enumerate(hop.channels)
    ]


def confirm(outbox, names, epoch, now_s):
    outbox.acknowledge(names[0], Receipt(epochs=((epoch, epoch),), also=tuple(names[1:])), now_s)


def resent(outbox, seconds, takes=lambda name: True):
    """Play a host. Counts how often each report that it takes was resent."""
    counts = Counter()
    for now_s in range(100, 100 + seconds):
        for batch in outbox.due(now_s):
            assert batch.resent
            if names := [name for name in channels_of(batch) if takes(name)]:
                counts.update((name, batch.epoch) for name in names)
                confirm(outbox, names, batch.epoch, now_s)
    return counts


def test_batches_hold_every_report_and_the_view_whichever_channel_has_it():
    many = [reports(HOP, 1)[0].model_copy(update={"channel": f"c{n}"}) for n in range(300)]
    view = View(centre_hz=HOP.centre_hz, low_hz=-1000, high_hz=1000)
    many[280] = many[280].model_copy(update={"view": view})
    batches = in_batches(many)
    assert len(batches) == 2
    assert {report for batch in batches for report in batch.reports()} == set(many)


def test_a_batch_is_kept_until_each_of_its_channels_has_a_receipt(tmp_path):
    outbox = Outbox(tmp_path, 10**7, 100)
    for epoch in (5, 6):
        outbox.add(Batch.of(reports(HOP, epoch)), 0, sent=True)
    assert outbox.unsent(lambda _: 0) == ({}, HOP.profile.start_s(5))
    for name in NAMES:
        confirm(outbox, [name], 5, 1)
    confirm(outbox, NAMES[:-1], 6, 1)
    assert not outbox.due(2)
    assert not list(tmp_path.glob("*.jsonl"))
    (rest,) = outbox.due(1 + RECEIPT_TIMEOUT_S)
    assert rest.reports() == [reports(HOP, 6)[-1].model_copy(update={"resent": True})]


def test_a_thousand_channels_come_through_a_restart_once_each(tmp_path):
    outbox = Outbox(tmp_path, 10**7, 100)
    for epoch in range(4):
        for hop in PLAN.hops:
            outbox.add(Batch.of(reports(hop, epoch)), 0, sent=False)
    outbox.close()
    assert len(list(tmp_path.glob("*.jsonl"))) == len(PLAN.hops)
    outbox = Outbox(tmp_path, 10**7, 100)
    named, others_s = outbox.unsent(lambda _: 0)
    assert len(named) == MAX_OUTBOX_CHANNELS
    assert min(named.values()) == HOP.profile.start_s(0) < max(named.values()) <= others_s
    assert resent(outbox, 10) == {(c.name, epoch): 1 for c in PLAN.channels for epoch in range(4)}
    assert outbox.unsent(lambda _: 0) == ({}, None)
    assert not list(tmp_path.glob("*.jsonl"))


def test_a_channel_with_no_host_does_not_hold_up_those_in_its_batches(tmp_path):
    outbox = Outbox(tmp_path, 10**7, 100)
    for epoch in range(60):
        outbox.add(Batch.of(reports(HOP, epoch)), 0, sent=False)
    counts = resent(outbox, 60, lambda name: name != NAMES[3])
    assert counts == {(name, epoch): 1 for name in NAMES if name != NAMES[3] for epoch in range(60)}
    assert outbox.unsent_s() == {NAMES[3]: HOP.profile.start_s(0)}


def test_with_no_host_many_hops_probe_no_more_than_one(tmp_path):
    outbox = Outbox(tmp_path, 10**7, 100)
    for hop in PLAN.hops:
        outbox.add(Batch.of(reports(hop, 0)), 0, sent=False)
    outbox.due(0)
    assert 24 <= sum(len(outbox.due(now_s)) for now_s in range(1, 100)) <= 50


def test_with_no_receipts_a_hopping_node_says_that_the_host_may_be_too_old(
    tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(mqtt, "_UNANSWERED_S", 0)
    with embedded_broker() as url, uplink(url, tmp_path) as link:

        def told():
            link.send_epoch(reports(HOP, 1))
            link.beat(Heartbeat(node="a", channels=tuple(NAMES)))
            return "a host of version 0.1 is too old for a node that hops" in caplog.text

        wait_until(told, "the warning")


@pytest.mark.slow
def test_a_real_host_backfills_a_thousand_channels(tmp_path):
    last = HOP.profile.epoch_at(time.time()) - 3
    sensing = {"sensing.window": 256, "sensing.windows": 4000}
    names = tuple(channel.name for channel in PLAN.channels)
    with embedded_broker() as url:
        with uplink(url, tmp_path) as link:
            for epoch in (last - 1, last):
                for hop in PLAN.hops:
                    link.send_epoch(reports(hop, epoch))
        with hosting(url, tmp_path / "log.db", **sensing), uplink(url, tmp_path) as link:

            def decided():
                link.beat(Heartbeat(node="a", channels=names[:64], more_channels=936))
                time.sleep(0.5)
                with LogReader(tmp_path / "log.db") as log:
                    found = [d for d in log.decisions(Query()) if d.state != "unknown"]
                return len(found) >= 2000 and found

            found = wait_until(decided, "the decisions", 120)
            wait_until(lambda: not list(tmp_path.glob("*/outbox/*.jsonl")), "an empty outbox")
    assert Counter(decision.channel for decision in found) == dict.fromkeys(names, 2)

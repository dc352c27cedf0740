import shutil

import pytest

from bandwatch.errors import StorageError
from bandwatch.messages import Receipt
from node_agent.uplink.outbox import RECEIPT_TIMEOUT_S, Outbox
from tests.fusion_host.rig import E0, PROFILE, report


def opened(folder, limit_bytes=10**7):
    return Outbox(folder, limit_bytes, resend_per_s=100)


def offline(folder, count, limit_bytes=10**7):
    outbox = opened(folder, limit_bytes)
    for epoch in range(E0, E0 + count):
        outbox.add(report("a", epoch), 0, sent=False)
    return outbox


def drain(outbox, channel="ch", per_s=None):
    """Play a host for one channel. Returns when each epoch was resent."""
    times_s, now_s = {}, 0
    while channel in outbox.unsent_s():
        now_s += 0.25
        assert now_s < 1000
        for item in outbox.due(now_s):
            if item.channel == channel:
                assert item == report("a", item.epoch, channel=channel, resent=True)
                assert item.epoch not in times_s
                times_s[item.epoch] = now_s
                receipt = Receipt(epochs=((item.epoch, item.epoch),), resend_per_s=per_s)
                outbox.acknowledge(channel, receipt, now_s)
    return times_s


@pytest.mark.parametrize(("host_per_s", "per_s"), [(None, 100), (20.0, 20)])
def test_a_backlog_is_resent_in_order_at_the_slower_pace_and_deleted(tmp_path, host_per_s, per_s):
    times_s = drain(offline(tmp_path, 600), per_s=host_per_s)
    assert list(times_s) == list(range(E0, E0 + 600))
    assert 0.95 <= max(times_s.values()) / (600 / per_s) <= 1.25
    assert not list(tmp_path.glob("*.jsonl"))


def test_with_no_host_only_a_probe_goes_out_now_and_then(tmp_path):
    outbox = offline(tmp_path, 100)
    assert len([item for step in range(80) for item in outbox.due(step / 4)]) == 10


def test_a_report_goes_to_disk_when_its_receipt_is_overdue_or_skipped(tmp_path):
    outbox = opened(tmp_path)
    for n in range(3):
        outbox.add(report("a", E0 + n), n, sent=True)
    assert not outbox.due(3)
    assert not list(tmp_path.glob("*.jsonl"))
    outbox.acknowledge("ch", Receipt(epochs=((E0 + 1, E0 + 1),)), 3)
    assert [item.epoch for item in outbox.due(4)] == [E0]
    outbox.acknowledge("ch", Receipt(epochs=((E0, E0),)), 4)
    assert outbox.unsent_s() == {"ch": PROFILE.start_s(E0 + 2)}
    assert [item.epoch for item in outbox.due(3 + RECEIPT_TIMEOUT_S)] == [E0 + 2]


def test_a_crash_and_a_torn_line_cost_only_that_line(tmp_path, caplog):
    crashed = offline(tmp_path / "crashed", 10)
    shutil.copytree(tmp_path / "crashed", tmp_path / "restarted")
    crashed.close()
    (segment,) = (tmp_path / "restarted").glob("*.jsonl")
    segment.write_bytes(segment.read_bytes()[:-20] + b"\0" * 4000)
    outbox = opened(tmp_path / "restarted")
    outbox.add(report("a", E0 + 10), 0, sent=False)
    assert [epoch - E0 for epoch in drain(outbox)] == [*range(9), 10]
    assert "1 damaged lines" in caplog.text


def test_a_full_outbox_drops_its_oldest_and_says_so(tmp_path, caplog):
    outbox = offline(tmp_path, 2000, limit_bytes=100_000)
    assert 60_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 100_000
    epochs = list(drain(outbox))
    assert epochs == list(range(E0 + 2000 - len(epochs), E0 + 2000))
    assert len(caplog.messages) == 1


def test_a_channel_with_no_host_neither_blocks_nor_crowds_out_another(tmp_path):
    outbox = offline(tmp_path, 50, limit_bytes=100_000)
    for epoch in range(E0, E0 + 2000):
        outbox.add(report("a", epoch, channel=".."), 0, sent=False)
    assert len(drain(outbox)) == 50


def test_a_full_disk_is_named_and_the_node_goes_on(tmp_path, caplog):
    outbox = offline(tmp_path, 1)
    (segment,) = tmp_path.glob("*.jsonl")
    segment.rename(tmp_path / "aside")
    segment.symlink_to("/dev/full")
    outbox.add(report("a", E0 + 1), 0, sent=False)
    assert "No space left on device" in caplog.text
    (tmp_path / "aside").replace(segment)
    outbox.add(report("a", E0 + 2), 0, sent=False)
    assert sorted(drain(outbox)) == [E0, E0 + 1, E0 + 2]


def test_an_outbox_has_one_owner_and_keeps_what_is_in_flight_at_a_stop(tmp_path):
    outbox = opened(tmp_path)
    outbox.add(report("a", E0), 0, sent=True)
    with pytest.raises(StorageError, match="another node is using"):
        opened(tmp_path)
    outbox.close()
    assert list(drain(opened(tmp_path))) == [E0]

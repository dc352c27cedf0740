"""Files and messages that commit 2931083 made must open whole. Never change `version-1`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from bandwatch.link.topics import encode
from bandwatch.messages import Decision, Event, Heartbeat, Receipt, Report
from bandwatch.settings import load_settings
from node_agent.consensus.peer import _terms
from node_agent.consensus.wire import Codec, Header
from node_agent.uplink.outbox import Outbox
from sdr.recordings import open_recording

FROZEN = Path(__file__).with_name("version-1")
E0 = 3_590_000_000


def within(old, new):
    """`new`, less the fields that later releases have added."""
    if isinstance(old, dict):
        return {key: within(value, new[key]) for key, value in old.items()}
    if isinstance(old, list):
        return [within(*pair) for pair in zip(old, new, strict=True)]
    return new


@pytest.mark.parametrize("name", ["node", "host", "every-key"])
def test_settings_keep_their_values_and_defaults(name, monkeypatch):
    monkeypatch.chdir(FROZEN / "settings")
    then = json.loads(Path(f"{name}.json").read_text())
    # A limit that was left at its default may have been raised, which refuses nothing new.
    if "max_channels" not in Path(f"{name}.toml").read_text():
        then["fusion"]["max_channels"] = 1024
    assert within(then, load_settings(Path(f"{name}.toml")).model_dump(mode="json")) == then


@pytest.mark.parametrize("kind", [Report, Heartbeat, Receipt, Decision, Event])
def test_messages_are_read_and_written_with_the_same_fields(kind):
    lines = (FROZEN / "messages" / f"{kind.__name__.lower()}.jsonl").read_bytes().splitlines()
    assert lines
    for line in lines:
        then = json.loads(line)
        assert within(then, json.loads(encode(kind.model_validate_json(line)))) == then


def test_a_consensus_packet_is_read_and_written_alike():
    packet = bytes.fromhex((FROZEN / "messages/consensus-packet.hex").read_text())
    line = (FROZEN / "messages/report.jsonl").read_bytes().splitlines()[0]
    terms = _terms(load_settings(), {"ism": Report.model_validate_json(line).sensing})
    codec = Codec(b"k" * 32, "default", terms, 1)
    header, entries = codec.read(packet)
    assert header == Header(11, 12, 13, 14, 15, 1, E0)
    assert [entry[:5] for entry in entries] == [(E0, 11, 0, (21, 22), (2.5,))]
    assert codec.write(header, entries) == packet


def test_an_outbox_gives_up_every_report(tmp_path):
    shutil.copytree(FROZEN / "outbox", tmp_path / "outbox")
    outbox, sent = Outbox(tmp_path / "outbox", 10**6, 100), []
    for now_s in range(20):
        for report in outbox.due(now_s):
            sent.append((report.channel, report.epoch - E0, report.status, report.llr))
            receipt = Receipt(epochs=((report.epoch, report.epoch),))
            outbox.acknowledge(report.channel, receipt, now_s)
    outbox.close()
    assert sorted(sent) == [
        *(("Zähler", n, "dead", None) for n in range(3)),
        *(("ism", n, "ok", n / 4) for n in range(20)),
    ]
    assert not list(tmp_path.glob("outbox/*.jsonl"))


def test_a_recording_opens_with_its_tuning():
    recording = open_recording(FROZEN / "recording/sim")
    assert (recording.tuning.rate_hz, recording.tuning.centre_hz) == (250_000, 433_920_000)
    assert recording.tuning.radio == "sim seed=0 noise=-30 clipping,quantization"
    stored = np.fromfile(FROZEN / "recording/sim.sigmf-data", np.uint8).reshape(1000, 2)
    assert np.array_equal(recording.read(0, 2000), stored)

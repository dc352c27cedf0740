import json
import signal
import subprocess

import numpy as np
import pytest
import sigmf

from tests.support.command import COMMAND, json_lines, run
from tests.support.invoke import invoke

CHANNEL = ("--channel", "40k:32k")


@pytest.mark.slow
def test_recordings_are_nodes_and_the_result_never_changes(record, tmp_path):
    paths = [record(node) for node in "abc"]
    first = run("replay", *paths, *CHANNEL, "--json", "--db", tmp_path / "log.db")
    decisions = json_lines(first.stdout)
    assert decisions == invoke("replay", *paths, *CHANNEL)
    assert decisions == json_lines(run("log", "--db", tmp_path / "log.db", "--json").stdout)
    assert set(np.diff([d["epoch"] for d in decisions])) == {1}
    assert {(d["nodes"], d["channel"]) for d in decisions} == {(3, "433.96M:32k")}
    assert {d["state"] for d in decisions if 2 <= d["start_s"] < 2.98} == {"occupied"}
    assert np.mean([d["state"] == "idle" for d in decisions if d["start_s"] < 1.98]) > 0.9
    assert "noise reference: guard" in first.stderr


@pytest.mark.slow
def test_a_node_whose_recording_ends_or_is_dead_is_no_longer_summed(record, tmp_path):
    dead = tmp_path / "dead_256k.cu8"
    dead.write_bytes(bytes([127]) * 2 * 256_000 * 4)
    result = run("replay", record("a"), record("b", 2, "868M"), dead, *CHANNEL, "--json")
    assert {(d["start_s"] < 2, d["nodes"]) for d in json_lines(result.stdout)} == {
        (True, 2),
        (False, 1),
    }
    assert "dead_256k.cu8 was left out" in result.stderr
    assert {d["state"] for d in invoke("replay", dead)} == {"unknown"}


def test_an_epoch_with_a_gap_in_it_is_unknown(record, tmp_path):
    record(seconds=1).rename(tmp_path / "cut.sigmf-data")
    about = {"core:datatype": "cu8", "core:sample_rate": 256_000, "core:version": "1.0.0"}
    captures = [{"core:sample_start": first} for first in (0, 50 * 2048 + 1000)]
    (tmp_path / "cut.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    decisions = invoke("replay", tmp_path / "cut", "--window", 256, "--windows", 8)
    assert set(np.diff([d["epoch"] for d in decisions])) == {1}
    assert [d["epoch"] for d in decisions if d["state"] == "unknown"] == [50]


def test_detections_become_sigmf_annotations(record, tmp_path):
    path = tmp_path / "found.sigmf-meta"
    invoke("replay", record(), *CHANNEL, "--pfa", 1e-5, "--annotate", path)
    document = json.loads(path.read_text())
    sigmf.validate.validate(document)
    (found,) = document["annotations"]
    assert found["core:sample_start"] == 2 * 256_000
    assert found["core:sample_count"] == pytest.approx(256_000, abs=4096)
    assert found["core:freq_lower_edge"] == 433.944e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size", "flags", "message"),
    [
        ("a_250k.cu8", 0, (), "is empty"),
        ("a_250k.cu8", 600, (), "too short"),
        ("a_250k.cu8", 100_000, ("--calibrate-s", 5), "lower --calibrate-s"),
        ("a.cu8", 100_000, (), "--rate"),
        ("a.bin", 100_000, ("--rate", "1M"), "--format"),
    ],
)
def test_a_recording_that_cannot_be_replayed_gets_the_fix(tmp_path, name, size, flags, message):
    (tmp_path / name).write_bytes(np.random.default_rng(0).bytes(size))
    result = run("replay", tmp_path / name, *flags, status=2)
    assert message in result.stderr
    assert result.stdout == ""


def test_rates_must_agree_and_a_log_is_never_overwritten(record, tmp_path):
    other = record("b").rename(tmp_path / "b_250k.cu8")
    assert "nodes need one rate" in run("replay", record(), other, status=2).stderr
    assert "exists" in run("replay", record(), "--db", other, status=2).stderr


def test_ctrl_c_stops_it_and_keeps_what_was_decided(record, tmp_path):
    # The pipe fills long before the end, so the command is still running.
    args = ["replay", record(), "--window", "16", "--windows", "8", "--db", tmp_path / "log.db"]
    with subprocess.Popen([*COMMAND, *args], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as job:
        for _ in range(3):
            job.stdout.readline()
        job.send_signal(signal.SIGINT)
        assert b"Traceback" not in job.communicate()[1]
    assert job.returncode == 130
    assert run("log", "--db", tmp_path / "log.db", "--json").stdout

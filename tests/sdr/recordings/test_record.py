import json
import resource
import signal
import threading

import numpy as np
import pytest
from click.testing import CliRunner

from bandwatch.errors import Fault, InputError, SourceError
from bandwatch_cli.commands import record
from sdr.recordings import open_recording
from sdr.source import Block, Tuning
from tests.sdr.recordings.making import samples, save, streamed, validated
from tests.support.command import Running, run, wait_until

SIM = ("--source", "sim", "--rate", "250k")
NEW_YEAR_S = 1_767_225_600.0


class Scripted:
    """A radio that, like a dongle, learns its true gain when it opens."""

    def __init__(self, items):
        self.items, self.released = items, False
        self.tuning = Tuning("asked", 1000, 868e6, 30)

    def blocks(self, stop):
        self.tuning = Tuning("rtlsdr 0042", 1000, 868e6, 29.7)
        try:
            yield from self.items
        finally:
            self.released = True


@pytest.fixture
def record_from(monkeypatch, tmp_path):
    def record_from(items, *args, output="out"):
        source = Scripted(items)
        monkeypatch.setattr("bandwatch_tools.record.open_source", lambda settings: source)
        monkeypatch.setattr(record.terminal, "stop_on_signals", threading.Event)
        arguments = [str(tmp_path / output), *map(str, args)]
        CliRunner().invoke(record.command, arguments, catch_exceptions=False, standalone_mode=False)
        return source

    return record_from


def test_samples_gaps_tuning_and_position_are_saved(tmp_path, record_from, caplog):
    iq = samples("i2")
    config = save(tmp_path / "c.toml", b"[gps]\nlatitude_deg = 46.6\nlongitude_deg = 14.3\n")
    items = [
        Block(iq[:200], NEW_YEAR_S, after_gap=True),
        Block(iq[200:300], NEW_YEAR_S + 0.2),
        Fault("radio", "unplugged"),
        Fault("radio", "unplugged"),
        Block(iq[300:], NEW_YEAR_S + 5.25, after_gap=True),
        Block(iq, NEW_YEAR_S + 9, after_gap=True),
    ]
    source = record_from(items, "--seconds", 0.9, "--config", config, output="new/v1.5")
    assert source.released and caplog.text.count("unplugged") == 1
    theirs = validated(tmp_path / "new/v1.5.sigmf-meta")
    assert theirs.get_global_field("core:geolocation")["coordinates"] == [14.3, 46.6]
    assert [(c["core:sample_start"], c["core:datetime"]) for c in theirs.get_captures()] == [
        (0, "2026-01-01T00:00:00.000000Z"),
        (300, "2026-01-01T00:00:05.250000Z"),
    ]
    ours = open_recording(tmp_path / "new/v1.5")
    assert ours.tuning == Tuning("rtlsdr 0042", 1000, 868e6, 29.7)
    np.testing.assert_array_equal(streamed(ours), iq[:900], strict=True)


@pytest.mark.parametrize("existing", ["out.sigmf-meta", "out.sigmf-data", "out.SIGMF-DATA"])
def test_nothing_is_overwritten(tmp_path, record_from, existing):
    path = save(tmp_path / existing, b"precious")
    with pytest.raises(InputError, match="exists"):
        record_from([Block(samples(), NEW_YEAR_S)], output="out.sigmf-meta")
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"precious"


@pytest.mark.parametrize("seconds", ["0", "-1", "nan", "1e-9"])
def test_a_useless_length_is_refused(record_from, seconds):
    with pytest.raises(InputError, match="--seconds"):
        record_from([], "--seconds", seconds)


def test_no_samples_leave_no_files(tmp_path, record_from):
    with pytest.raises(SourceError, match="nothing was saved"):
        record_from([Fault("radio", "unplugged")])
    assert list(tmp_path.iterdir()) == []


def test_only_a_timed_recording_gives_up_on_a_dead_radio(tmp_path, record_from, monkeypatch):
    monkeypatch.setattr("bandwatch_tools.record.PATIENCE_S", -1)
    items = [
        Block(samples(), NEW_YEAR_S),
        Fault("radio", "unplugged"),
        Block(samples(), NEW_YEAR_S, True),
    ]
    with pytest.raises(SourceError, match="unplugged"):
        record_from(items)
    assert validated(tmp_path / "out.sigmf-meta").sample_count == 1000
    record_from(items, "--seconds", "inf", output="patient")
    assert validated(tmp_path / "patient.sigmf-meta").sample_count == 2000


def test_the_command_records_the_simulated_radio(tmp_path):
    result = run("record", tmp_path / "out", *SIM, "--centre", "868M", "--seconds", "0.1")
    assert "Saved 0.1 s" in result.stderr and result.stdout == ""
    assert validated(tmp_path / "out.sigmf-meta").sample_count == 25_000
    captures = json.loads((tmp_path / "out.sigmf-meta").read_text())["captures"]
    assert captures[0]["core:frequency"] == 868e6


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_a_valid_recording(tmp_path, how):
    data_path = tmp_path / "out.sigmf-data"
    with Running("record", tmp_path / "out", *SIM, "--seconds", "inf") as recorder:
        wait_until(lambda: data_path.exists() and data_path.stat().st_size > 1000, "samples")
        assert recorder.stop(how) == (-how if how == signal.SIGKILL else 0)
    assert validated(tmp_path / "out.sigmf-meta").sample_count == open_recording(data_path).samples


def test_a_full_disk_leaves_a_valid_recording(tmp_path):
    def fill_inside_a_sample():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**20 + 1, 2**20 + 1))

    result = run(
        *("record", tmp_path / "out", "--source", "sim"), status=1, preexec_fn=fill_inside_a_sample
    )
    assert "Saved" in result.stderr and "free some space" in result.stderr
    assert (tmp_path / "out.sigmf-data").stat().st_size == 2**20
    validated(tmp_path / "out.sigmf-meta")

import contextlib
from pathlib import Path

import pytest

from bandwatch.errors import BandwatchError
from bandwatch.history.log import LogReader, Query
from bandwatch.settings import load_settings
from bandwatch_tools.replay import Replay, replay
from tests.support.invoke import invoke

SETTINGS = {
    "channels": ["door=40k:32k"],
    "sensing.pfa": 0.001,
    "sensing.window": 256,
    "sensing.windows": 8,
}
FLAGS = ("--channel", "door=40k:32k", "--pfa", 0.001, "--window", 256, "--windows", 8)


@pytest.mark.slow
def test_it_returns_the_commands_decisions_and_events_and_prints_nothing(record, tmp_path, capfd):
    paths, shares, db = [record("a"), record("b")], [], tmp_path / "log.db"
    result = replay(paths, SETTINGS, progress=shares.append)
    assert capfd.readouterr() == ("", "")
    assert sum(shares) == pytest.approx(1)
    (event,) = result.events
    assert (event.start_s, event.end_s) == pytest.approx((2, 3), abs=2 * result.epoch_s)
    assert result.decisions[0].start_s == result.calibration_s == 0
    printed = invoke("replay", *paths, *FLAGS, "--db", db)
    assert [vars(decision) for decision in result.decisions] == printed
    assert invoke("log", "--db", db, "--events") == [event.model_dump(mode="json")]


def test_every_form_of_settings_gives_the_same_result(record, tmp_path):
    path, file = record(seconds=0.5), tmp_path / "site.toml"
    file.write_text(
        'channels = ["door=40k:32k"]\n[sensing]\npfa = 0.001\nwindow = 256\nwindows = 8\n'
    )
    expected = replay([path], SETTINGS)
    assert {(d.channel, d.pfa) for d in expected.decisions} == {("door", 0.001)}
    nested = {"channels": "door=40k:32k", "sensing": {"pfa": 0.001, "window": 256, "windows": 8}}
    for settings in (nested, file, str(file), load_settings(file)):
        assert replay(str(path), settings) == expected


@pytest.mark.slow
def test_dead_nodes_and_suspect_calibrations_are_in_the_result(record, tmp_path):
    (dead := tmp_path / "dead_256k.cu8").write_bytes(bytes([127]) * 2 * 256_000 * 4)
    busy = record(off_s=0, on_s=100)
    result = replay([busy, dead], SETTINGS)
    assert {node for node, _ in result.left_out} == {"2:dead_256k.cu8"}
    assert sum(result.left_out.values()) == len(result.decisions)
    assert result.warnings and all(text.startswith(str(busy)) for text in result.warnings)


def test_a_stream_reads_as_it_goes_and_keeps_its_log_when_closed_early(record, tmp_path):
    run, shares, db = Replay(record(seconds=6), SETTINGS), [], tmp_path / "log.db"
    with contextlib.closing(run.decisions(db=db, progress=shares.append)) as decisions:
        first = [next(decisions) for _ in range(3)]
    assert sum(shares) < 0.5
    with LogReader(db) as log:
        assert list(log.decisions(Query())) == first
    with pytest.raises(BandwatchError, match="already run"):
        next(run.decisions())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"recordings": []}, "no recording"),
        ({"recordings": [3]}, "not a path"),
        ({"recordings": "absent_256k.cu8"}, "absent_256k.cu8"),
        ({"settings": {"pfa": 0.1}}, r"did you mean 'pfa' under \[sensing\]"),
        ({"settings": {"sensing.pfa": 2}}, "sensing.pfa"),
        ({"settings": ["sensing.pfa"]}, "cannot be a list"),
        ({"settings": "absent.toml"}, "absent.toml"),
        ({"db": "a_433.92M_256k.cu8"}, "exists"),
        ({"db": "a_433.92M_256k.cu8/log.db"}, "cannot write"),
        ({"annotate": Path("a_433.92M_256k.cu8/notes.sigmf-meta")}, "notes"),
    ],
)
def test_bad_input_raises_the_products_error(record, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(BandwatchError, match=message):
        replay(**{"recordings": record(seconds=0.1)} | arguments)

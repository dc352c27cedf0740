import csv

import pytest
from click.testing import CliRunner

from bandwatch.errors import InputError
from bandwatch_cli.commands import plan
from bandwatch_tools.plan import networks


@pytest.fixture(autouse=True)
def _first_row_only(monkeypatch):
    monkeypatch.setattr(networks, "_MORE_NODES", (1,))
    monkeypatch.setattr(networks, "_LONGER_EPOCHS", (1,))


def invoke(line):
    return CliRunner().invoke(plan.command, line.split(), catch_exceptions=False).stdout


def test_csv_has_one_heading_for_all_channels():
    text = invoke("--channel a=300k:200k --channel b=-300k:200k --windows 1 --steady --csv")
    assert [row["channel"] for row in csv.DictReader(text.splitlines())] == ["a", "b"]


def test_the_table_states_its_assumptions_and_a_dongles_wall(tmp_path):
    (tmp_path / "site.toml").write_text('[radio]\nrate_hz = "1M"\n')
    text = invoke(f"--config {tmp_path / 'site.toml'} --steady --noise-figure-db 6")
    assert "no fading" in text
    assert "uncertainty of 0.5 dB hides what reaches a node below -9.1 dB" in text
    *_, snr_db, _, power_dbm = map(float, text.splitlines()[-1].split())
    assert snr_db == pytest.approx(-9.1, abs=0.2)
    assert power_dbm == pytest.approx(snr_db - 174 + 60 + 6, abs=0.1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--alarms-a-day 0.01", "lowest that can be set.*0.1728 a day.*8.64 s"),
        ("--alarms-a-day nan", "above 0"),
        ("--alarms-a-day 1 --pfa 0.1", "once"),
        ("--pfa 1e-12", "--pfa"),
        ("--nodes 2 --distrust 2", "fewer than 3"),
        ("--found 1", "--found"),
        ("--noise guard", "narrower --channel"),
    ],
)
def test_bad_input_is_named(line, message):
    with pytest.raises(InputError, match=message):
        invoke(line)

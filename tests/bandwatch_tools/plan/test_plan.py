import pytest
from click.testing import CliRunner
from scipy import optimize, stats

from bandwatch.confidence import binomial_interval
from bandwatch.errors import InputError
from bandwatch_cli.commands import plan
from tests.bandwatch_tools.plan.sensors import found, planned
from tests.support.network import SMALL

EXACT = {"sensing.noise_power_dbfs": -30, "sensing.noise_uncertainty_db": 0}


@pytest.fixture
def _first_row_only(monkeypatch):
    monkeypatch.setattr(plan, "_MORE_NODES", (1,))
    monkeypatch.setattr(plan, "_LONGER_EPOCHS", (1,))


def invoke(line):
    return CliRunner().invoke(plan.command, line.split(), catch_exceptions=False).stdout


@pytest.mark.usefixtures("_first_row_only")
@pytest.mark.parametrize(
    ("changes", "flags", "calibrations", "epochs"),
    [
        # The guard costs 3 dB here, and the calibration 0.5 dB.
        ({"channels": ["10k:180k"], "sensing.calibrate_s": 0.032}, "--nodes 1 --steady", 70, 4),
        (
            {"sensing.noise": "known", "sensing.noise_uncertainty_db": 1, "sensing.fading": "fast"},
            "--nodes 1",
            1,
            300,
        ),
        ({"channels": [], "fusion.distrust": 1, **EXACT}, "--nodes 2", 1, 400),
    ],
    ids=["guard", "known with a wall, fast fading", "whole capture, slow fading, distrust"],
)
def test_real_sensors_find_the_planned_source(changes, flags, calibrations, epochs):
    (row,) = planned(SMALL | changes, *flags.split())
    hits = found(SMALL | changes, row, calibrations=calibrations, epochs=epochs)
    low, high = binomial_interval(hits, calibrations * epochs, 0.999)
    assert low < 0.9 < high


@pytest.mark.usefixtures("_first_row_only")
@pytest.mark.parametrize(("windows", "share"), [(1, 0.9), (1000, 0.5)])
def test_one_ideal_node_is_the_textbook_energy_detector(windows, share):
    settings = {"sensing.window": 16, "sensing.windows": windows, **EXACT}
    (row,) = planned(settings, "--nodes", 1, "--steady", "--found", share)
    # Taking out the DC costs one sample of each window.
    energy = stats.gamma(15 * windows)
    snr_db = optimize.brentq(
        lambda db: energy.sf(energy.isf(0.01) / (1 + 10 ** (db / 10))) - share, -40, 20
    )
    assert row["snr_db"] == pytest.approx(snr_db, abs=0.1)


def test_more_nodes_and_longer_epochs_help_under_a_daily_budget(monkeypatch):
    monkeypatch.setattr(plan, "_LONGER_EPOCHS", (1, 4))
    rows = planned(SMALL | {"sensing.windows": 2}, "--nodes", 2, "--alarms-a-day", 100, "--steady")
    snrs_db = {(row["nodes"], row["windows"]): row["snr_db"] for row in rows}
    assert list(snrs_db) == [(nodes, windows) for windows in (2, 8) for nodes in (2, 4, 8)]
    assert snrs_db[2, 2] > snrs_db[4, 2] > snrs_db[8, 2] > snrs_db[8, 8]
    for row in rows:
        assert row["pfa"] * 86_400 / row["epoch_s"] == pytest.approx(100)
        assert row["gain_db"] == pytest.approx(rows[0]["snr_db"] - row["snr_db"])


@pytest.mark.usefixtures("_first_row_only")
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

import re

import numpy as np
import pytest

from tests.support.command import run

SETTINGS = ("--channel", "40k:32k", "--window", 256, "--windows", 8, "--id", "roof")


def test_it_shows_the_noise_and_stores_it(record, tmp_path):
    result = run("calibrate", "--source", record(), *SETTINGS, "--calibrate-s", 0.5)
    shown = re.search(r"noise (\S+) dBFS, effective M 2", result.stdout)
    # An eighth of -30 dBFS, measured on 16,000 cells, whose deviation is 0.04 dB.
    assert float(shown[1]) == pytest.approx(-39.03, abs=0.2)
    assert len(list(tmp_path.glob("state/bandwatch/node-roof/calibration-*.json"))) == 1


@pytest.mark.slow
def test_a_suspect_calibration_replaces_a_clean_one_only_by_force(record, tmp_path):
    flags = ("calibrate", "--source", record(), *SETTINGS, "--calibrate-s", 0.2)
    run(*flags)
    (path,) = tmp_path.rglob("calibration-*.json")
    clean = path.read_text()
    record(off_s=0)
    assert "in calibration, as if" in run(*flags, status=1).stderr
    assert path.read_text() == clean
    run(*flags, "--force")
    assert path.read_text() != clean


def test_a_dead_or_short_input_is_named(record, tmp_path):
    np.zeros(2**18, np.uint8).tofile(dead := tmp_path / "dead_256k.cu8")
    result = run("calibrate", "--source", dead, *SETTINGS, "--calibrate-s", 0.1, status=1)
    assert "the input is dead" in result.stderr
    result = run("calibrate", "--source", record(seconds=0.1), *SETTINGS, status=2)
    assert "lower --calibrate-s" in result.stderr

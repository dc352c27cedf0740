import math
import shutil
import subprocess
from contextlib import closing

import pytest

from node_agent.calibration.stored import CalibrationStore
from node_agent.doctor.clock import check_clock, kernel_clock_error_s
from node_agent.doctor.state import check_calibration, check_state, node_is_running
from node_agent.uplink.outbox import Outbox
from sdr.source import Tuning
from tests.node_agent.doctor.asking import expect, node
from tests.support.needs import tool
from tests.support.network import SMALL, SimulatedNode, settings_of

DAY_S = 86_400
DONGLE = Tuning("rtlsdr:roof", 256_000.0, 433_920_000.0, 29.7)


@pytest.fixture(scope="module")
def measured():
    calibration = SimulatedNode(SMALL).sensor.calibration
    setup = calibration.setup.model_copy(update=vars(DONGLE))
    return calibration.model_copy(update={"setup": setup, "made_s": 0, "confirmed_s": 0})


def store(calibration, **changes):
    return CalibrationStore(node().node.folder).save(calibration.model_copy(update=changes))


def test_a_calibration_absent_present_mismatched_and_stale(measured):
    expect(check_calibration(node(), DONGLE, 0), "warn", "none is stored", "bandwatch calibrate")
    store(measured)
    expect(check_calibration(node(), DONGLE, 2 * DAY_S), "ok", "2.0 days ago, for this radio")
    other = Tuning(**vars(DONGLE) | {"gain_db": 20.7})
    expect(check_calibration(node(), other, 0), "warn", "gain_db was 29.7, is 20.7")
    expect(check_calibration(node(), DONGLE, 91 * DAY_S), "fail", "stale", "bandwatch calibrate")
    store(measured, confirmed_s=90 * DAY_S)
    expect(check_calibration(node(), DONGLE, 91 * DAY_S), "ok")
    expect(check_calibration(node(sensing__noise_power_dbfs=-30), DONGLE, 0), "skip")


def test_a_suspect_or_damaged_calibration_fails_and_is_left_in_place(measured):
    store(measured, warnings=("it had a line",))
    expect(check_calibration(node(), DONGLE, 0), "warn", "it had a line")
    path = store(measured, warnings=("as if a transmitter was on",), suspect=True)
    expect(check_calibration(node(), DONGLE, 0), "fail", "as if a transmitter was on", "silent")
    path.write_text("{")
    expect(check_calibration(node(), DONGLE, 0), "fail", "damaged", "bandwatch calibrate")
    assert path.read_text() == "{"


def test_a_calibration_is_judged_even_if_the_radio_was_not_heard(measured):
    store(measured)
    expect(check_calibration(node(radio__gain_db=30), None, 0), "ok", "rtlsdr:roof, which was not")
    expect(check_calibration(node(), None, 91 * DAY_S), "fail", "stale")
    expect(check_calibration(node(radio__gain_db=40), None, 0), "warn", "gain_db was 29.7")
    expect(check_calibration(node(radio__centre_hz="868M"), None, 0), "warn", "centre_hz was")


def test_the_state_directory_is_tried_but_not_created(tmp_path, monkeypatch):
    settings = node(node__state_dir=tmp_path / "a/b", node__outbox_mb=0.1).node
    expect(check_state(settings), "ok", "writable")
    assert list(tmp_path.iterdir()) == []
    nearly_full = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: nearly_full)
    expect(check_state(settings), "warn", "0 MB free", "free some space")
    (tmp_path / "a").touch()
    expect(check_state(settings), "fail", "cannot write", "--state-dir")


def test_a_node_is_known_to_run_by_its_outbox():
    settings = node().node
    assert not node_is_running(settings)
    for _ in range(2):
        with closing(Outbox(settings.folder / "outbox", 10**6, 1)):
            assert node_is_running(settings)
        assert not node_is_running(settings)


@pytest.mark.parametrize(
    ("url", "now_s", "error_s", "status", "detail"),
    [
        ("mqtts://hub.invalid", 1.8e9, 0.0005, "ok", "0.5 ms"),
        ("mqtts://hub.invalid", 1.8e9, math.inf, "fail", "not synchronised"),
        ("mqtts://hub.invalid", 1.8e9, 3, "fail", "not synchronised"),
        ("mqtt://[::1]:1", 1.8e9, math.inf, "warn", "not synchronised"),
        ("mqtt://[::1]:1", 60, 0.002, "fail", "1970-01-01"),
        ("mqtt://[::1]:1", 1.8e9, None, "skip", "does not say"),
    ],
)
def test_the_clock_matters_most_with_other_machines(url, now_s, error_s, status, detail):
    expect(check_clock(node(broker__url=url), now_s, error_s), status, detail)


@pytest.mark.parametrize(
    ("changes", "allowed_ms"),
    [
        ({}, 50),
        ({"sensing.windows": 100}, 5),
        ({"sensing.windows": 1000, "radio.rate_hz": "256k"}, 400),
        ({"sensing.windows": 1000, "sensing.window": 512}, 25),
    ],
)
def test_the_clock_may_be_off_by_a_tenth_of_an_epoch(changes, allowed_ms):
    settings = settings_of({"broker.url": "mqtts://hub.invalid"}, changes)
    expect(check_clock(settings, 1.8e9, 0.99 * allowed_ms / 1000), "ok")
    expect(check_clock(settings, 1.8e9, 1.01 * allowed_ms / 1000), "fail", f"({allowed_ms} ms)")


def test_the_kernel_is_asked_as_a_c_program_would_ask_it(tmp_path):
    (tmp_path / "ask.c").write_text(
        "#include <stdio.h>\n#include <sys/timex.h>\nint main(void) { struct timex t = {0};"
        'int s = adjtimex(&t); printf("%d %d %ld", s < 0, s == TIME_ERROR, t.esterror); }'
    )
    subprocess.run([tool("gcc"), "ask.c", "-o", "ask"], cwd=tmp_path, check=True)
    refused, adrift, error_us = map(int, subprocess.check_output(tmp_path / "ask").split())
    expected_s = None if refused else math.inf if adrift else error_us / 1e6
    assert kernel_clock_error_s() == pytest.approx(expected_s, abs=0.1)

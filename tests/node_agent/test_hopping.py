"""A whole hopping node, on a simulated radio in virtual time."""

import itertools
import tracemalloc
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from bandwatch.errors import InputError
from bandwatch.hopping import plan_hops
from node_agent import agent
from node_agent.agent import Agent
from node_agent.doctor.state import check_calibration
from node_agent.sensing.hops import Sensors, open_radio, sensor_for_hop
from sdr.simulated import SimulatedSource
from sdr.source import Tuning
from tests.support.command import run
from tests.support.network import occupied, settings_of
from tests.support.tuner import T0, THREE_HOPS, Tuner, run_node

QUIET = {"sim.on_s": 0, "sim.tuning_gain_db": 4, "sim.tuning_floor_db": 3}
SEARCH = {"search.enabled": True}


@pytest.fixture(autouse=True)
def _every_block_beats(monkeypatch):
    monkeypatch.setattr(agent, "HEARTBEAT_S", 0.02)


def statuses(reports, channel):
    return [key for key, _ in itertools.groupby(r.status for r in reports if r.channel == channel)]


def test_each_hop_calibrates_by_itself_and_is_restored_after_a_restart(caplog):
    caplog.set_level("INFO")
    settings = settings_of(THREE_HOPS, QUIET, SEARCH)
    assert check_calibration(settings, Tuner(None, 0).tuning, T0).detail.startswith("3 of 3 hops")
    reports, beats = run_node(settings, 4)
    assert "calibrating 3 hops, which takes 3 s" in caplog.text
    assert "4 channels in 3 hops" in caplog.text
    for channel in "abcd":
        assert statuses(reports, channel) == ["calibrating", "ok"]
        assert set(np.diff([r.epoch for r in reports if r.channel == channel])) == {1}
    noise_dbfs = [r.health.noise_dbfs for r in reports[-4:] if r.channel != "c"]
    assert np.ptp(noise_dbfs) > 1
    assert (beats[-1].dropped_epochs, beats[-1].channels) == (0, tuple("abcd"))
    assert check_calibration(settings, Tuner(None, 0).tuning, T0).status == "ok"

    again, _ = run_node(settings, 0.3, start_s=T0 + 100)
    assert Counter(report.status for report in again).keys() == {"ok"}


def test_a_hop_that_is_busy_at_the_start_does_not_block_the_rest():
    overload = {"frequency_hz": "433.5M", "width_hz": "30k", "snr_db": 50}
    scene = {"sim.transmitters": [overload], "sim.impairments": "quantization,clipping"}
    reports, beats = run_node(settings_of(THREE_HOPS, scene), 3.5)
    assert statuses(reports, "a") == statuses(reports, "d") == ["calibrating", "ok"]
    assert statuses(reports, "b") == ["clipping"]
    assert "the converter is clipping at 433." in beats[-1].problem


def test_the_guard_of_a_covered_band_works_with_half_of_its_channels_busy():
    band = {"start_hz": "446M", "stop_hz": "446.256M", "raster_hz": "8k", "width_hz": "6k"}
    tables = {"channels": [], "bands": [band], "sensing.windows": 32, "sensing.calibrate_s": 1}
    own, other = plan_hops(settings_of(THREE_HOPS, tables)).hops
    busy = [
        {"frequency_hz": channel.profile.frequency_hz, "width_hz": "5k", "snr_db": 6}
        for channel in other.channels[1::2]
    ]
    settings = settings_of(THREE_HOPS, tables, {"sim.transmitters": busy})
    radio, llrs = SimulatedSource(settings), []
    sensor = sensor_for_hop(settings, radio.tuning, own)
    for epoch in range(180):
        silent = sensor.calibrator is not None
        iq = radio.read(epoch * 8192, 8192, silent=silent, centre_hz=own.centre_hz)
        # Only the guard can tell that the gain has risen by 2 dB since the calibration.
        reports = sensor.measure(epoch, iq.reshape(32, 256, 2) * (1 if silent else 1.26))
        llrs += [] if silent else [report.llr for report in reports]
    assert None not in llrs
    _, _, high = occupied(SimpleNamespace(settings=settings, profile=own.profile), [np.array(llrs)])
    assert high < 0.02


def test_a_slow_radio_is_named_in_the_heartbeat():
    _, beats = run_node(settings_of(THREE_HOPS, QUIET), 12, late_s=lambda: 0.1)
    assert beats[-1].dropped_epochs > 0
    assert [fault.code for fault in beats[-1].faults] == ["slow_retune"]


def test_channels_that_fit_elsewhere_retune_the_radio_once(monkeypatch):
    # The whole run may take less than the usual time between heartbeats.
    monkeypatch.setattr(agent, "HEARTBEAT_S", 0)
    settings = settings_of(THREE_HOPS, QUIET, {"channels": ["868.3M:32k"]})
    reports, beats = run_node(settings, 0.3)
    assert statuses(reports, "868.3M:32k") == ["calibrating", "ok"]
    assert reports[-1].sensing.visits is None
    assert 20e3 < abs(beats[-1].spectrum.centre_hz - 868.3e6) < 80e3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radio.source": "a_433.92M_256k.cu8"}, "cannot be retuned"),
        ({"radio.source": "sim", "sim.retune_s": 0.3}, "takes 0.3 s to retune.*--settle-s 0.4"),
        ({"radio.source": "rtlsdr", "bands": ["2.44G:2.4401G:50k"]}, "cannot tune to 2.4"),
    ],
)
def test_a_radio_that_cannot_follow_the_plan_is_refused(changes, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.random.default_rng(0).integers(120, 136, 100_000, np.uint8).tofile("a_433.92M_256k.cu8")
    settings = settings_of(THREE_HOPS, changes)
    with pytest.raises(InputError, match=message):
        Agent(settings, open_radio(settings))


@pytest.mark.slow
def test_the_calibrate_command_stores_every_hop_for_the_node(tmp_path):
    flags = ["--source", "sim", "--rate", "256k", "--windows", 8, "--calibrate-s", 0.3]
    flags += ["--band", "446M:446.2M:12.5k", "--channel", "868.3M:32k", "--state-dir", tmp_path]
    output = run("calibrate", *flags).stdout
    assert (output.count("stored in"), output.count("dBFS")) == (3, 17)
    assert len(list(tmp_path.glob("*/calibration-*.json"))) == 3


@pytest.mark.slow
def test_a_hop_keeps_far_less_than_an_epochs_spectra_between_its_visits():
    settings = settings_of({"bands": ["400M:410M:200k"], "sensing.calibrate_s": 4}, SEARCH)
    plan = plan_hops(settings)
    iq = np.random.default_rng(0).integers(120, 136, (1000, 1024, 2), np.uint8)
    tracemalloc.start()
    try:
        sensors = Sensors(settings, SimpleNamespace(tuning=Tuning("noise", 2.048e6)), plan).all
        sensors[0].measure(0, iq)
        before = tracemalloc.get_traced_memory()[0]
        for epoch, sensor in itertools.product(range(3), sensors):
            sensor.measure(epoch + 1, iq)
        after = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    # One epoch's spectra take 4 MB.
    assert (after - before) / len(sensors) < 1e6
    assert before / len(sensors) < 2.5e6

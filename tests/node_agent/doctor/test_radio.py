import time

import numpy as np
import pytest

from node_agent.calibration.stored import CalibrationStore
from node_agent.doctor import radio
from node_agent.doctor.driver import check_driver
from node_agent.doctor.gain import Levels
from node_agent.doctor.radio import RadioCheck, judge_delivery
from node_agent.sensing.sensor import Sensor
from sdr.live.source import Delivery
from sdr.source import to_cu8
from tests.node_agent.doctor.asking import by_check, expect, node
from tests.support.network import SMALL, SimulatedNode


def hear(**values):
    return by_check(RadioCheck(node(**values), False).run())


def test_a_sound_dongle_passes_and_its_noise_is_measured(dongles, tmp_path):
    assert {f.status for f in check_driver(node(), tmp_path)} == {"ok"}
    found = hear(radio__gain_db=40)
    expect(found["dongle"], "ok", "rtlsdr:00000001 delivers at 433.92MHz, gain 40.2 dB")
    # The stand-in's noise is 10^(40.2/40) steps.
    assert float(found["gain"].detail.split()[-4]) == pytest.approx(10.1, abs=0.5)


@pytest.mark.parametrize(
    ("flag", "detail", "fix"),
    [
        ("unplugged", "no RTL-SDR dongle is attached", "plug one in"),
        ("busy", "in use", "rmmod"),
        ("denied", "may not open", "udev rule"),
        ("crashed", "driver crashed", "check the dongle's cable"),
    ],
)
def test_a_faulty_dongle_is_named_with_its_fix(dongles, flag, detail, fix):
    dongles.set(flag)
    found = hear()
    expect(found["dongle"], "fail", detail, fix)
    assert "reopening" not in found["dongle"].fix
    assert [found[c].status for c in ("settings", "gain", "samples")] == ["ok", "skip", "skip"]


def test_a_centre_out_of_reach_fails_and_a_doubtful_one_warns(dongles):
    expect(hear(radio__centre_hz="2.44G")["dongle"], "fail", "cannot tune to 2.44GHz", "1.766G")
    expect(hear(radio__centre_hz="25M")["dongle"], "warn", "another frequency", "--centre")


def test_no_gain_is_advised_when_the_tuner_is_bypassed():
    levels = Levels()
    levels.add(to_cu8(noise(0.7)))
    expect(levels.finding(bypassed=True), "warn", "under one step", "has no gain setting")


def test_a_channel_outside_the_capture_does_not_hide_the_radio(dongles):
    found = hear(channels=["400k:32k"])
    expect(found["settings"], "fail", "the capture ends", "--centre")
    expect(found["dongle"], "ok")


def test_a_radio_that_never_delivers_is_given_up(dongles, monkeypatch):
    monkeypatch.setattr(radio, "_PATIENCE_S", 0)
    dongles.set("stalled")
    expect(hear()["dongle"], "fail", "only 0.0 s of samples", "cable")


def test_samples_that_vanish_without_a_word_are_noticed(dongles, monkeypatch):
    take = RadioCheck._take

    def lose_some_and_listen_until_the_gap(check, source, block):
        if check.tuning is None:
            dongles.set("lose")
        elif block.after_gap:
            monkeypatch.setattr(radio, "_LISTEN_S", 0)
        take(check, source, block)

    monkeypatch.setattr(RadioCheck, "_take", lose_some_and_listen_until_the_gap)
    monkeypatch.setattr(radio, "_LISTEN_S", 15)
    expect(hear()["samples"], "fail", "lost", "lower --rate")


def test_an_input_far_under_its_calibration_is_dead(dongles):
    settings = node()
    louder = SimulatedNode({**SMALL, "sim.noise_dbfs": -5, "sensing.calibrate_s": 0.1})
    calibration = louder.sensor.calibration
    setup = calibration.setup.model_copy(update={"radio": "rtlsdr:00000001", "gain_db": 29.7})
    CalibrationStore(settings.node.folder).save(calibration.model_copy(update={"setup": setup}))
    expect(hear()["gain"], "fail", "10 dB under its calibration", "antenna")


def test_an_unfit_library_and_a_missing_permission(tmp_path, monkeypatch, dongles):
    dongles.set("denied")
    expect(by_check(check_driver(node()))["permissions"], "fail", "1 of 1", "plugdev")
    monkeypatch.setenv("BANDWATCH_LIBRTLSDR", "libm.so.6")
    found = by_check(check_driver(node(), tmp_path))
    expect(found["driver"], "fail", "lacks a function", "pyrtlsdrlib")
    expect(found["dvb"], "ok")


def test_the_dvb_module_is_found_loaded_or_bound(dongles, tmp_path):
    for made, status in (
        ("module/dvb_usb_rtl28xxu", "warn"),
        ("bus/usb/drivers/dvb_usb_rtl28xxu/1-1.2:1.0", "fail"),
    ):
        (tmp_path / made).mkdir(parents=True)
        expect(by_check(check_driver(node(), tmp_path))["dvb"], status, "TV driver", "blacklist")


def noise(steps, offset_steps=0):
    values = np.random.default_rng(1).normal(offset_steps, steps, (8192, 2)) / 127.5
    return values.astype(np.float32).view(np.complex64)[:, 0]


@pytest.mark.parametrize(
    ("blocks", "status", "detail", "fix"),
    [
        ([to_cu8(noise(3))], "ok", "-29.", ""),
        ([noise(0.1).view(np.float32).reshape(-1, 2)], "ok", "-59.", ""),
        ([to_cu8(noise(0.7))], "warn", "under one step", "raise --gain-db by about 9 dB"),
        ([to_cu8(noise(0.2, 20.5))], "fail", "under one step", "raise --gain-db"),
        ([to_cu8(noise(s)) for s in (0.7, 0.7, 20, 20)], "warn", "under one step", "raise"),
        ([to_cu8(noise(0))], "fail", "dead", "driver"),
        ([to_cu8(noise(45))], "warn", "clipping", "lower --gain-db"),
        ([to_cu8(noise(200))], "fail", "clipping", "lower --gain-db"),
        ([np.full((64, 2), np.nan, np.float32)], "fail", "not finite", "--format"),
    ],
)
def test_the_gain_is_judged_by_the_converters_steps_and_rails(blocks, status, detail, fix):
    levels = Levels()
    for iq in blocks:
        levels.add(iq)
    expect(levels.finding(), status, detail, fix)


@pytest.mark.parametrize(
    ("dropped_s", "outages", "cpu_s", "status", "detail"),
    [
        (0, 0, 0.3, "ok", "10% of a core"),
        (0, 0, 2.4, "warn", "80% of a core"),
        (0, 0, 3.3, "fail", "110% of a core"),
        (0.5, 0, 0.3, "fail", "fell behind"),
        (0, 1, 0.3, "fail", "dropped out"),
    ],
)
def test_a_slow_machine_and_a_dropout(dropped_s, outages, cpu_s, status, detail):
    expect(judge_delivery(Delivery(None, 0, dropped_s, outages, 0), 3, cpu_s), status, detail)


@pytest.mark.slow
def test_a_costly_first_epoch_is_not_held_against_the_machine(dongles, monkeypatch):
    measure, pauses_s = Sensor.measure, []

    def slow_at_first(*args):
        time.sleep(pauses_s.pop() if pauses_s else 0)
        return measure(*args)

    def forgiven():
        pauses_s[:] = [2.5]
        check = RadioCheck(node(radio__rate_hz=250_000), False)
        detail = by_check(check.run())["samples"].detail
        return "fell behind" not in detail and check._dropped_at_start_s > 0.3

    monkeypatch.setattr(Sensor, "measure", slow_at_first)
    monkeypatch.setattr(radio, "_LISTEN_S", 1.2)
    # The queue is full after that epoch, so a pause of this machine just then drops in earnest.
    assert any(forgiven() for _ in range(3))

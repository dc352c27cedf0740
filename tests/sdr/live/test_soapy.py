"""Debian's real SoapySDR, with its RTL-SDR module over the stand-in libusb, and a wide radio."""

import itertools
import json
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from bandwatch.errors import InputError, SourceError
from bandwatch.link.embedded import embedded_broker
from node_agent.doctor.driver import check_driver
from node_agent.doctor.gain import Levels
from node_agent.doctor.radio import RadioCheck
from sdr.live.ring import RingReader, RingWriter
from sdr.live.soapy import stream_format, to_full_scale
from sdr.live.soapy_driver import device_arguments
from sdr.opening import is_live, open_source
from sdr.source import NOT_TUNED, to_complex
from tests.node_agent.doctor.asking import by_check, expect, node
from tests.support.command import Running, run, wait_until
from tests.support.listening import listen, radio_settings
from tests.support.numbered import check_stamps
from tests.support.soapy import build_wide_radio, use_soapy
from tests.support.standin import StandIn, is_running

RTL, WIDE = "soapy:driver=rtlsdr", "soapy:driver=wide"
slow = pytest.mark.slow


@pytest.fixture
def usb(tmp_path, monkeypatch):
    use_soapy(monkeypatch)
    return StandIn(tmp_path / "usb").use(monkeypatch)


@pytest.fixture
def wide(usb):
    build_wide_radio()
    return usb


def samples(radio):
    return np.concatenate([block.iq for block in radio.unbroken(0.1)])


def test_settings_reach_the_radio_and_outlast_a_retune(usb):
    usb.transmit(868.35e6, snr_db=0)
    with listen(RTL, centre_hz="868.3M", ppm=-7, bias_tee=True) as radio:
        iq = samples(radio)
        wanted = {"rate": 250_000, "gain": 297, "manual_gain": 1, "if_auto": 0, "agc": 0}
        wanted |= {"ppm": -7, "bias_tee": 1}
        assert usb.state(*wanted) == wanted
        radio.source.retune(100e6)
        radio.block()
        assert usb.state(*wanted) == wanted
        assert usb.calls("centre")[-1] == pytest.approx(100e6 * (1 + 7e-6), abs=100)
    peak_hz = np.fft.fftfreq(len(iq), 1 / 250e3)[abs(np.fft.fft(to_complex(iq))).argmax()]
    assert iq.dtype == np.int8
    assert peak_hz == pytest.approx(50e3 - 7 * 868.3, abs=500)
    tuning = radio.source.tuning
    assert (tuning.radio, tuning.gain_db) == (f"{RTL},serial=00000001 bias-tee", 29.7)
    assert usb.state("bias_tee", "close") == {"bias_tee": 0, "close": 0}
    assert not any(map(is_running, usb.calls("pid")))


@slow
@pytest.mark.parametrize(
    ("flag", "message"),
    [("hung", "has stalled"), ("unplugged", "finds no radio")],
)
def test_it_says_what_went_wrong_and_recovers(usb, flag, message):
    with listen(RTL) as radio:
        radio.block()
        tuning, first = radio.source.tuning, usb.calls("pid")[-1]
        usb.set(flag)
        radio.fault(message)
        usb.set(flag, False)
        assert radio.block().after_gap
        assert radio.source.tuning == tuning and not is_running(first)


@pytest.mark.parametrize(
    ("flag", "message"), [("busy", "stop any other program"), ("denied", "udev rule")]
)
def test_a_radio_that_cannot_be_opened_is_waited_for(usb, flag, message):
    usb.set(flag)
    with listen(RTL) as radio:
        radio.fault(message)


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ("soapy:airspy", {}, r"driver=airspy \(it has rtlsdr(, wide)?\).*module-airspy"),
        (RTL, {"rate_hz": "10M"}, "cannot sample at 10MS/s.* to 300k, .* to 3.2M"),
        (RTL, {"centre_hz": "2.44G"}, "2.44GHz; it reaches from 24MHz to 1.764GHz"),
        (f"{RTL},antenna=TX", {}, "no antenna 'TX'; it has RX"),
        pytest.param(WIDE, {"rate_hz": "2.048M"}, "give --rate 2000000", marks=slow),
        pytest.param(WIDE, {"rate_hz": "1M", "bias_tee": True}, "no bias tee", marks=slow),
    ],
)
def test_what_the_radio_cannot_do_is_refused(usb, source, settings, message):
    if source == WIDE:
        build_wide_radio()
    with listen(source, **settings) as radio, pytest.raises(SourceError, match=message):
        radio.block()


def test_one_of_several_is_chosen_by_its_serial(usb):
    usb.attach("attic", "roof")
    with listen(RTL) as radio, pytest.raises(SourceError, match=r"attic, roof.*serial=SERIAL"):
        radio.block()
    with listen(f"{RTL},serial=roof") as radio:
        radio.block()
    assert usb.calls("open")[-1] == 1


def test_a_v4_is_refused_under_debians_library(usb, monkeypatch):
    StandIn(usb.folder, model="v4").use(monkeypatch)
    with listen(RTL) as radio, pytest.raises(SourceError, match="too old for a Blog V4"):
        radio.block()


def test_the_doctor_hears_it_or_names_what_is_missing(usb, monkeypatch, tmp_path):
    def driver(source):
        return next(check_driver(radio_settings(source), tmp_path))

    assert (driver(RTL).status, driver(RTL).detail[:12]) == ("ok", "SoapySDR 0.8")
    monkeypatch.setattr("node_agent.doctor.radio._LISTEN_S", 0.2)
    heard = by_check(RadioCheck(node(radio__source=RTL), False).run())
    expect(heard["dongle"], "ok", f"{RTL},serial=00000001 delivers at 433.92MHz, gain 29.7 dB")
    expect(heard["gain"], "ok", "ADC steps")
    assert "soapysdr0.8-module-lms7" in driver("soapy:lime").fix
    assert "as soapy:driver=NAME" in driver("soapy").detail
    for library in ("missing.so", "libm.so.6"):
        monkeypatch.setenv("BANDWATCH_LIBSOAPYSDR", library)
        assert "cannot load SoapySDR" in driver(RTL).detail


@slow
@pytest.mark.parametrize(
    ("arguments", "dtype"),
    [("", "i2"), (",native=CF32,scale=8", "f4"), (",native=CS12", "f4")],
)
def test_every_native_format_comes_on_its_true_scale(wide, arguments, dtype):
    with listen(WIDE + arguments, rate_hz="1M") as radio:
        iq = samples(radio)
    assert iq.dtype == dtype
    assert np.std(to_complex(iq).real) == pytest.approx(4 / 2048, rel=0.03)
    levels = Levels()
    levels.add(iq)
    assert dtype == "f4" or float(levels.finding().detail.split()[-4]) == pytest.approx(4, abs=0.3)


@slow
def test_a_wide_radio_is_set_up_shows_its_clipping_and_reports_its_faults(wide):
    with listen(f"{WIDE},antenna=B", rate_hz="3M", centre_hz="1G", gain_db=100, ppm=10) as radio:
        levels = Levels()
        levels.add(radio.block().iq)
        assert "clipping" in levels.finding().detail
        wanted = {"agc": 0, "antenna": 1, "centre": 999_990_000}
        assert wide.state(*wanted) == wanted
        assert radio.source.tuning.gain_db == 60
        assert radio.source.tuning.radio == "soapy:antenna=B,driver=wide,serial=w1"
        wide.set("lose")
        radio.gap()
        wide.set("unlocked")
        radio.source.retune(2e9)
        assert radio.fault("cannot tune to 2GHz").code == NOT_TUNED
        wide.set("unlocked", False)
        assert radio.block().centre_hz == 2e9
        wide.set("unplugged")
        radio.fault("cannot read the radio: STREAM_ERROR")


@slow
def test_samples_that_wait_for_the_parent_are_not_overwritten(usb, monkeypatch):
    """The parent falls behind by more than the shared memory holds."""
    take, turns = RingReader.take, itertools.count()

    def take_late(ring, end):
        time.sleep(0.5 if next(turns) == 100 else 0)
        return take(ring, end)

    monkeypatch.setattr(RingReader, "take", take_late)
    usb.set("numbered")
    with listen(RTL) as radio:
        radio.source.check_reach(1e8, 2e8)
        radio.unbroken(1.2)
    as_sent = [replace(b, iq=b.iq.view(np.uint8) ^ 128) for b in radio.blocks]
    check_stamps(as_sent, 250_000)


def test_a_parent_that_keeps_up_needs_only_two_slots():
    with closing(RingReader()) as reader:
        writer = RingWriter(*reader.child_fds)
        starts = [writer.free_slot()]
        for turn in range(100):
            writer.memory[starts[-1] : starts[-1] + 3] = bytes([turn] * 3)
            starts.append(writer.free_slot())
            assert reader.take(starts[-2] + 3) == bytes([turn] * 3)
    assert len(set(starts)) == 2


@slow
def test_the_commands_run_on_it(usb, tmp_path):
    flags = ("--source", RTL, "--state-dir", tmp_path / "state", "--calibrate-s", 1)
    run("calibrate", *flags)
    run("record", tmp_path / "clip", "--source", RTL, "--seconds", 0.2)
    meta = json.loads((tmp_path / "clip.sigmf-meta").read_text())
    assert meta["global"]["core:datatype"] == "ci8"
    with embedded_broker() as broker, Running("node", "--broker", broker, *flags) as agent:
        wait_until(lambda: "using the calibration" in agent.stderr, "the calibration")


@pytest.mark.parametrize("full_scale", [2047, 2048])
def test_the_rails_of_a_short_converter_become_those_of_the_type(full_scale):
    iq = np.array([[-2048, -2047], [-2046, 0], [1, 2046], [2047, 3000]], np.int16)
    expected = [[-32768, -32768], [-32736, 0], [16, 32736], [32767, 32767]]
    assert to_full_scale(iq, full_scale).tolist() == expected


def test_a_format_with_no_usable_scale_is_left_to_the_module():
    assert stream_format("CS16", 0) == stream_format("CU8", 8) == ("CF32", 1)


@pytest.mark.parametrize("source", ["soapy:airspy,serial=A", "Soapy: Serial = A, DRIVER=Airspy,"])
def test_spellings_of_one_radio(source):
    assert device_arguments(source) == {"driver": "airspy", "serial": "A"}
    assert is_live(radio_settings(source))


@pytest.mark.parametrize(
    "rest",
    [
        "",
        ":",
        ":serial=1",
        ":driver=",
        ":a,b",
        ":a,driver=b",
        ":a,=1",
        "://a",
        ":a,b=\0",
        ":" + "a" * 999,
    ],
    ids=lambda rest: repr(rest[:12]),
)
def test_a_bad_source_names_the_form(rest):
    with pytest.raises(InputError, match="as soapy:driver=NAME"):
        open_source(radio_settings("soapy" + rest))

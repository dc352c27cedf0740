"""The real pyrtlsdr in its child process, on the shipped library, over the stand-in libusb."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bandwatch.errors import SourceError
from sdr.live.driver import Dongle, inventory
from tests.support.command import wait_until
from tests.support.listening import listen
from tests.support.numbered import check_stamps
from tests.support.standin import is_running

RATE_HZ = 250_000


def test_settings_reach_the_dongle_and_the_bias_tee_goes_off_again(dongles):
    with listen("rtlsdr", centre_hz="868.3M", gain_db=31, ppm=-7, bias_tee=True) as radio:
        radio.unbroken(0.3)
        assert dongles.calls("bias_tee") == [0, 1]
        wanted = {"rate": RATE_HZ, "gain": 297, "manual_gain": 1, "ppm": -7, "agc": 0}
        assert dongles.state(*wanted) == wanted
        assert dongles.calls("centre")[-1] == pytest.approx(868.3e6 * (1 + 7e-6), abs=500)
        loaded = Path(f"/proc/{dongles.calls('pid')[-1]}/maps").read_text()
    check_stamps(radio.blocks, RATE_HZ)
    tuning = radio.source.tuning
    assert (tuning.radio, tuning.gain_db) == ("rtlsdr:00000001 bias-tee", 29.7)
    assert dongles.state("bias_tee", "close") == {"bias_tee": 0, "close": 0}
    assert "pyrtlsdrlib" in loaded and "numpy" not in loaded and "pydantic" not in loaded
    assert not any(map(is_running, dongles.calls("pid")))


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("stalled", "has stalled"),
        ("hung", "has stalled"),
        ("crashed", "driver crashed"),
        ("unplugged", "no RTL-SDR dongle is attached"),
    ],
)
def test_it_says_what_went_wrong_and_recovers(dongles, flag, message):
    with listen("rtlsdr") as radio:
        radio.block()
        tuning, first = radio.source.tuning, dongles.calls("pid")[-1]
        dongles.set(flag)
        radio.fault(message)
        dongles.set(flag, False)
        assert radio.block().after_gap
        assert radio.source.tuning == tuning
        assert radio.source.delivery.outages >= 1
        assert not is_running(first)
    check_stamps(radio.blocks, RATE_HZ)


def test_unsignalled_loss_becomes_a_gap(dongles):
    with listen("rtlsdr") as radio:
        radio.block()
        dongles.set("lose")
        radio.until(lambda _: radio.source.delivery.lost_s > 0.2, "the loss to be counted")
        radio.block()
    check_stamps(radio.blocks, RATE_HZ)
    assert sum(block.after_gap for block in radio.blocks) >= 2


def test_a_shared_serial_is_refused_and_an_index_accepted(dongles):
    dongles.attach("00000001", "roof", "00000001")
    for source, advice in (("rtlsdr:00000001", "2 dongles share"), ("rtlsdr", "several dongles")):
        with listen(source) as radio, pytest.raises(SourceError, match=f"{advice}.*index=N"):
            radio.block()
    assert not dongles.calls("open")
    with listen("rtlsdr:index=2") as second, listen("rtlsdr:roof") as roof:
        second.block()
        roof.block()
        assert inventory().dongles[1] == Dongle(1, "Realtek RTL2838UHIDIR", "roof")
    assert dongles.calls("open")[:2] == [2, 1]
    assert second.source.tuning.radio == "rtlsdr:00000001 index=2"
    assert roof.source.tuning.radio == "rtlsdr:roof"


def test_it_waits_for_a_dongle_that_is_absent_or_in_use(dongles):
    dongles.set("busy")
    with listen("rtlsdr:roof") as radio:
        radio.fault("rtlsdr:roof is not attached; the dongles are index 0 (serial 00000001)")
        dongles.attach("00000001", "roof")
        radio.fault("rmmod dvb_usb_rtl28xxu")


@pytest.mark.parametrize("source", ["rtlsdr", "rtlsdr:00000001"])
def test_missing_permission_names_the_udev_rule(dongles, source):
    dongles.set("denied")
    with listen(source) as radio, pytest.raises(SourceError, match="udev rule"):
        radio.block()


def test_a_replug_that_is_ahead_of_udev_does_not_end_the_source(dongles):
    with listen("rtlsdr") as radio:
        radio.block()
        dongles.set("denied")
        os.kill(dongles.calls("pid")[-1], signal.SIGTERM)
        radio.fault("udev rule")
    assert dongles.calls("close")


@pytest.mark.parametrize(
    ("library", "message"),
    [("libm.so.6", "lacks a function"), ("missing.so", r"cannot load librtlsdr.*missing\.so")],
)
def test_an_unfit_library_names_the_fix(dongles, monkeypatch, library, message):
    monkeypatch.setenv("BANDWATCH_LIBRTLSDR", library)
    with pytest.raises(SourceError, match=f"{message}.*unset BANDWATCH_LIBRTLSDR"):
        inventory()


@pytest.mark.parametrize(
    "package",
    ["raise ImportError", "raise OSError('wrong ELF class')", "def load_librtlsdr(): pass"],
    ids=["absent", "broken", "for another processor"],
)
def test_without_pyrtlsdrlib_the_systems_library_is_used(dongles, tmp_path, monkeypatch, package):
    (tmp_path / "pyrtlsdrlib.py").write_text(package)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    found = inventory()
    assert found.library.startswith("librtlsdr.so")
    assert found.dongles[0].serial == "00000001"


def test_the_inventory_names_the_library_and_unreadable_dongles(dongles):
    dongles.set("denied")
    found = inventory()
    assert "pyrtlsdrlib" in found.library
    assert found.dongles == (Dongle(0, "", None),)


def test_a_hung_child_does_not_outlive_a_killed_parent(dongles):
    code = "from tests.support.listening import listen; listen('rtlsdr', bias_tee=True).block()"
    dongles.set("hung")
    with subprocess.Popen([sys.executable, "-c", code], cwd=Path(__file__).parents[3]) as parent:
        try:
            wait_until(lambda: dongles.calls("hung"), "the read to hang")
        finally:
            parent.kill()
    wait_until(lambda: not any(map(is_running, dongles.calls("pid"))), "the child to end")
    assert dongles.calls("bias_tee")[-1] == 0

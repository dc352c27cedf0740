"""The real gpsd, fed through a pseudo-terminal, and lines that it would never send."""

import json
import socket
import subprocess
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bandwatch.messages import Location
from bandwatch.settings import radio
from node_agent.doctor import gps as doctor
from node_agent.gps import nmea
from node_agent.gps.gpsd import GpsdTracker, gpsd_address, is_gpsd
from node_agent.gps.reader import Gps
from tests.node_agent.doctor.asking import expect
from tests.node_agent.doctor.test_gps import receiver
from tests.node_agent.gps.sentences import rmc
from tests.node_agent.gps.test_gps import says
from tests.support.command import free_port, wait_until
from tests.support.needs import tool

T0 = 1_800_000_000


@contextmanager
def gpsd(port, device):
    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    # gpsd gives up root before it opens the device.
    if Path(device).exists():
        Path(device).chmod(0o666)
    with subprocess.Popen([tool("gpsd"), "-N", "-b", "-S", str(port), device]) as process:
        try:
            wait_until(listens, "gpsd")
            yield
        finally:
            process.kill()


@pytest.mark.slow
def test_a_fix_from_gpsd_is_lost_and_found_again_and_the_doctor_shares_it(monkeypatch):
    # A loaded machine delays sentences, which must not pass for a wrong clock.
    monkeypatch.setattr(nmea, "_GOOD_OFFSET_S", (-0.5, 60))
    monkeypatch.setattr(doctor, "_GPSD_PATIENCE_S", 60)
    port, sky = free_port(), {"status": "A", "shift_s": 0, "junk": b""}
    config = radio.Gps(port=f"gpsd://127.0.0.1:{port}")

    def speak():
        return sky["junk"] + rmc(time.time() + sky["shift_s"], status=sky["status"])

    with Gps(config) as reader:
        wait_until(says(reader, "cannot be reached: Connection refused"), "the fault")
        expect(doctor.check_gps(config, False), "fail", "cannot be reached", "gpsd runs")
        with receiver(speak) as device, gpsd(port, device):
            wait_until(lambda: reader.location().fix == "gps", "the fix")
            expect(doctor.check_gps(config, True), "ok", "fix at 46.61500, 14.26500")
            sky["status"] = "V"
            wait_until(says(reader, "has no fix"), "the lost fix")
            assert reader.location() == Location(fix="no_fix")
        wait_until(says(reader, "cannot be reached"), "gpsd's death")
        sky.update(status="A", shift_s=600, junk=b"$GPRMC,12\r\n" + b"x" * 300 + b"\r\n")
        with receiver(speak) as device, gpsd(port, device):
            wait_until(says(reader, "s behind"), "the clock check")
            assert reader.location().latitude_deg == pytest.approx(46.615)
            assert -601 < reader.location().clock_offset_s < -540


def test_the_doctor_names_a_gpsd_without_a_receiver_and_a_bad_address(tmp_path, monkeypatch):
    port = free_port()
    with gpsd(port, tmp_path / "absent"):
        # A loaded machine may need longer to hear the greeting.
        for patience_s in (0.3, 2, 8):
            monkeypatch.setattr(doctor, "_GPSD_PATIENCE_S", patience_s)
            finding = doctor.check_gps(radio.Gps(port=f"gpsd://127.0.0.1:{port}"), False)
            if "no position" in finding.detail:
                break
    expect(finding, "fail", "gives no position reports", "DEVICES")
    monkeypatch.setattr(doctor, "_GPSD_PATIENCE_S", 60)
    expect(doctor.check_gps(radio.Gps(port="gpsd://a:b"), False), "fail", "address", "HOST:PORT")


def test_addresses_as_people_type_them():
    ports = ("gpsd", " GPSD ", "gpsd://", "gpsd://hub", "gpsd://hub:9/", "gpsd://[::1]:9")
    assert all(map(is_gpsd, ports)) and not is_gpsd("/dev/gpsd0")
    addresses = [str(gpsd_address(port)) for port in ports]
    assert addresses == [*["127.0.0.1:2947"] * 3, "hub:2947", "hub:9", "[::1]:9"]


def tpv(**changes):
    stamp = datetime.fromtimestamp(T0, UTC).isoformat()
    report = {"class": "TPV", "device": "a", "mode": 3, "time": stamp, "lat": 1.5, "lon": -2.5}
    return json.dumps(report | changes).encode() + b"\r\n"


def fed(*pieces):
    tracker = GpsdTracker(0)
    for piece in pieces:
        tracker.feed(piece, 0, T0)
    return tracker


@pytest.mark.parametrize(
    "changes",
    [
        *({"mode": 1}, {"status": 5}, {"status": 8}, {"lat": 91}, {"lat": float("nan")}),
        *({"lon": "1"}, {"lat": True}, {"time": None}, {"time": "2007-01-01T00:00:00Z"}),
    ],
)
def test_what_is_no_satellite_fix_gives_no_position(changes):
    assert fed(tpv(), tpv(**changes)).location(0, T0) == Location(fix="no_fix")


def test_junk_and_long_lines_are_skipped_in_bounded_memory():
    tracker = fed(b"\xff\n[]\n{\n" + b"[" * 50_000 + b"\n", *[b" " * 8192] * 50)
    assert len(tracker._line) <= 65_537
    assert "does not answer as gpsd" in tracker.problem(11, T0).cause
    tracker.feed(tpv(lat=9) + tpv(), 0, T0)
    assert tracker.skipped == 5
    fix = Location(fix="gps", latitude_deg=1.5, longitude_deg=-2.5, clock_offset_s=0)
    assert tracker.location(0, T0) == fix
    assert tracker.location(11, T0) == Location(fix="no_data")


def test_a_second_receiver_without_a_fix_does_not_hide_the_first():
    blind = tpv(device="b", mode=1)
    assert fed(blind, tpv(), blind, rmc(T0, status="V")).location(0, T0).fix == "gps"


VALUES = (
    st.none() | st.integers() | st.floats() | st.text("1T:-Z", max_size=5) | st.lists(st.none())
)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.dictionaries(st.sampled_from(["class", "mode", "status", "time", "lat", "lon"]), VALUES))
def test_no_report_raises_or_spoils_the_next(changes):
    tracker = fed(tpv(**changes))
    tracker.location(0, T0)
    tracker.feed(tpv(), 0, T0)
    assert tracker.location(0, T0).latitude_deg == 1.5

import os
import subprocess
import sys
import threading
import time
import tty

import pytest

from bandwatch.messages import Location
from bandwatch.settings import radio
from node_agent.gps import nmea
from node_agent.gps import reader as gps
from node_agent.gps.reader import Gps
from tests.node_agent.gps.sentences import rmc
from tests.support.command import wait_until


class Receiver:
    """A GPS on a pseudo-terminal, under a link that comes and goes as udev's do."""

    def __init__(self, link):
        self.link, self._ends = link, ()
        self.settings = radio.Gps(port=str(link))

    def plug(self):
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        self.link.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        self.link.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def send_until(self, condition, *, before=b"", shift_s=0, **fields):
        # Again and again, since opening a port discards what came earlier.
        def send_and_look():
            os.write(self._ends[0], before + rmc(time.time() + shift_s, **fields))
            return condition()

        wait_until(send_and_look, "the GPS to be heard")


@pytest.fixture
def receiver(tmp_path):
    receiver = Receiver(tmp_path / "gps0")
    receiver.plug()
    yield receiver
    receiver.unplug()


def says(reader, words):
    return lambda: words in str(reader.problem() or "")


def test_a_fix_is_read_past_cut_lines_and_then_lost(receiver):
    with Gps(receiver.settings) as reader:
        assert reader.location() == Location(fix="no_data")
        receiver.send_until(lambda: reader.skipped and reader.location().latitude_deg, before=b"E*")
        assert reader.location().longitude_deg == 14.265
        receiver.send_until(says(reader, "no fix"), status="V")
        assert reader.location() == Location(fix="no_fix")
    assert "gps" not in [thread.name for thread in threading.enumerate()]


def test_it_waits_for_a_missing_gps_and_survives_an_unplug(receiver, monkeypatch):
    receiver.unplug()
    with Gps(receiver.settings) as reader:
        for position, latitude_deg in [("1000.0,N,02000.0,E", 10), ("3000.0,S,02000.0,E", -30)]:
            wait_until(says(reader, "plug it in"), "the missing port")
            receiver.plug()
            receiver.send_until(
                lambda expected=latitude_deg: reader.location().latitude_deg == expected,
                position=position,
            )
            assert not says(reader, "cannot")()
            receiver.unplug()
        monkeypatch.setattr(nmea, "STALE_S", 0)
        assert reader.location() == Location(fix="no_data")


def test_a_silent_port_is_opened_again(receiver, monkeypatch):
    monkeypatch.setattr(gps, "_REOPEN_AFTER_S", 0.3)
    with Gps(receiver.settings) as reader:
        receiver.send_until(lambda: reader.location().fix == "gps")
        # The old terminal stays open and silent, so no error prompts the change.
        receiver.link.unlink()
        revived = Receiver(receiver.link)
        revived.plug()
        revived.send_until(says(reader, "no fix"), status="V")
        revived.unplug()


def test_retries_back_off_up_to_a_limit(tmp_path):
    reader, waits_s = Gps(radio.Gps(port=str(tmp_path / "absent"))), []
    reader._stop.wait = waits_s.append
    reader._stop.is_set = lambda: len(waits_s) == 9
    with reader:
        pass
    assert waits_s == [0.25, 0.5, 1, 2, 4, 8, 16, 30, 30]


def test_a_fixed_position_wins_and_the_gps_checks_the_clock(receiver):
    settings = radio.Gps(port=str(receiver.link), latitude_deg=0, longitude_deg=2)
    with Gps(settings) as reader:
        receiver.send_until(says(reader, "behind"), shift_s=3600)
        location = reader.location()
    assert (location.fix, location.latitude_deg, location.longitude_deg) == ("fixed", 0, 2)
    assert location.clock_offset_s == pytest.approx(-3600, abs=100)


def test_a_port_in_use_and_a_plain_file_are_explained(receiver, tmp_path):
    with Gps(receiver.settings) as first:
        receiver.send_until(lambda: first.location().fix == "gps")
        with Gps(receiver.settings) as second:
            wait_until(says(second, "stop the other program"), "the lock")
    (tmp_path / "log.nmea").touch()
    with Gps(radio.Gps(port=str(tmp_path / "log.nmea"))) as reader:
        wait_until(says(reader, "check its cable, gps.port"), "the refusal")


def test_with_nothing_set_there_is_no_location_and_no_problem():
    with Gps(radio.Gps()) as reader:
        assert (reader.location(), reader.problem()) == (None, None)


def test_a_fixed_position_needs_no_gps_library():
    code = """
import sys
from bandwatch.settings import radio
from node_agent.gps.reader import Gps
with Gps(radio.Gps(latitude_deg=1, longitude_deg=2)) as reader:
    assert (reader.location().fix, reader.problem()) == ("fixed", None)
assert not {"serial", "pynmeagps"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)

import os
import threading
import time
import tty
from contextlib import contextmanager, suppress

import pytest

from bandwatch.settings.radio import Gps
from node_agent.doctor import gps
from node_agent.doctor.gps import check_gps
from node_agent.gps import nmea
from tests.node_agent.doctor.asking import expect
from tests.node_agent.gps.sentences import rmc, sentence


@contextmanager
def receiver(speak):
    """The port of a GPS that sends `speak()` again and again."""
    near, far = os.openpty()
    tty.setraw(far)
    os.set_blocking(near, False)
    done = threading.Event()

    def send():
        while not done.wait(0.05):
            # As on a serial line, what nobody reads is lost.
            with suppress(BlockingIOError):
                os.write(near, speak())

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield os.ttyname(far)
    finally:
        done.set()
        thread.join()
        os.close(near)
        os.close(far)


@pytest.mark.parametrize(
    ("speak", "status", "detail", "fix"),
    [
        (lambda: rmc(time.time()), "ok", "fix at 46.61500, 14.26500", ""),
        (lambda: b"x\ny\nz\n" + rmc(time.time()), "warn", "junk", "cable"),
        (lambda: rmc(time.time(), status="V"), "fail", "no fix", "sky"),
        (lambda: rmc(time.time() + 600), "fail", "s behind", "chrony"),
        (lambda: rmc(time.time() - 1024 * 7 * 86_400), "fail", "impossible date", "firmware"),
    ],
)
def test_what_a_receiver_says_is_judged(speak, status, detail, fix, monkeypatch):
    monkeypatch.setattr(gps, "_PATIENCE_S", 60)
    # A loaded machine delays sentences, which must not pass for a wrong clock.
    monkeypatch.setattr(nmea, "_GOOD_OFFSET_S", (-0.5, 60))
    with receiver(speak) as port:
        # A fixed position must not hide the receiver's state.
        settings = Gps(port=port, latitude_deg=1, longitude_deg=2)
        expect(check_gps(settings, False), status, detail, fix)


@pytest.mark.parametrize(
    ("data", "detail", "fix"),
    [
        (b"", "sends nothing", "cable"),
        (b"\xb5b\x01\n", "no valid NMEA", "gps.baud"),
        (sentence("GPTXT,01,01,02,hello"), "no RMC", "switch them on"),
    ],
)
def test_a_receiver_with_nothing_useful_to_say(data, detail, fix, monkeypatch):
    with receiver(lambda: data) as port:
        # A loaded machine may need longer to hear anything at all.
        for patience_s in (0.2, 2, 8):
            monkeypatch.setattr(gps, "_PATIENCE_S", patience_s)
            if detail in (finding := check_gps(Gps(port=port), False)).detail:
                break
    expect(finding, "fail", detail, fix)


def test_a_port_that_is_absent_unset_or_the_running_nodes(tmp_path):
    absent = Gps(port=str(tmp_path / "gps0"))
    expect(check_gps(absent, False), "fail", "cannot be opened", "plug it in")
    expect(check_gps(absent, True), "skip", "running node")
    expect(check_gps(Gps(), False), "skip", "no gps.port")

"""What the commands that read a radio tell their user about it."""

import json
import time
from contextlib import ExitStack

import pytest

from bandwatch.link.embedded import embedded_broker
from tests.sdr.live.test_rtl_tcp import header, server, silence
from tests.support.command import Running, run, wait_until
from tests.support.standin import StandIn, debian_rtl_tcp

pytestmark = pytest.mark.slow


def too_slow(connection):
    header(connection)
    while True:
        connection.sendall(b"\x80" * 50_000)
        time.sleep(0.1)


@pytest.mark.parametrize("command", ["node", "record", "calibrate", "doctor"])
def test_each_fault_of_the_radio_is_printed(command, tmp_path, monkeypatch):
    StandIn(tmp_path / "usb").use(monkeypatch)
    with ExitStack() as stack:
        far = stack.enter_context(debian_rtl_tcp())
        mute = stack.enter_context(server(lambda c: (header(c), silence(c))))
        cases = {
            "connected but sends no samples": [mute],
            "not at the set 2.048MS/s": [stack.enter_context(server(too_slow))],
            "the dongle is in use": ["rtlsdr"],  # Debian's server has it.
            "cannot tune to 2.44GHz": [far, "--centre", "2.44G"],
        }
        broker = stack.enter_context(embedded_broker())
        running = {}
        for n, (message, source) in enumerate(cases.items()):
            own = [tmp_path / str(n)] if command == "record" else ["--state-dir", tmp_path / str(n)]
            own += ["--broker", broker, "--id", f"n{n}"] if command in ("node", "doctor") else []
            running[message] = stack.enter_context(Running(command, *own, "--source", *source))
        for message, one in running.items():
            wait_until(lambda m=message, o=one: m in o.stderr + o.stdout, message)


@pytest.mark.parametrize(("model", "gain_db"), [("v4", 0), ("r820t", 29.7)])
def test_a_calibration_from_before_the_gain_was_controlled_is_kept_but_not_used(
    model, gain_db, tmp_path, monkeypatch
):
    StandIn(tmp_path / "usb", model=model).use(monkeypatch)
    flags = ("--state-dir", tmp_path / "state", "--calibrate-s", 1, "--gain-db", gain_db)
    run("calibrate", *flags)
    (path,) = (tmp_path / "state").rglob("calibration-*.json")
    released = json.loads(path.read_text())
    del released["driver_revision"]
    path.write_text(json.dumps(released))
    with embedded_broker() as broker:
        with Running("node", "--broker", broker, *flags) as node:
            wait_until(lambda: "calibrated" in node.stderr, "a new calibration")
        assert "left the dongle's IF gain automatic, or misread its gain" in node.stderr
        assert json.loads(path.with_suffix(".untrusted").read_text()) == released
        with Running("node", "--broker", broker, *flags) as node:
            wait_until(lambda: "using the calibration" in node.stderr, "the new calibration")

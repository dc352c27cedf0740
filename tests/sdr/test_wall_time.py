"""Every kind of radio under a running node, while the system clock is stepped or slewed."""

import subprocess
import threading
import time
import types
from contextlib import ExitStack

import numpy as np
import pytest

from bandwatch.clock import uptime_s
from node_agent import agent
from sdr import wall_time
from sdr.live.piped import open_standard_input
from sdr.opening import open_source
from tests.support.command import wait_until
from tests.support.network import settings_of
from tests.support.standin import StandIn, debian_rtl_tcp, debian_tool

EPOCH_S = 0.1
NODE = {"radio.rate_hz": 1_024_000, "sensing.window": 1024, "sensing.windows": 100}


class MovingClock:
    """A time service slews the monotonic clock along with the wall clock, and steps only that."""

    def __init__(self, monkeypatch):
        self.step_s = self._slew = self._since_s = 0.0
        wall, monotonic = time.time, time.monotonic
        monkeypatch.setattr(time, "time", lambda: wall() + self._slewed_s() + self.step_s)
        monkeypatch.setattr(time, "monotonic", lambda: monotonic() + self._slewed_s())

    def slew(self, share):
        self._since_s, self._slew = uptime_s(), share

    def _slewed_s(self):
        return self._slew * (uptime_s() - self._since_s)


def open_radio(kind, stack, folder):
    name = kind
    if kind == "rtl_tcp":
        name = stack.enter_context(debian_rtl_tcp())
    elif kind == "recording":
        name = folder / "noise_433.92M_1024k.cu8"
        np.random.default_rng(1).integers(120, 136, 60_000_000, np.uint8).tofile(name)
    settings = settings_of(NODE, {"radio.source": str(name), "sensing.noise_power_dbfs": -30})
    if kind != "-":
        return settings, open_source(settings)
    arguments = ("-f", "433.92M", "-s", "1.024M", "-g", "29.7", "-")
    rtl_sdr = stack.enter_context(debian_tool("rtl_sdr", *arguments, stdout=subprocess.PIPE))
    return settings, open_standard_input(settings.radio, rtl_sdr.stdout.fileno())


@pytest.mark.slow
@pytest.mark.parametrize("slew", [0.083, -0.083])
@pytest.mark.parametrize("kind", ["rtlsdr", "rtl_tcp", "-", "sim", "recording"])
def test_sensing_goes_on_and_the_message_names_the_clock(kind, slew, tmp_path, monkeypatch, caplog):
    StandIn(tmp_path / "usb").use(monkeypatch)
    clock, stop, epochs, beats = MovingClock(monkeypatch), threading.Event(), [], []
    monkeypatch.setattr(agent, "HEARTBEAT_S", 0.2)
    uplink = types.SimpleNamespace(send=lambda r: epochs.append(r.epoch), beat=beats.append)

    def sense(count):
        first = len(epochs)
        wait_until(lambda: len(epochs) >= first + count, "epochs")

    with ExitStack() as stack:
        settings, radio = open_radio(kind, stack, tmp_path)
        node = threading.Thread(target=agent.Agent(settings, radio).run, args=(uplink, stop))
        node.start()
        stack.callback(node.join)
        stack.callback(stop.set)
        sense(2)
        clock.slew(slew)
        sense(20)
        slewed = list(epochs)
        clock.step_s = np.sign(slew) * 3600
        sense(8)
        assert epochs[-1] * EPOCH_S == pytest.approx(time.time(), abs=5)
    assert slewed == sorted(set(slewed))
    assert "the system clock is being slewed" in caplog.text
    assert f"the system clock was stepped by {'+' if slew > 0 else '-'}3" in caplog.text
    # A starved machine loses samples in earnest, which the clock's 36,000 epochs would dwarf.
    assert beats[-1].dropped_epochs < 100
    if hasattr(radio, "delivery") and not any(
        (radio.delivery.lost_s, radio.delivery.dropped_s, radio.delivery.outages)
    ):
        assert len(slewed) >= 0.85 * (slewed[-1] - slewed[0])
        assert "--rate" not in caplog.text


def test_a_pause_between_the_two_clocks_is_not_a_step(monkeypatch):
    monkeypatch.setattr(wall_time, "uptime_s", iter([1, 1.3, 1.3, 1.3]).__next__)
    monkeypatch.setattr(wall_time, "time", types.SimpleNamespace(time=lambda: 101.3))
    assert wall_time.unix_offset_s() == pytest.approx(100)

import socket
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from bandwatch.emissions.sightings import Sighting, View
from bandwatch.errors import Fault
from node_agent import agent
from node_agent.agent import Agent
from node_agent.search import Searcher
from sdr.simulated import SimulatedSource
from sdr.source import Block, Tuning
from tests.support.network import SMALL, settings_of

LIVE = {**SMALL, "radio.source": "-", "sensing.calibrate_s": 0.08, "node.id": "roof"}
TODAY = int(time.time() * 256e3) // 2048 * 2048


class Script:
    """A radio that plays a list: counts of epochs, faults, new gains, or blocks as they are."""

    def __init__(self, *steps):
        self.tuning, self._steps = Tuning("script", 256e3, 433.92e6, 20), steps
        self.released = False

    def blocks(self, stop):
        noise, first = SimulatedSource(settings_of(SMALL)), TODAY
        try:
            for step in self._steps:
                if isinstance(step, float):
                    self.tuning = Tuning("script", 256e3, 433.92e6, step)
                elif isinstance(step, int):
                    for _ in range(abs(step)):
                        if step > 0:
                            yield Block(noise.read(first - TODAY, 2048, silent=True), first / 256e3)
                        first += 2048
                elif isinstance(step, Fault):
                    yield step
                else:
                    yield Block(step, first / 256e3)
                    first += len(step)
        finally:
            self.released = True


class Kept:
    def __init__(self):
        self.reports, self.beats = [], []
        self.send, self.beat = self.reports.append, self.beats.append


@pytest.fixture
def play(monkeypatch):
    monkeypatch.setattr(agent, "HEARTBEAT_S", 0)

    def play(*steps, **settings):
        kept = Kept()
        Agent(settings_of(LIVE, settings), Script(*steps)).run(kept, threading.Event())
        return kept

    return play


def test_a_first_start_calibrates_and_a_second_does_not(play):
    assert [r.status for r in play(12).reports] == ["calibrating"] * 10 + ["ok"] * 2
    assert [r.status for r in play(2).reports] == ["ok"] * 2


@pytest.mark.parametrize("paced", [True, False])
def test_a_slow_search_is_thinned_only_in_real_time(play, monkeypatch, caplog, paced):
    clock = SimpleNamespace(now_s=0.0, time=lambda: TODAY / 256e3, monotonic=lambda: clock.now_s)

    def search(*_):
        clock.now_s += 0.032
        return View(low_hz=-1, high_hz=1)

    monkeypatch.setattr(agent, "time", clock)
    monkeypatch.setattr(Searcher, "search", search)
    monkeypatch.setattr(Script, "paced", paced, raising=False)
    kept = play(110, **{"search.enabled": True})
    assert [r.status for r in kept.reports[10:]] == ["ok"] * 100
    assert sum(r.view is not None for r in kept.reports[60:]) == (10 if paced else 50)
    assert ("search_thinned" in [f.code for f in kept.beats[-1].faults or ()]) == paced
    assert caplog.text.count("this machine cannot keep up") == paced


def test_a_node_says_what_a_full_view_left_out(play, monkeypatch, caplog):
    view = View(low_hz=-9, high_hz=9).filled([Sighting(0, 0.001, 0, 1, 9, 9)] * 520)
    monkeypatch.setattr(Searcher, "search", lambda *_: view)
    problem = play(3, **{"search.enabled": True}).beats[-1].problem
    assert "24 of 1,560 sightings were left out of 3 crowded epochs; an epoch holds 512" in problem
    assert caplog.text.count("sightings were left out") == 1


def test_a_new_gain_gets_a_new_calibration(play, caplog):
    assert [r.status for r in play(11, 30.0, 2).reports[-3:]] == ["ok", *["calibrating"] * 2]
    assert "gain_db was 20.0, is 30.0" in caplog.text


def test_the_heartbeat_shows_the_spectrum_with_channel_and_guard(play):
    beat = play(12).beats[-1]
    assert beat.channels == ("433.96M:32k",)
    assert beat.spectrum.roles[76:92] == "c" * 16
    assert beat.spectrum.roles.count("g") > 80
    assert np.median(beat.spectrum.level_dbfs) == pytest.approx(-30, abs=0.5)


def test_each_trouble_is_told_once_and_clears(play, caplog):
    dead = np.zeros((2048, 2), np.float32)
    beats = play(
        11, Fault("radio", "no samples"), Fault("radio", "no samples"), 1, dead, 1, -30, 2
    ).beats[11:]
    problems = [beat.problem and beat.problem[:18] for beat in beats]
    assert problems == [
        *["no samples"] * 2,
        None,
        "the input is dead ",
        None,
        "30 epochs were dro",
        None,
    ]
    assert beats[-1].dropped_epochs == 30
    assert caplog.text.count("no samples") == 1


def test_each_different_fault_of_the_radio_is_told_between_heartbeats(play, caplog, monkeypatch):
    monkeypatch.setattr(agent, "HEARTBEAT_S", 60)
    faults = [Fault("radio", cause) for cause in ("starting", "in use", "in use", "stalled")]
    play(*faults)
    assert caplog.messages[:3] == ["starting", "in use", "stalled"]


def test_a_real_radio_with_known_noise_states_an_uncertainty_and_its_cost(play, caplog):
    caplog.set_level("INFO")
    play(1, channels=[])
    assert "uncertain by 0.5 dB, which costs 4.2 dB of sensitivity" in caplog.text


def test_the_radio_is_released_when_the_uplink_fails():
    radio, kept = Script(5), Kept()
    kept.send = lambda report: 1 / 0
    with pytest.raises(ZeroDivisionError):
        Agent(settings_of(LIVE), radio).run(kept, threading.Event())
    assert radio.released


def test_the_loop_feeds_the_systemd_watchdog(play, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        systemd.setblocking(False)
        play(Fault("radio", "unplugged"))
        assert systemd.recv(100).split() == [b"READY=1", b"WATCHDOG=1"]

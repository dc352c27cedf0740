"""Real processes and a real Mosquitto: wrong clocks, and earlier releases beside today's code."""

import contextlib
import json
import math
import re
import time
import urllib.error
import urllib.request

import pytest

from tests.bandwatch.history.test_emissions import emissions
from tests.fusion_host.rig import logged
from tests.support.command import Running, json_lines, wait_until
from tests.support.mosquitto import Mosquitto
from tests.support.release import SECOND, released
from tests.support.wrong_clock import WrongClock

SENSING = ("--rate", "32k", "--window", 64, "--windows", 250, "--channel", "8k:4k")
# Every 2 s, a transmission that crosses epochs and one that does not.
SCENE = """
[radio]
centre_hz = "433.92M"
[sim]
on_s = 0
fading = "none"
transmitters = [
  {frequency_hz = "433.91M", width_hz = "4k", snr_db = 18, start_s = 0.7, on_s = 0.9, off_s = 1.1},
  {frequency_hz = "433.916M", width_hz = "2k", snr_db = 18, start_s = 0.2, on_s = 0.1, off_s = 1.9},
]
"""

pytestmark = pytest.mark.slow


class Site(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.db = folder, folder / "log.db"
        self.url = self.enter_context(Mosquitto(folder)).url

    def host(self, *flags, **options):
        args = ("fusion", "--broker", self.url, "--db", self.db, "--json", *SENSING, *flags)
        return self.enter_context(Running(*args, **options))

    def node(self, name, *flags, **options):
        own = ("--id", name, "--state-dir", self.folder, "--source", "sim", "--calibrate-s", 2)
        args = ("node", "--broker", self.url, *own, *SENSING, *flags)
        return self.enter_context(Running(*args, **options))

    def decided(self, start_s, stop_s, nodes):
        rows = logged(self.db, since_s=start_s, until_s=stop_s)
        return [d.nodes for d, _ in rows] == [nodes] * round(2 * (stop_s - start_s))

    def steady_since_s(self, host, nodes):
        """The start of 3 s with every node. On a busy machine, some are late while they start."""

        def steady():
            start_s = live(host, nodes)["start_s"] - 2.5
            return self.decided(start_s, start_s + 3, nodes) and start_s

        return wait_until(steady, "a few epochs")


def live(host, nodes, after_s=0, stretch=0):
    def some():
        return [
            d
            for d in json_lines(host.stdout)
            if (d["nodes"], d["backfilled"], d.get("stretch", 0)) == (nodes, False, stretch)
            and d["start_s"] > after_s
        ]

    return wait_until(some, f"a live decision of {nodes} nodes")[-1]


def health(host):
    url = wait_until(lambda: re.search(r"http://\S+", host.stderr), "the page")[0]
    try:
        return json.load(urllib.request.urlopen(f"{url}healthz"))["status"]
    except urllib.error.HTTPError as error:
        return json.load(error).get("status")


def test_a_hub_that_boots_in_the_past_is_unwell_and_then_decides_all_it_missed(tmp_path):
    clock = WrongClock(tmp_path / "clock")
    with Site(tmp_path) as site:
        host = site.host(env=clock.env)
        site.node("new"), site.node("old", **released(tmp_path / "release"))
        start_s = site.steady_since_s(host, 2)
        host.stop()
        clock.set(-30)
        host = site.host("--http", "127.0.0.1:0", env=clock.env)
        wait_until(lambda: "'new'" in host.stderr and "'old'" in host.stderr, "warnings")
        assert health(host) == "no_decisions"
        clock.set(0)
        stop_s = live(host, 2, time.time())["start_s"]
        wait_until(lambda: site.decided(start_s, stop_s, 2), "the backfill")
        wait_until(lambda: health(host) == "ok", "a well host")


def test_a_network_that_is_corrected_from_an_hour_ahead_goes_on_and_keeps_both(tmp_path):
    clock = WrongClock(tmp_path / "clock", 3600)
    with Site(tmp_path) as site:
        host = site.host(env=clock.env)
        site.node("a", env=clock.env), site.node("b", env=clock.env)
        ahead = live(host, 2)
        clock.set(0)
        assert live(host, 2, stretch=1)["start_s"] < ahead["start_s"] - 3500
        assert "time has gone back" in host.stderr
        assert site.decided(ahead["start_s"], ahead["start_s"] + 0.5, 2)


def test_an_old_host_takes_new_nodes_and_a_new_host_takes_over_its_log(tmp_path):
    release = released(tmp_path / "release")
    with Site(tmp_path) as site:
        site.node("new"), site.node("old", **release)
        host = site.host(**release)
        start_s = site.steady_since_s(host, 2)
        for options in (release, {}):
            host.stop()
            assert "malformed" not in host.stderr
            host = site.host(**options)
            stop_s = live(host, 2)["start_s"]
            wait_until(lambda stop_s=stop_s: site.decided(start_s, stop_s, 2), "the backfill")


@pytest.mark.parametrize("old_host", [False, True])
def test_each_transmission_is_one_emission_of_old_and_new_nodes(tmp_path, old_host):
    release = released(tmp_path / "release", SECOND)
    (scene := tmp_path / "scene.toml").write_text(SCENE)
    with Site(tmp_path) as site:
        host = site.host(**release if old_host else {})
        site.node("new", "--config", scene), site.node("old", "--config", scene, **release)
        start_s = 2 * math.ceil(site.steady_since_s(host, 2) / 2 + 1)
        live(host, 2, start_s + 7)
        assert "malformed" not in host.stderr
    found = [e for e in emissions(site.db, since_s=start_s, until_s=start_s + 6) if not e.standing]
    assert [(e.start_s - start_s, e.duration_s, e.centre_hz, {*e.node_snr_db}) for e in found] == [
        (
            pytest.approx(period_s + after_s, abs=0.02),
            pytest.approx(on_s, abs=0.02),
            pytest.approx(centre_hz, abs=1000),
            {"old", "new"},
        )
        for period_s in (0, 2, 4)
        for after_s, on_s, centre_hz in ((0.2, 0.1, 433.916e6), (0.7, 0.9, 433.91e6))
    ]

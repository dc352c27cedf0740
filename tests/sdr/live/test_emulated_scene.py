"""A wide scene from `bandwatch emulate`: its retunes, its truth and its pace."""

import os
import signal
import struct
import time

import numpy as np
import pytest

from sdr.source import to_complex
from tests.sdr.live.test_emulate import RATE_HZ, Client, emulator
from tests.support.command import Running, json_lines, wait_until
from tests.support.wrong_clock import WrongClock

SCENE = """
[sim]
retune_s = 0.13
[[sim.transmitters]]
name = "loud"
frequency_hz = "868M"
width_hz = "40k"
[[sim.transmitters]]
name = "short"
frequency_hz = "169M"
width_hz = "10k"
on_s = 0.01
off_s = 0.24
latitude_deg = 46.6
longitude_deg = 14.3
[[sim.nodes]]
id = "roof"
latitude_deg = 46.61
longitude_deg = 14.3
"""


def is_loud(client):
    return np.var(to_complex(client.samples(RATE_HZ // 500))) > 0.005


def test_a_retune_comes_late_and_unmarked_and_outlives_the_client(tmp_path):
    (path := tmp_path / "scene.toml").write_text(SCENE)
    with emulator("--config", path, "--rate", RATE_HZ, nodes=1) as (running, urls):
        before_s = time.time()
        with Client(urls[0]) as client:
            client.sendall(struct.pack(">BI", 1, 868_000_000))
            quiet = next(n for n in range(15_000) if is_loud(client))
            # The samples began after `before_s`, and none is sent before its time.
            assert 0.12 <= quiet / 500 <= time.time() - before_s
            assert all(is_loud(client) for _ in range(50))
        with Client(urls[0]) as client:
            assert is_loud(client)
        wait_until(lambda: "transmissions" in running.stdout, "an epoch's truth")
    radio, epoch = json_lines(running.stdout)[:2]
    assert (radio["id"], radio["latitude_deg"]) == ("roof", 46.61)
    assert {each["transmitter"] for each in epoch["transmissions"]} == {"loud", "short"}
    assert "asks for" not in running.stderr


def test_a_pause_of_the_emulator_does_not_delay_a_retune(tmp_path):
    (path := tmp_path / "scene.toml").write_text(SCENE)
    with emulator("--config", path, "--rate", RATE_HZ, nodes=1) as (running, urls):
        before_s = time.time()
        with Client(urls[0]) as client:
            running.process.send_signal(signal.SIGSTOP)
            os.waitpid(running.process.pid, os.WUNTRACED)
            client.sendall(struct.pack(">BI", 1, 868_000_000))
            sent_s = time.time()
            time.sleep(0.4)
            running.process.send_signal(signal.SIGCONT)
            quiet = next(n for n in range(15_000) if is_loud(client))
    assert quiet / 500 <= sent_s - before_s + 0.135


@pytest.mark.slow
def test_samples_keep_their_rate_while_the_clock_is_slewed(tmp_path):
    clock = WrongClock(tmp_path / "clock")
    with Running("emulate", "--listen", 0, "--json", "--rate", RATE_HZ, env=clock.env) as running:
        wait_until(lambda: "rtl_tcp://" in running.stdout, "the address")
        before_s = time.monotonic()
        with Client(json_lines(running.stdout)[0]["url"]) as client:
            for step in range(20):
                clock.set(0.05 * step)
                client.samples(RATE_HZ // 10)
        # By the wall clock, these two seconds of samples would have come in little over one.
        assert time.monotonic() - before_s > 1.98

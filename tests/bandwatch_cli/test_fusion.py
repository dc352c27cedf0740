"""The host as a service: its output must neither stop it nor speak for others."""

import fcntl
import json
import os
import subprocess
import time

import pytest

from tests.fusion_host.rig import EPOCH_S, SENSING_FLAGS, TOPICS, logged, message, report
from tests.support.command import COMMAND, Running, wait_until
from tests.support.mosquitto import Mosquitto, Watcher


def flags(broker, folder):
    return map(str, ("fusion", "--broker", broker.url, "--db", folder / "log.db", *SENSING_FLAGS))


@pytest.mark.parametrize("reader", ["stuck", "gone"])
def test_a_stuck_reader_stops_nothing_and_one_that_has_gone_ends_the_host(tmp_path, reader):
    ours, theirs = os.pipe()
    os.write(theirs, bytes(fcntl.fcntl(theirs, fcntl.F_GETPIPE_SZ)))
    with Mosquitto(tmp_path) as broker, Watcher(broker.port, TOPICS.decision("+")) as watcher:
        host = subprocess.Popen([*COMMAND, *flags(broker, tmp_path)], stdout=theirs, stderr=theirs)
        os.close(theirs)

        def feed():
            watcher.publish(*message(report("a", int(time.time() / EPOCH_S) - 1)))

        try:
            wait_until(lambda: feed() or len(watcher.messages) >= 3, "decisions")
            if reader == "stuck":
                host.terminate()
                assert host.wait(30) == 0
            os.close(ours)
            wait_until(lambda: feed() or host.poll() is not None, "the end")
            assert host.returncode == 0
        finally:
            host.kill()
    assert len(logged(tmp_path / "log.db")) >= 3


def test_a_newline_in_a_heartbeat_writes_no_line_of_its_own(tmp_path):
    beat = json.dumps({"node": "a", "unsent_s": {"x\nerror: forged": 1.0}})
    with (
        Mosquitto(tmp_path) as broker,
        Watcher(broker.port, "unused") as watcher,
        Running(*flags(broker, tmp_path)) as host,
    ):
        wait_until(
            lambda: watcher.publish(TOPICS.status("a"), beat) or "forged" in host.stderr, "it"
        )
    assert not any(line.startswith("error") for line in host.stderr.splitlines())

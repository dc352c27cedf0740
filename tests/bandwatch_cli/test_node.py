import contextlib
import socket
import subprocess
import sys

import pytest

from bandwatch.simulation.scene import Scene
from tests.support.command import Running, free_port, json_lines, run, wait_until
from tests.support.mosquitto import Mosquitto
from tests.support.network import settings_of

SIM = ("--source", "sim", "--rate", "32k", "--window", 64, "--windows", 50, "--snr-db", 10)


@pytest.mark.slow
def test_nodes_and_a_host_decide_over_mosquitto_with_no_file_at_all(tmp_path):
    with contextlib.ExitStack() as stack:
        broker = ("--broker", stack.enter_context(Mosquitto(tmp_path)).url)
        host = stack.enter_context(Running("fusion", *broker, "--json", cwd=tmp_path))
        nodes = [
            stack.enter_context(Running("node", *broker, "--source", "sim", "--id", name))
            for name in "ab"
        ]

        def summed():
            return [d for d in json_lines(host.stdout) if d["nodes"] == 2]

        wait_until(lambda: len(summed()) >= 4, "decisions from both nodes")
        assert [job.stop() for job in (host, *nodes)] == [0, 0, 0]
    logged = json_lines(run("log", "--json", cwd=tmp_path).stdout)
    assert all(decision in logged for decision in summed())


@pytest.mark.slow
def test_nodes_decide_among_themselves_and_each_keeps_a_log(tmp_path, monkeypatch):
    monkeypatch.setenv("BANDWATCH_CONSENSUS_KEY", "0123456789abcdef" * 4)
    a, b = (f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}" for _ in "ab")

    def start(name, own, other):
        flags = ("--id", name, "--listen", own, "--neighbour", other, "--db", tmp_path / name)
        return Running("node", *SIM, *flags, "--json")

    def summed(node):
        return {d["epoch"]: d for d in json_lines(node.stdout) if d["nodes"] == 2}

    with start("a", a, b) as first, start("b", b, a) as second:
        wait_until(lambda: len(summed(first).keys() & summed(second).keys()) > 20, "decisions")
        assert (first.stop(), second.stop()) == (0, 0)
    shared = summed(first).keys() & summed(second).keys()
    assert all(summed(first)[epoch] == summed(second)[epoch] for epoch in shared)
    scene = Scene.of(
        settings_of({"radio.rate_hz": "32k", "sensing.window": 64, "sensing.windows": 50})
    )
    right = [(summed(first)[e]["state"] == "occupied") == scene.source_on(e) for e in shared]
    assert sum(right) > 0.8 * len(right)
    logged = json_lines(run("log", "--db", tmp_path / "a", "--json").stdout)
    assert logged == json_lines(first.stdout)


def test_a_node_imports_nothing_heavy():
    script = (
        "import sys, sdr.live.dongle; from bandwatch_cli import main, terminal; "
        "main._bandwatch.get_command(None, 'node'); terminal.say('hello'); print(*sys.modules); "
        "import numpy; numpy.testing.assert_equal(1, 1)"
    )
    modules = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "node_agent.sensing.sensor" in modules
    assert not modules & {"scipy.stats", "scipy.optimize", "matplotlib", "starlette", "sigmf"}
    assert not modules & {"bandwatch_tools", "rich", "sdr.recordings"}
    assert not modules & {"numpy.f2py.f2py2e", "numpy.testing._private"}

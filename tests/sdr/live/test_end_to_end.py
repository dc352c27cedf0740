"""Real nodes and a real host, on emulated radios whose truth is known."""

import subprocess
from contextlib import ExitStack

import pytest

from bandwatch.link.embedded import embedded_broker
from tests.support.command import Running, json_lines, wait_until

# Epochs of 0.1 s, and a source that switches every third: stamps an epoch out would miss a third.
SETTINGS = """
channels = ["40k:32k"]
radio = { rate_hz = "256k" }
sensing = { window = 256, windows = 100, calibrate_s = 0.5, pfa = 0.001 }
sim = { snr_db = 0, fading = "none", on_s = 0.3, off_s = 0.3, impairments = "dc,rolloff,spurs" }
fusion = { deadline_s = 2, db = "loop.db" }
"""


@pytest.mark.slow
def test_real_nodes_find_the_emulators_truth(tmp_path):
    config = tmp_path / "loop.toml"
    config.write_text(SETTINGS)
    with ExitStack() as stack:

        def start(command, *args, **options):
            return stack.enter_context(Running(command, "--config", config, *args, **options))

        def decisions(nodes):
            return [d for d in json_lines(host.stdout) if d["nodes"] == nodes]

        def truth():
            return {row["epoch"]: row["source_on"] for row in json_lines(emulator.stdout)[2:]}

        def tell(line):
            print(line, file=emulator.process.stdin, flush=True)

        arguments = ("--nodes", 2, "--listen", 0, "--silent-s", 600, "--control", "--json")
        emulator = start("emulate", *arguments, stdin=subprocess.PIPE)
        broker = ("--broker", stack.enter_context(embedded_broker()))
        host = start("fusion", *broker, "--json")
        wait_until(lambda: emulator.stdout.count("rtl_tcp://") == 2, "the addresses")
        nodes = [
            start("node", *broker, "--id", row["node"], "--source", row["url"])
            for row in json_lines(emulator.stdout)[:2]
        ]
        wait_until(lambda: decisions(2), "both nodes to calibrate")
        assert not any(truth().values())

        tell("clear")
        first = wait_until(lambda: [e for e, on in truth().items() if on], "the source")[0]
        wait_until(lambda: sum(d["epoch"] >= first for d in decisions(2)) >= 18, "decisions")
        judged = [d for d in decisions(2) if d["epoch"] >= first]
        wait_until(lambda: all(d["epoch"] in truth() for d in judged), "the truth")
        wrong = [d for d in judged if (d["state"] == "occupied") != truth()[d["epoch"]]]
        assert len(wrong) <= 0.1 * len(judged), wrong

        tell("dead,node=2")
        latest = judged[-1]["epoch"]
        wait_until(lambda: any(d["epoch"] > latest for d in decisions(1)), "one node left out")
        for running in (*nodes, host, emulator):
            running.process.terminate()
        assert [running.process.wait(30) for running in (*nodes, host, emulator)] == [0] * 4

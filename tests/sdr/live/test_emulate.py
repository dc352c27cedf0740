"""`bandwatch emulate`, as a bare rtl_tcp client sees it."""

import math
import socket
import struct
import subprocess
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from click.testing import CliRunner

from bandwatch.errors import InputError, LinkError
from bandwatch_cli import terminal
from bandwatch_cli.commands import emulate
from sdr.emulator.faults import Schedule, parse_fault
from sdr.source import to_complex
from tests.support.command import Running, json_lines, wait_until

RATE_HZ = 50_000


@contextmanager
def emulator(*args, nodes):
    with Running(
        "emulate", "--listen", 0, "--json", "--control", *args, stdin=subprocess.PIPE
    ) as running:
        wait_until(lambda: running.stdout.count("rtl_tcp://") == nodes, "the addresses")
        yield running, [row["url"] for row in json_lines(running.stdout)[:nodes]]
        assert running.stop() == 0


def tell(running, line):
    print(line, file=running.process.stdin, flush=True)
    wait_until(lambda: f"ok: {line}" in running.stderr, line)


class Client(socket.socket):
    def __init__(self, url):
        super().__init__()
        self.settimeout(60)
        assert url.startswith("rtl_tcp://127.0.0.1:")
        self.connect(("127.0.0.1", int(url.rpartition(":")[2])))
        assert self.take(12) == b"RTL0" + struct.pack(">II", 5, 29)

    def take(self, count):
        data = b""
        while len(data) < count and (more := self.recv(count - len(data))):
            data += more
        return data

    def samples(self, count=5000):
        return np.frombuffer(self.take(2 * count), np.uint8).reshape(-1, 2)

    def power_db(self):
        return 10 * np.log10(np.var(to_complex(self.samples())) + 1e-20)

    def is_quiet(self):
        self.settimeout(0.15)
        try:
            assert self.recv(2**20)
        except TimeoutError:
            return True
        return False


def test_each_fault_hits_its_node_until_it_is_cleared():
    kinds = ["dead", "clipping", "gain,db=6", "stall", "header-only", "disconnect", "loss,for=60"]
    with (
        emulator("--nodes", 7, "--rate", RATE_HZ, "--silent-s", 600, nodes=7) as (running, urls),
        ExitStack() as stack,
    ):
        clients = [stack.enter_context(Client(url)) for url in urls]
        dead, clipping, gain, stalled, header_only, cut, lossy = clients
        assert [client.power_db() for client in clients] == pytest.approx([-30] * 7, abs=0.5)
        print("stal", file=running.process.stdin, flush=True)
        for node, kind in enumerate(kinds, 1):
            print(f"{kind},node={node}", file=running.process.stdin, flush=True)
        wait_until(lambda: running.stderr.count("ok: ") == 7, "the faults")
        assert "did you mean stall?" in running.stderr

        wait_until(lambda: (dead.samples() == 128).all(), "a dead input")
        wait_until(lambda: np.isin(clipping.samples(), (0, 255)).mean() > 0.9, "clipping")
        wait_until(lambda: abs(gain.power_db() + 24) < 0.3, "the gain step")
        for client in (stalled, lossy):
            wait_until(client.is_quiet, "the samples to stop")
        for client in (header_only, cut):
            wait_until(lambda c=client: not c.recv(2**20), "the connection to end")
        stalled.close()
        stalled, header_only, cut = (stack.enter_context(Client(url)) for url in urls[3:6])
        assert header_only.is_quiet()
        assert [stalled.power_db(), cut.power_db()] == pytest.approx([-30, -30], abs=0.5)

        tell(running, "clear node=1")
        wait_until(lambda: abs(dead.power_db() + 30) < 0.5, "the input to come back")
        assert header_only.is_quiet()


def test_recordings_are_served_from_their_start_in_real_time_and_repeat(tmp_path):
    data = np.random.default_rng(0).integers(0, 256, (4000, 2), np.uint8)
    data.tofile(tmp_path / "a_868M_50k.cu8")
    (data.astype(np.int16) - 128).astype(np.int8).tofile(tmp_path / "b_868M_50k.cs8")
    with emulator(*sorted(tmp_path.glob("*.c?8")), nodes=2) as (running, urls):
        before_s = time.time()
        with Client(urls[0]) as client:
            client.sendall(struct.pack(">BIBI", 1, 868_000_000, 2, 250_000))
            served = client.samples(12_000).tobytes()
            assert time.time() - before_s >= 12_000 / RATE_HZ - 0.001
            wait_until(lambda: "asks for --rate 250k but gets 50k" in running.stderr, "a warning")
        assert served == data.tobytes() * 3
        assert "--centre" not in running.stderr
        with Client(urls[1]) as client:
            assert client.samples(4000).tobytes() in data.tobytes() * 2


def invoke(monkeypatch, *args):
    monkeypatch.setattr(terminal, "stop_on_signals", emulate.threading.Event)
    arguments = ["--listen", "0", "--seconds", "0", *map(str, args)]
    return CliRunner().invoke(emulate.command, arguments, catch_exceptions=False)


@pytest.mark.parametrize(
    ("args", "advice"),
    [
        (["--fault", ""], "give stall, header-only"),
        (["--fault", "dead,node=2"], "from 1 to 1"),
        (["--fault", "dead,at=nan"], "at= needs a number"),
        (["--fault", "dead,for=-1"], "for= needs a number"),
        (["--fault", "dead,node=1.5"], "node= needs a number"),
        (["--fault", "dead,node=1,node=1"], "twice"),
        (["--fault", "dead,when=3"], "node=N, at=S"),
        (["--fault", "dead,db=3"], "belongs to the gain fault"),
        (["--fault", "silence,node=1"], "every node"),
        (["--listen", "127.0.0.1"], r"\[HOST:\]PORT"),
        (["--listen", "65535", "--nodes", "2"], "up to 65534"),
        (["a.cu8", "--nodes", "2"], "no --nodes"),
        (["a.cu8", "--silent-s", "2"], "cannot be switched off"),
    ],
)
def test_bad_input_names_the_fix(monkeypatch, tmp_path, args, advice):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.cu8").write_bytes(bytes(10_000))
    with pytest.raises(InputError, match=advice):
        invoke(monkeypatch, "--rate", RATE_HZ, *args)


def test_it_prints_the_flags_for_each_node(monkeypatch):
    lines = invoke(monkeypatch, "--nodes", 2, "--rate", "250k").stdout.splitlines()
    assert lines[1].startswith("node 2: --source rtl_tcp://127.0.0.1:")
    assert lines[1].endswith("--rate 250000 --centre 433920000")


def test_a_port_in_use_names_the_fix(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(LinkError, match="port 0"):
        invoke(monkeypatch, "--listen", taken.getsockname()[1])


def test_faults_keep_their_times_and_clear_spares_other_nodes_and_later_faults():
    schedule = Schedule(2, can_silence=True)
    for text in ("dead", "gain,at=5,for=1", "silence,for=9", "clear,node=1,at=2"):
        schedule.add(parse_fault(text), 100)

    def kinds(node, at_s):
        return {fault.kind for fault in schedule.during(node, at_s, at_s + 0.04)} - {"silence"}

    assert [kinds(1, at_s) for at_s in (101, 103, 105, 107)] == [{"dead"}, set(), {"gain"}, set()]
    assert kinds(2, 103) == {"dead"}
    assert [schedule.is_silent(at_s) for at_s in (108, 109, math.inf)] == [True, False, False]

"""The host under 1,000 nodes, beside a paho subscriber that only parses the same messages.

Both hear one Mosquitto at the same time. All nodes report at the epoch's end, as real ones do,
and send a heartbeat with a spectrum every 2 s. Nothing is resent, so a lost report stays lost.
"""

import itertools
import json
import random
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from bandwatch.history.log import LogReader, Query
from bandwatch.link.topics import ANY, Topics, encode
from bandwatch.messages import Health, Heartbeat, Profile, Report, Spectrum
from benchmarks import processes
from tests.support.mosquitto import Mosquitto

PROFILE = Profile(
    rate_hz=2_048_000, window=1024, windows=1000, fading="slow", width_hz=2e5, frequency_hz=4.34e8
)
TOPICS = Topics("default")
CHANNEL = "434M:200k"
PEER = """
import json, sys
import paho.mqtt.client as mqtt
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe([(topic, 0) for topic in sys.argv[2:]])
client.on_message = lambda _, __, message: json.loads(message.payload)
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_forever()
"""
_EPOCHS_PER_HEARTBEAT = 4
_WARM_UP_EPOCHS = 240
_DRAIN_S = 6


def _field(text: str) -> bytes:
    return len(text).to_bytes(2) + text.encode()


def _packet(kind: int, body: bytes) -> bytes:
    high, low = divmod(len(body), 128)
    return bytes([kind, low | 128, high] if high else [kind, low]) + body


class _Nodes:
    """Plays all nodes over one socket.

    It frames its own packets: through paho, it would cost more CPU than the host that it loads.
    """

    def __init__(self, stream: socket.socket) -> None:
        self._stream = stream
        self._random = random.Random(0)
        self._ids = itertools.cycle(range(1, 65_536))
        # CONNECT: MQTT 3.1.1, a clean session, no keepalive.
        stream.sendall(_packet(0x10, _field("MQTT") + b"\x04\x02\0\0" + _field("nodes")))
        stream.recv(4)

    def play(self, epoch: int, count: int) -> None:
        names = [f"node-{number:04d}" for number in range(count)]
        end_s = PROFILE.start_s(epoch + 1)
        report, heartbeat = _report(epoch), _heartbeat(end_s)
        packets = []
        for name in names:
            llr = self._random.gauss() ** 2 / 4
            payload = report.replace("NAME", name).replace("999.0", repr(llr))
            packets.append(self._publish(TOPICS.report(name, CHANNEL), payload))
        self.report_bytes = len(payload)
        packets += [
            self._publish(TOPICS.status(name), heartbeat.replace("NAME", name))
            for name in names[epoch % _EPOCHS_PER_HEARTBEAT :: _EPOCHS_PER_HEARTBEAT]
        ]
        time.sleep(max(end_s - time.time(), 0))
        self._stream.sendall(b"".join(packets))
        with suppress(BlockingIOError):
            self._stream.recv(1 << 20, socket.MSG_DONTWAIT)

    def _publish(self, topic: str, payload: str) -> bytes:
        """PUBLISH at QoS 1."""
        return _packet(0x32, _field(topic) + next(self._ids).to_bytes(2) + payload.encode())


def _report(epoch: int) -> str:
    health = Health(noise_dbfs=-40.12, snr_db=-25.3)
    report = Report(
        node="NAME",
        channel=CHANNEL,
        epoch=epoch,
        sensing=PROFILE,
        llr=999,
        strength=0.1234,
        health=health,
    )
    return encode(report).decode()


def _heartbeat(now_s: float) -> str:
    levels = tuple(-60 - point % 10 / 10 for point in range(128))
    heartbeat = Heartbeat(
        node="NAME",
        sent_s=now_s,
        channels=(CHANNEL,),
        spectrum=Spectrum(centre_hz=4.34e8, span_hz=2.048e6, level_dbfs=levels, roles="g" * 128),
        instance="NAME",
        unsent_s={CHANNEL: now_s - 2},
    )
    return encode(heartbeat).decode()


def _answers(path: Path) -> tuple[dict[int, float], set[tuple[str, int]]]:
    """Each decided epoch's delay, and the receipted reports, from what mosquitto_sub wrote."""
    delays_s, receipted = {}, set()
    for line in path.read_text().split("\n")[:-1]:
        heard_s, topic, payload = line.split(" ", 2)
        body = json.loads(payload)
        for first, last in body.get("epochs", ()):
            receipted.update((topic, epoch) for epoch in range(first, last + 1))
        if body.get("nodes"):
            delays_s[body["epoch"]] = float(heard_s) - PROFILE.start_s(body["epoch"] + 1)
    return delays_s, receipted


def _start(stack: ExitStack, *command: object, **streams: Any) -> subprocess.Popen[bytes]:
    process = subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL, **streams)
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def _warm_up(nodes: _Nodes, count: int, answers: Path) -> int:
    """Play until the host has its threshold and knows every node. Returns the next epoch."""
    first = int(time.time() / PROFILE.epoch_s)
    for epoch in range(first, first + _WARM_UP_EPOCHS):
        nodes.play(epoch, 1)
        if _answers(answers)[0]:
            for full in range(epoch + 1, epoch + 5):
                nodes.play(full, count)
            return full + 1
    raise RuntimeError("the host made no decision")


def measure(count: int = 1000, seconds: float = 60) -> list[dict[str, Any]]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        db, answers = folder / "log.db", folder / "answers"
        flags = ("--broker", broker.url, "--db", db, "--quiet")
        host = _start(stack, sys.executable, "-m", "bandwatch_cli", "fusion", *flags)
        filters = (TOPICS.report(ANY, ANY), TOPICS.status(ANY))
        peer = _start(stack, sys.executable, "-c", PEER, broker.port, *filters)
        _start(
            stack,
            *("mosquitto_sub", "-h", "127.0.0.1", "-p", broker.port, "-F", "%U %t %p"),
            *("-t", TOPICS.decision(ANY), "-t", TOPICS.receipt(ANY, ANY)),
            stdout=stack.enter_context(answers.open("wb")),
        )
        nodes = _Nodes(stack.enter_context(socket.create_connection(("127.0.0.1", broker.port))))

        first = _warm_up(nodes, count, answers)
        epochs = range(first, first + round(seconds / PROFILE.epoch_s))
        host_s, peer_s = processes.cpu_s(host.pid), processes.cpu_s(peer.pid)
        for epoch in epochs:
            nodes.play(epoch, count)
        time.sleep(_DRAIN_S)
        host_s, peer_s = processes.cpu_s(host.pid) - host_s, processes.cpu_s(peer.pid) - peer_s
        delays_by_epoch_s, receipts = _answers(answers)
        host.terminate()
        host.wait()

        with LogReader(db) as log:
            decisions = [d for d in log.decisions(Query()) if d.epoch in epochs]
            stored = sum(len(log.reports(decision)) for decision in decisions)
            (rows,) = log.db.execute("SELECT count(*) FROM reports").fetchone()
        row_bytes = db.stat().st_size / rows

    sent = count * len(epochs)
    receipted = sum(epoch in epochs for _, epoch in receipts)
    whole = sum(decision.nodes == count for decision in decisions)
    delays_s = sorted(delays_by_epoch_s.get(epoch, float("inf")) for epoch in epochs)
    results = [
        ("host CPU over a parsing subscriber's", host_s / peer_s, "x", "<= 3"),
        ("host reports lost", sent - stored, "reports", "<= 0"),
        ("host reports without a receipt", sent - receipted, "reports", "<= 0"),
        ("host epochs that lack a node", len(epochs) - whole, "epochs", "<= 0"),
        ("host p99 delay from an epoch's end", delays_s[len(epochs) * 99 // 100], "s", ""),
        ("host CPU a report", 1e6 * host_s / sent, "us", ""),
        ("report payload", nodes.report_bytes, "bytes", ""),
        ("report in the log", row_bytes, "bytes", ""),
    ]
    return [dict(zip(("name", "value", "unit", "target"), row, strict=True)) for row in results]

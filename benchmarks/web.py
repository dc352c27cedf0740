"""The page's queries on a month of decisions beside a day's, and the host beside many browsers.

Two real hosts serve the two logs, and are asked in turn. Every question differs from the last, so
no answer comes from a cache. The delay runs from an epoch's last report to its published decision.
"""

import json
import queue
import random
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from bandwatch.link.topics import Topics, encode
from bandwatch.messages import Report
from bandwatch.units import DAY_S
from benchmarks import month, web_band
from benchmarks.rows import Row, row
from tests.fusion_host.web.station import get
from tests.support.command import Running, wait_until
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT

# Each with its span. With none, it is the whole log.
_QUERIES = {
    "trace of 10 minutes": ("_page/trace?", 600),
    "trace of the whole log": ("_page/trace?", None),
    "shares of the evidence": ("_page/evidence?", 5),
    "occupancy by hour of the whole log": ("_page/hours?", None),
    "alarm rate of the whole log": ("_page/rates?", None),
    "page of decisions": ("api/decisions?", None),
    "page of a rare state": ("api/decisions?state=unknown&limit=50&", None),
    "page of events": ("api/events?", None),
}
_REPEATS = 15
_BROWSERS = 100
_TURNS, _TURN_EPOCHS = 3, 50
# After a pause, decisions queue behind the deadlines of the epochs that nobody reported.
_SETTLING_EPOCHS = 25
# Short epochs give many delays in little time.
_PROFILE = month.PROFILE.model_copy(update={"windows": 400})
_TOPICS = Topics("month")


def measure(days: float = 30) -> list[Row]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker, until_s = stack.enter_context(Mosquitto(folder)), time.time()
        urls, counts = {}, {}
        for name, length in (("day", 1), ("month", days)):
            counts[name] = month.build(folder / name, until_s, length)
            flags = ("--broker", broker.url, "--network", name, "--db", folder / name, "--quiet")
            flags += ("--windows", _PROFILE.windows)
            host = stack.enter_context(Running("fusion", *flags, "--http", "127.0.0.1:0"))
            urls[name] = _url_of(host)
        rows = [row("decisions in the long log", counts["month"], "")]
        rows += _queries(urls, {"day": DAY_S, "month": days * DAY_S}, until_s)
        nodes = stack.enter_context(_Nodes(broker.port))
        rows += _delays(nodes, urlsplit(urls["month"]).port or 0)
    return rows + web_band.measure(days)


def _url_of(host: Running) -> str:
    url = wait_until(lambda: re.search(r"http://\S+", host.stderr), "the address")[0]
    wait_until(lambda: get(f"{url}healthz").status == 200, "the host")
    return url


def _queries(urls: dict[str, str], lengths_s: dict[str, float], until_s: float) -> Iterator[Row]:
    for title, (path, span_s) in _QUERIES.items():
        times_s: dict[str, list[float]] = {name: [] for name in urls}
        for repeat in range(_REPEATS):
            for name, url in urls.items():
                end_s = until_s - 97 * repeat
                span = f"since={end_s - (span_s or lengths_s[name])}&until={end_s}"
                started_s = time.perf_counter()
                reply = get(f"{url}{path}channel={month.CHANNEL}&{span}")
                times_s[name].append(time.perf_counter() - started_s)
                assert reply.status == 200 and reply.json(), reply
        day_s, month_s = (statistics.median(times_s[name]) for name in ("day", "month"))
        yield row(f"{title}: a month's log over a day's", month_s / day_s, "x", "<= 3")
        yield row(f"{title}: a month's log", 1000 * month_s, "ms")


class _Nodes:
    """Eight nodes and a subscriber on one connection. A context manager."""

    def __init__(self, port: int) -> None:
        self._heard: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()
        self._random = random.Random(0)
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, m: self._heard.put((time.perf_counter(), m.payload))
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(_TOPICS.decision(month.CHANNEL))
        client.loop_start()

    def __enter__(self) -> "_Nodes":
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def play(self, count: int, settling: int = 0) -> list[float]:
        """The delays of those of `count` epochs that were decided live."""
        first, sent_s = int(time.time() / _PROFILE.epoch_s), {}
        for epoch in range(first, first + settling + count):
            # Scattered, or reports would fall in step with the host's ticks.
            due_s = _PROFILE.start_s(epoch + 1) + self._random.uniform(0, 0.05)
            time.sleep(max(due_s - time.time(), 0))
            for node in (f"node-{number}" for number in range(month.NODES)):
                report = Report(
                    node=node, channel=month.CHANNEL, epoch=epoch, sensing=_PROFILE, llr=0.5
                )
                self._client.publish(_TOPICS.report(node, month.CHANNEL), encode(report))
            if epoch >= first + settling:
                sent_s[epoch] = time.perf_counter()
        time.sleep(0.5)
        heard = [self._heard.get() for _ in range(self._heard.qsize())]
        decisions = [(heard_s, json.loads(payload)) for heard_s, payload in heard]
        return [s - sent_s[d["epoch"]] for s, d in decisions if d["nodes"] and d["epoch"] in sent_s]


def _delays(nodes: _Nodes, port: int) -> Iterator[Row]:
    wait_until(lambda: len(nodes.play(5)) == 5, "the host's threshold", 240)
    alone_s, crowded_s, answers = [], [], [0, 0]
    for _ in range(_TURNS):
        with _crowd(port, answers):
            crowded_s += nodes.play(_TURN_EPOCHS, _SETTLING_EPOCHS)
        alone_s += nodes.play(_TURN_EPOCHS, _SETTLING_EPOCHS)
    for title, pick in (("median", statistics.median), ("p95", _p95)):
        name = f"{title} decision delay"
        ratio = pick(crowded_s) / pick(alone_s)
        yield row(f"{name}: {_BROWSERS} browsers over none", ratio, "x", "<= 1.5")
        yield row(f"{name}: no browser", 1000 * pick(alone_s), "ms")
        yield row(f"{name}: {_BROWSERS} browsers", 1000 * pick(crowded_s), "ms")
    missed = _TURNS * _TURN_EPOCHS - len(crowded_s)
    yield row("epochs not decided live beside the browsers", missed, "epochs", "<= 0")
    yield row("answers that the browsers got", answers[0], "")
    yield row("refusals that the browsers got", answers[1], "")


def _p95(values: list[float]) -> float:
    return statistics.quantiles(values, n=20)[-1]


@contextmanager
def _crowd(port: int, answers: list[int]) -> Iterator[None]:
    command = [sys.executable, "-m", "benchmarks.crowd", str(port), str(_BROWSERS)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as crowd:
        crowd.stdout.readline()
        yield
        for index, count in enumerate(crowd.communicate()[0].split()):
            answers[index] += int(count)

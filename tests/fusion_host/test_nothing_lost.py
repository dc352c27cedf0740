"""Real processes and a real Mosquitto, killed in turn."""

import math
import resource
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import pytest

from tests.fusion_host.rig import EPOCH_S, SENSING_FLAGS, TOPICS, llr_of, logged, message, report
from tests.support.command import Running, json_lines, wait_until
from tests.support.mosquitto import Mosquitto, Watcher
from tests.support.needs import ROOT
from tests.support.proxy import Proxy


def now_epoch():
    return int(time.time() / EPOCH_S)


def intact(db):
    with closing(sqlite3.connect(db)) as connection:
        return connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


class Site:
    """Three nodes behind one link, a broker and a host."""

    def __init__(self, folder, stack):
        self.folder, self.db, self._stack = folder, folder / "log.db", stack
        self.broker = stack.enter_context(Mosquitto(folder))
        self.link = stack.enter_context(Proxy(self.broker.port))
        self.nodes = {}
        self.start_host()
        for name in "abc":
            self.start_node(name)

    def start_host(self):
        flags = ("--broker", self.broker.url, "--db", self.db, "--json", *SENSING_FLAGS)
        self.host = self._stack.enter_context(Running("fusion", *flags))

    def start_node(self, name):
        command = [
            sys.executable,
            "-m",
            "tests.fusion_host.scripted_node",
            self.link.url,
            name,
            self.folder,
        ]
        with (self.folder / f"{name}.sent").open("a") as sent:
            self.nodes[name] = subprocess.Popen(command, stdout=sent, cwd=ROOT)
        self._stack.callback(self.nodes[name].wait)
        self._stack.callback(self.nodes[name].kill)

    def sent(self, name):
        return set(map(int, (self.folder / f"{name}.sent").read_text().split()))

    def on_disk(self, name, epoch):
        files = self.folder.glob(f"node-{name}/outbox/*.jsonl")
        return any(f'"epoch":{epoch},' in path.read_text() for path in files)

    def await_live(self, epoch, nodes):
        def seen():
            live = [d for d in json_lines(self.host.stdout) if not d["backfilled"]]
            return any(d["epoch"] >= epoch and d["nodes"] == nodes for d in live)

        wait_until(seen, f"a live decision with {nodes} nodes")

    def await_backfill(self, epoch):
        def found():
            return [d for d, _ in logged(self.db) if d.epoch == epoch and d.state != "unknown"]

        (decision,) = wait_until(found, "the backfill")
        assert (decision.nodes, decision.backfilled) == (3, True)
        self.await_live(now_epoch(), nodes=3)


@pytest.mark.slow
def test_broker_host_and_node_are_killed_and_the_link_is_cut(tmp_path):
    with ExitStack() as stack:
        site = Site(tmp_path, stack)
        site.await_live(0, nodes=3)
        site.await_live(now_epoch() + 2, nodes=3)

        # The broker dies, and then a node whose only copy of a report is in its outbox.
        site.broker.kill()
        missed = now_epoch() + 1
        wait_until(lambda: site.on_disk("c", missed), "the outbox")
        site.nodes["c"].kill()
        site.nodes["c"].wait()
        at_risk = {("c", epoch) for epoch in site.sent("c") if epoch > missed}
        site.start_node("c")
        # After a shorter outage the reports would still be in time for a live decision.
        site.await_live(missed, nodes=0)
        site.broker.start()
        site.await_backfill(missed)

        site.host.stop(signal.SIGKILL)
        missed = now_epoch() + 1
        wait_until(lambda: all(missed + 2 in site.sent(name) for name in "abc"), "reports")
        site.start_host()
        site.await_backfill(missed)

        site.nodes["b"].kill()
        site.nodes["b"].wait()
        at_risk.add(("b", max(site.sent("b"))))
        site.await_live(now_epoch(), nodes=2)
        site.start_node("b")
        site.await_live(now_epoch(), nodes=3)

        site.link.cut()
        missed = now_epoch() + 1
        site.await_live(missed, nodes=0)
        site.link.mend()
        site.await_backfill(missed)

        # A report that a node had only just been handed as it was killed may be lost.
        owed = {(name, epoch) for name in "abc" for epoch in site.sent(name)} - at_risk
        last = max(epoch for _, epoch in owed)

        def all_settled():
            rows = logged(site.db)
            stored = {(r.node, d.epoch) for d, rs in rows if d.nodes for r in rs}
            return owed <= stored

        wait_until(all_settled, "every report")
        assert site.host.stop(signal.SIGINT) == 0

    rows = [(decision, reports) for decision, reports in logged(site.db) if decision.epoch <= last]
    assert [d.epoch for d, _ in rows] == list(range(rows[0][0].epoch, last + 1))
    for decision, reports in rows:
        assert len({r.node for r in reports}) == len(reports)
        llrs = [llr_of(r.node, decision.epoch) for r in reports if not r.late]
        assert (decision.nodes, decision.statistic or 0) == (len(llrs), math.fsum(llrs))
    assert intact(site.db)


def test_a_full_disk_stops_the_host_with_a_whole_log_and_no_false_receipt(tmp_path):
    db = tmp_path / "log.db"
    with (
        Mosquitto(tmp_path) as broker,
        Watcher(broker.port, TOPICS.receipt("+", "+")) as watcher,
        Running("fusion", "--broker", broker.url, "--db", db, *SENSING_FLAGS) as host,
    ):

        def feed():
            watcher.publish(*message(report("a", now_epoch() - 1)))

        wait_until(lambda: feed() or watcher.messages, "a receipt")
        # From here no file of the host's can grow.
        size = (tmp_path / "log.db-wal").stat().st_size
        resource.prlimit(host.process.pid, resource.RLIMIT_FSIZE, (size, size))
        wait_until(lambda: feed() or host.process.poll() is not None, "the host to stop")
        assert host.stop() == 1
        runs = [run for receipt in watcher.json() for run in receipt["epochs"]]
    assert f"cannot use the log {db}" in host.stderr
    assert "free some space" in host.stderr
    assert intact(db)
    stored = {decision.epoch for decision, reports in logged(db) if reports}
    assert {epoch for first, last in runs for epoch in range(first, last + 1)} <= stored

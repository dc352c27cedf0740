"""Reports to order, and a whole network in virtual time: real outboxes, a real host, no broker."""

import random
from dataclasses import dataclass, field

from bandwatch.batch import Batch
from bandwatch.clock import Now
from bandwatch.history.log import Log, LogReader, Query
from bandwatch.link.connection import Message
from bandwatch.link.topics import Topics, encode
from bandwatch.messages import Heartbeat, Profile, Report
from bandwatch.settings import load_settings
from fusion_host.collecting.thresholds import Thresholds
from fusion_host.fusion import Fusion
from node_agent.uplink.outbox import Outbox
from tests.support.command import wait_until

PROFILE = Profile(rate_hz=6400, window=64, windows=50, fading="slow", width_hz=6400)
EPOCH_S = PROFILE.epoch_s
E0 = 3_600_000_000
T0 = PROFILE.start_s(E0)
SENSING_FLAGS = ("--window", 64, "--windows", 50)
TOPICS = Topics("default")


def settings(confirm_epochs=None, **fusion):
    tables = {"sensing.window": 64, "sensing.windows": 50, "events.confirm_epochs": confirm_epochs}
    return load_settings(None, tables | {f"fusion.{k}": value for k, value in fusion.items()})


def llr_of(node, epoch):
    """Evidence that a test can work out again, and that gives both states."""
    return random.Random(f"{node} {epoch}").expovariate(0.7)


def report(node, epoch, llr=None, channel="ch", sensing=PROFILE, status="ok", **more):
    if llr is None and status == "ok":
        llr = llr_of(node, epoch)
    return Report(
        node=node, channel=channel, epoch=epoch, sensing=sensing, llr=llr, status=status, **more
    )


def end_s(epoch):
    return PROFILE.start_s(epoch + 1)


def message(item):
    if isinstance(item, Heartbeat):
        return Message(TOPICS.status(item.node), encode(item))
    if isinstance(item, Batch):
        return Message(TOPICS.batch(item.node), encode(item))
    return Message(TOPICS.report(item.node, item.channel), encode(item))


def logged(db, **query):
    """Each decision with its stored reports."""
    with LogReader(db) as log:
        return [(decision, log.reports(decision)) for decision in log.decisions(Query(**query))]


class Core:
    """A host with no broker, to use as a context manager."""

    def __init__(self, db, now_s=T0, **fusion):
        self.log = Log(db)
        self.log.db.execute("PRAGMA synchronous = OFF")
        self.thresholds = Thresholds(0.01)
        wait_until(lambda: self.thresholds.ready(PROFILE), "the threshold")
        self.fusion = Fusion(settings(**fusion), self.log, self.thresholds)
        self.fusion.set_linked(True, Now(now_s))

    def feed(self, now_s, *items):
        messages = [item if isinstance(item, Message) else message(item) for item in items]
        self.fusion.receive(messages, Now(now_s))
        return [outcome.decision for outcome in self.fusion.advance(Now(now_s))]

    def snapshot(self, now_s):
        return self.fusion.snapshot(Now(now_s))

    def close(self):
        """Like a kill, this saves nothing more."""
        self.thresholds.close()
        self.log.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


@dataclass
class Node:
    name: str
    outbox: Outbox
    connected: bool = True
    """What the node believes."""
    carried: bool = True
    """Whether its traffic really gets through."""
    beat_s: float = 0
    made: set = field(default_factory=set)


class Network:
    STEP_S = 0.25

    def __init__(self, folder, names="abc", **fusion):
        self.db, self._fusion = folder / "log.db", fusion
        self.nodes = {name: Node(name, Outbox(folder / name, 10**7, 100)) for name in names}
        self.now_s, self.news, self.loss = T0, [], 0
        self._random = random.Random(0)
        self.start_host()

    def start_host(self):
        self.host = Core(self.db, self.now_s, **self._fusion)

    def kill_host(self):
        self.host.close()
        self.host = None

    def disconnect(self, name):
        node = self.nodes[name]
        node.connected = node.carried = False
        node.outbox.interrupt()

    def connect(self, name):
        node = self.nodes[name]
        node.outbox.interrupt()
        node.connected, node.carried, node.beat_s = True, True, 0

    def run(self, seconds):
        for _ in range(round(seconds / self.STEP_S)):
            self.now_s += self.STEP_S
            sent = [item for node in self.nodes.values() for item in self._step(node)]
            if self.host:
                self.news += self.host.feed(self.now_s, *filter(self._survives, sent))
                for name, channel, receipt in self.host.fusion.receipts.take():
                    if self.nodes[name].carried and self._survives(receipt):
                        self.nodes[name].outbox.acknowledge(channel, receipt, self.now_s)

    def _survives(self, _):
        return self._random.random() >= self.loss

    def _step(self, node):
        sent = []
        if self.now_s >= node.beat_s:
            node.beat_s, unsent_s = self.now_s + 2, node.outbox.unsent_s()
            sent.append(
                Heartbeat(node=node.name, sent_s=self.now_s, channels=("ch",), unsent_s=unsent_s)
            )
        epoch = int(self.now_s // EPOCH_S) - 1
        if epoch >= E0 and epoch not in node.made:
            node.made.add(epoch)
            sent.append(report(node.name, epoch))
            node.outbox.add(sent[-1], self.now_s, sent=node.connected)
        if node.connected:
            sent += node.outbox.due(self.now_s)
        return sent if node.carried else []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.host:
            self.host.close()
        for node in self.nodes.values():
            node.outbox.close()

"""Real peers on a simulated network that loses, delays, copies and reorders packets."""

import heapq
import itertools
import math
import random
from collections import Counter

import numpy as np

from bandwatch.deciding import Rule
from bandwatch.detection import fit, threshold
from bandwatch.messages import Profile
from bandwatch.settings import Settings
from node_agent.consensus.decider import decide
from node_agent.consensus.drops import DroppedError
from node_agent.consensus.peer import Peer

KEY = b"a key that is only for the tests."
FIRST_EPOCH = 7_000_000_000


def profile(epoch_s=0.25):
    """M = 10 and L = 20, as in the paper."""
    rate_hz = 20_000 / epoch_s
    return Profile(rate_hz=rate_hz, window=1000, windows=20, fading="slow", width_hz=rate_hz / 100)


def graph(nodes, edges):
    pairs = {pair for a, b in edges if a != b for pair in ((a, b), (b, a))}
    return [sorted(b for a, b in pairs if a == node) for node in range(nodes)]


def line(nodes):
    return graph(nodes, itertools.pairwise(range(nodes)))


def ring(nodes):
    return graph(nodes, [(n, (n + 1) % nodes) for n in range(nodes)])


def grid(rows, columns):
    nodes = rows * columns
    across = [(n, n + 1) for n in range(nodes) if (n + 1) % columns]
    return graph(nodes, across + [(n, n + columns) for n in range(nodes - columns)])


def nearest(nodes, count=3):
    """The first random layout that is connected when each node links to its nearest few."""
    for seed in range(100):
        places = np.random.default_rng(seed).random((nodes, 2))
        order = np.linalg.norm(places[:, None] - places, axis=2).argsort(axis=1).tolist()
        found = graph(nodes, [(a, b) for a in range(nodes) for b in order[a][1 : count + 1]])
        if diameter(found) < math.inf:
            return found
    raise AssertionError("no connected layout")


def diameter(neighbours):
    reach = [{node} for node in range(len(neighbours))]
    for hops in range(len(neighbours)):
        if all(len(each) == len(neighbours) for each in reach):
            return hops
        reach = [each.union(*(neighbours[n] for n in each)) for each in reach]
    return math.inf


GRAPHS = {"ring": ring(20), "grid": grid(4, 5), "nearest": nearest(20)}


def noise(epochs, nodes, channels=1, seed=0):
    """The fits of noise alone, at the M and L of `profile`."""
    x = np.random.default_rng(seed).gamma(10, size=(epochs, nodes, channels, 20))
    return fit(x, m=10, fading="slow").llr


def near_threshold(epochs, nodes, seed=0):
    """Noise fits, scaled so that each epoch's sum is within a few percent of the threshold."""
    llrs = noise(epochs, nodes, seed=seed) + 0.01
    sums = threshold(0.01, nodes=nodes, m=10, windows=20, fading="slow")
    sums *= np.random.default_rng(seed).normal(1, 0.02, (epochs, 1, 1))
    return (llrs * sums / llrs.sum(axis=1, keepdims=True)).tolist()


def counting(epochs, nodes):
    """Powers of two, so that a sum shows exactly who is in it."""
    return [[[2.0**node + epoch * 2**nodes] for node in range(nodes)] for epoch in range(epochs)]


class Network:
    """`llrs[epoch][node]` lists a node's channels; None in its place is a report never made.

    Epochs count from 0 here. A packet takes 1 to 5 ms. With any loss, one in ten takes up to
    0.3 s more and one in twenty arrives twice.
    """

    def __init__(self, neighbours, llrs, *, loss=0.0, skew_s=0.0, epoch_s=0.25, seed=0, **tables):
        self.neighbours, self.llrs, self.loss, self.epoch_s = neighbours, llrs, loss, epoch_s
        self.random = random.Random(seed)
        self.channels = {f"c{n:02}": profile(epoch_s) for n in range(len(llrs[0][0]))}
        self.tables = tables
        self.rule = Rule.of(Settings(**tables))
        nodes = range(len(neighbours))
        self.now_s, self._events, self._order = 0.0, [], itertools.count()
        self.peers, self.dead, self.cut = [None for _ in nodes], set(), set()
        self.changes, self.epoch_offsets = [{} for _ in nodes], [0 for _ in nodes]
        self._due_s = [math.inf for _ in nodes]
        self.outcomes, self.decided_s = [[] for _ in nodes], [{} for _ in nodes]
        self.dropped = [Counter() for _ in nodes]
        self.sent = []
        for node in nodes:
            self.at(self.random.uniform(0, skew_s), self._report, node, 0)

    def at(self, time_s, action, *args):
        heapq.heappush(self._events, (time_s, next(self._order), action, args))

    def run(self, until_s=None):
        """By default, until every node has an outcome for the last epoch, or is past hope."""
        end_s = len(self.llrs) * self.epoch_s + 20 if until_s is None else until_s
        last, checked_s = len(self.llrs) - 1, 0
        while self._events and self._events[0][0] <= end_s:
            self.now_s, _, action, args = heapq.heappop(self._events)
            action(*args)
            if until_s is None and self.now_s > checked_s + 0.1:
                checked_s = self.now_s
                if all(last in d or n in self.dead for n, d in enumerate(self.decided_s)):
                    return self
        self.now_s = end_s
        return self

    def sever(self, a, b):
        self.cut |= {(a, b), (b, a)}

    def restart(self, node):
        self.peers[node] = None

    def all_decisions(self, node):
        """Pairs of epoch and decision, for the epochs of `llrs`."""
        return [
            (outcome.epoch - FIRST_EPOCH, decision)
            for outcome in self.outcomes[node]
            if outcome.epoch - FIRST_EPOCH < len(self.llrs)
            for decision in decide(self.rule, self.channels, outcome)
        ]

    def decisions(self, node, channel=0):
        return dict(self.all_decisions(node)[channel :: len(self.channels)])

    def host(self, epoch, nodes=None, channel=0):
        """What a fusion host decides from the reports of `nodes`, by default all."""
        rows = [self.llrs[epoch][node] for node in nodes or range(len(self.peers))]
        llrs = [row[channel] for row in rows if row and row[channel] is not None]
        name = list(self.channels)[channel]
        return self.rule.decide(name, FIRST_EPOCH + epoch, self.channels[name], llrs)

    def agrees(self, nodes, epochs, summed=None):
        """Whether these nodes decided as a host would that heard `summed`, by default them."""
        made = [self.decisions(node) for node in nodes]
        return all(each[e] == self.host(e, summed or nodes) for each in made for e in epochs)

    def deliver(self, source, node, packet):
        if self.peers[node] and node not in self.dead:
            try:
                self.peers[node].receive(self.neighbours[node].index(source), packet, self.now_s)
            except DroppedError as error:
                self.dropped[node][error.reason] += 1
            self._plan(node)

    def _start(self, node):
        changes = {"key": KEY, "channels": self.channels, **self.changes[node]}
        key, channels = changes.pop("key"), changes.pop("channels")
        tables = {**self.tables, **changes}
        names = [f"node{other}:7447" for other in self.neighbours[node]]
        tables["consensus"] = {**tables.get("consensus", {}), "neighbours": names}
        draw = lambda: self.random.randrange(1, 2**64)  # noqa: E731
        return Peer(Settings(**tables), channels, key, self.now_s, draw)

    def _report(self, node, epoch):
        if epoch + 1 < len(self.llrs):
            self.at(self.now_s + self.epoch_s, self._report, node, epoch + 1)
        if node not in self.dead and self.llrs[epoch][node]:
            self.peers[node] = self.peers[node] or self._start(node)
            stamp = FIRST_EPOCH + epoch + self.epoch_offsets[node]
            self.peers[node].report(stamp, self.llrs[epoch][node], self.now_s)
            self._plan(node)

    def _plan(self, node):
        due_s = max(self.peers[node].due_s(self.now_s), self.now_s)
        if due_s < self._due_s[node]:
            self._due_s[node] = due_s
            self.at(due_s, self._round, node)

    def _round(self, node):
        if self._due_s[node] != self.now_s:
            return
        self._due_s[node] = math.inf
        if node in self.dead or not self.peers[node]:
            return
        packets, outcomes = self.peers[node].run_round(self.now_s)
        self.outcomes[node] += outcomes
        self.decided_s[node] |= {each.epoch - FIRST_EPOCH: self.now_s for each in outcomes}
        for index, packet in packets:
            self._carry(node, self.neighbours[node][index], packet)
        self._plan(node)

    def _carry(self, source, node, packet):
        self.sent.append((source, node, packet))
        draw = self.random.random
        if (source, node) in self.cut or draw() < self.loss:
            return
        for _ in range(2 if self.loss and draw() < 0.05 else 1):
            delay_s = 0.001 + 0.004 * draw() + (0.3 * draw() if self.loss and draw() < 0.1 else 0)
            self.at(self.now_s + delay_s, self.deliver, source, node, packet)

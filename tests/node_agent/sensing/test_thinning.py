"""A node that cannot keep up, in made-up time."""

import math
import random
from collections import defaultdict

import pytest

from bandwatch.visits import Visits
from node_agent.sensing.thinning import Thinning
from sdr.live.block_queue import MAX_QUEUED_S
from tests.fusion_host.rig import PROFILE

PERIOD_S = PROFILE.epoch_s


class Node:
    """A loop that waits for each epoch and measures it. A block comes every `burst_s`."""

    def __init__(self, cycle=(0,), burst_s=PERIOD_S):
        visits = Visits(schedule="a", slot_s=PERIOD_S, cycle=len(cycle), slots=(0,))
        profile = PROFILE.model_copy(update={"visits": visits if cycle[1:] else None})
        self.thinning = Thinning(profile, deadline_s=1)
        self._cycle, self._burst_s = cycle, burst_s
        self._epoch, self.now_s, self.worst_lag_s = 0, 0.0, 0.0

    def run(self, epochs, search_s, test_s=0.05, other_s=0.0):
        """Returns the share that was searched, and sets that of each hop."""
        by_hop = defaultdict(list)
        for _ in range(epochs):
            self._epoch += 1
            hop, end_s = self._cycle[self._epoch % len(self._cycle)], self._epoch * PERIOD_S
            arrives_s = math.ceil(end_s / self._burst_s) * self._burst_s
            began_s = max(self.now_s + other_s, arrives_s)
            self.worst_lag_s = max(self.worst_lag_s, began_s - end_s)
            self.thinning.note_block(began_s - arrives_s, began_s)
            search = self.thinning.may_search(hop)
            self.now_s = began_s + test_s + search * search_s
            self.thinning.note_epoch(hop, began_s, self.now_s, searched=search)
            by_hop[hop].append(search)
        self.shares = [sum(each) / len(each) for each in by_hop.values()]
        return sum(map(sum, by_hop.values())) / epochs


@pytest.mark.parametrize("burst_s", [PERIOD_S, 0.53, 0.97])
def test_a_node_that_keeps_up_searches_every_epoch_however_its_samples_arrive(burst_s):
    node, draw = Node(burst_s=burst_s), random.Random(0)
    assert all(node.run(1, draw.uniform(0.1, 0.36)) for _ in range(2000))
    assert node.thinning.fault() is None


@pytest.mark.parametrize("pause", [{"search_s": 30}, {"search_s": 0.2, "other_s": 30}])
def test_a_slow_first_epoch_and_a_pause_do_not_thin(pause):
    node = Node()
    assert node.run(1, 3) == node.run(30, 0.2) == node.run(1, **pause) == node.run(200, 0.2) == 1
    assert node.thinning.fault() is None


@pytest.mark.parametrize("search_s", [0.4, 0.7, 0.9])
def test_a_slow_search_gets_the_time_that_is_left_and_comes_back(search_s):
    node, share = Node(), (0.8 * PERIOD_S - 0.05) / search_s
    node.run(20, 0.1)
    assert node.run(400, search_s) == pytest.approx(share, abs=0.02)
    assert node.worst_lag_s < MAX_QUEUED_S
    fault = node.thinning.fault()
    percent = int(fault.cause.split("only ")[1].split("%")[0])
    assert (fault.code, percent) == ("search_thinned", pytest.approx(100 * share, abs=4))
    node.run(6, 0.1)
    assert node.run(50, 0.1) == 1 and node.thinning.fault() is None


def test_a_node_that_other_work_puts_behind_its_radio_thins_too():
    node = Node()
    assert 0.2 < node.run(400, 0.3, other_s=0.25) < 0.7
    assert node.worst_lag_s < MAX_QUEUED_S


def test_the_search_is_back_soon_after_a_long_time_with_none():
    node = Node()
    assert node.run(2000, 0.2, test_s=0.49) < 0.01
    node.run(20, 0.1)
    assert node.run(40, 0.1) == 1


@pytest.mark.parametrize(("cycle", "search_s"), [((0,), 1.1), ((0,), 2.5), ((0, 1, 2), 0.6)])
def test_a_search_that_costs_a_report_each_time_is_seldom_tried(cycle, search_s):
    node = Node(cycle)
    assert 0 < node.run(2000, search_s) < 0.015
    node.run(200, 0.1)
    assert node.run(40, 0.1) == 1


@pytest.mark.parametrize("cycle", [*(tuple(range(n)) for n in (2, 3, 4, 12)), (0, 1, 0, 2, 0, 3)])
@pytest.mark.parametrize("test_s", [0.05, 0.3, 0.35, 0.375])
def test_every_hop_is_thinned_alike(cycle, test_s):
    node, search_s = Node(cycle), 0.5 - test_s - 1e-6
    share = node.run(2400, search_s, test_s)
    assert 0.85 < share * search_s / (0.4 - test_s) < 1.05
    assert node.shares == pytest.approx([share] * len(node.shares), abs=0.03)
    node.run(100, 0.01)
    assert node.run(40, 0.01) == 1 and node.thinning.fault() is None

"""What befalls the simulated network: named cases, and seeded random runs.

Run as a module, it prints what each named case finds. That is how the release is put through them.
"""

import json
import logging
import random
import tempfile
from pathlib import Path

from tests.fusion_host.simulated.network import WIDTH_HZ, Network

NODES, ALL = ("a", "b", "c"), ("a", "b", "c", "hub")
DAY_S, YEAR_S = 86_400, 365 * 86_400


def calm(net, seconds=40):
    live_by_s = net.now_s + 10
    net.run(seconds)
    net.check(live_by_s=live_by_s)


def hub_boots_at_its_shutdown_time(net):
    net.stop("hub")
    net.broker.up = False
    net.run(30)
    net.set("hub", offset_s=-30)
    net.broker.up = True
    net.start("hub")
    net.run(15)
    net.set("hub", offset_s=0)
    calm(net)


def host_is_5_s_behind(net):
    net.set("hub", offset_s=-5)
    net.run(15)
    net.set("hub", offset_s=0)
    calm(net)


def hub_and_a_node_are_a_year_ahead(net):
    net.set("hub", "a", offset_s=YEAR_S)
    net.run(8)
    net.set("hub", "a", offset_s=0)
    calm(net)


def network_boots_40_s_in_the_past(net):
    net.stop(*ALL, kill=False)
    net.set(*ALL, offset_s=-40)
    net.start(*ALL)
    calm(net)


def network_is_corrected_from_an_hour_ahead(net):
    net.set(*ALL, offset_s=3600)
    net.run(20)
    net.set(*ALL, offset_s=0)
    calm(net)


def nothing_goes_wrong(net):
    calm(net)


CASES = (
    hub_boots_at_its_shutdown_time,
    host_is_5_s_behind,
    hub_and_a_node_are_a_year_ahead,
    network_boots_40_s_in_the_past,
    network_is_corrected_from_an_hour_ahead,
)


def run_case(case, folder):
    with Network(folder) as net:
        net.run(60)
        case(net)
    return net


_STEPS_S = (1, 2.5, 5, 20, 40, 3600, DAY_S, YEAR_S)


def _disturb(net, rng):
    some = rng.choice([ALL, NODES, *([name] for name in ALL), rng.sample(ALL, 2)])
    offset_s = rng.choice([0, 0, rng.choice(_STEPS_S) * rng.choice([1, -1])])
    kind = rng.choice(
        ["step", "step", "slew", "boot", "kill", "start", "cut", "broker", "settings"]
    )
    if kind == "step":
        net.set(*some, offset_s=offset_s, slew=0)
    elif kind == "slew":
        net.set(*some, slew=rng.choice([0.08, -0.08]))
    elif kind == "boot":
        net.stop(*some, kill=rng.random() < 0.5)
        net.set(*some, offset_s=offset_s, slew=0)
        net.start(*some)
    elif kind == "kill":
        net.stop(*some)
    elif kind == "start":
        net.start(*ALL)
        net.set(*ALL, reachable=True, silently_cut=False)
    elif kind == "cut":
        net.set(*some, reachable=False, silently_cut=rng.random() < 0.5)
    elif kind == "broker":
        net.broker.up, net.broker.trouble = rng.random() < 0.7, rng.choice([0, 0.1, 0.4])
    else:
        net.stop(*some, kill=False)
        net.set(*some, width_hz=rng.choice([WIDTH_HZ, WIDTH_HZ / 2]))
        net.start(*some)


def run_random(seed, folder):
    """A few disturbances, and then everything is put right, though perhaps at a wrong time."""
    rng = random.Random(seed)
    with Network(folder, seed, epoch_s=1.0, min_nodes=rng.choice([1, 1, 2])) as net:
        net.run(rng.choice([1, 6]))
        for _ in range(rng.randint(1, 6)):
            _disturb(net, rng)
            net.run(rng.choice([0.5, 1, 3, 9, 16]))
        net.stop(*(name for name in ALL if net.machines[name].width_hz != WIDTH_HZ), kill=False)
        offset_s = rng.choice([0, 0, net.hub.offset_s])
        net.set(*ALL, offset_s=offset_s, slew=0, width_hz=WIDTH_HZ)
        net.set(*ALL, reachable=True, silently_cut=False)
        net.broker.up, net.broker.trouble = True, 0
        net.start(*ALL)
        calm(net, 30)
    return net


if __name__ == "__main__":
    logging.disable()
    found = {}
    for case in (nothing_goes_wrong, *CASES):
        with tempfile.TemporaryDirectory() as folder:
            try:
                found[case.__name__] = run_case(case, Path(folder)) and None
            except AssertionError as failure:
                found[case.__name__] = str(failure)
    print(json.dumps(found, indent=1))

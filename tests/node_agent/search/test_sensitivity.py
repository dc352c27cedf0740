"""How weak a transmission is found in real noise, at the default budget. -s prints the figures."""

import numpy as np
import pytest

from tests.support.network import settings_of
from tests.support.real_noise import show
from tests.support.searching import (
    CENTRE_HZ,
    CHANNEL_HZ,
    Node,
    brennstuhl,
    burst,
    channel_power,
    join,
    matching,
    put,
    tone,
)

pytestmark = [pytest.mark.slow, pytest.mark.timeout(3600)]

# Seconds and width.
SHAPES = {
    "5 ms filling the channel": (0.005, CHANNEL_HZ),
    "20 ms, 2 kHz wide": (0.02, 2e3),
    "100 ms, 2 kHz wide": (0.1, 2e3),
    "a carrier for 0.5 s": (0.5, 0),
}
# Each run is a node that has just started. Transmissions begin within an epoch of these times.
STARTS_S = (1.0, 2.0, 3.0, 4.0)


def found(shape, snr_db, runs, nodes=1):
    """How many transmissions are found, out of how many, and how many other emissions there are.

    Each node hears its own stretch of the noise, with its own clock and crystal.
    """
    rng, real, (seconds, width_hz) = np.random.default_rng(nodes), brennstuhl(), SHAPES[shape]
    channels_hz = (-60e3, -30e3, 10e3, 40e3)
    powers = [channel_power(real[: 2**20], channel_hz) for channel_hz in channels_hz]
    hits = others = 0
    for run in range(runs):
        channel_hz, power = channels_hz[run % 4], powers[run % 4]
        settings = settings_of({"channels": [f"{channel_hz}:{CHANNEL_HZ}"]})
        offsets_hz = channel_hz + rng.uniform(-0.5, 0.5, 4) * (CHANNEL_HZ - width_hz)
        sent = list(zip(STARTS_S + rng.uniform(0, 0.45, 4), offsets_hz, strict=True))
        signals = [burst(rng, seconds, offset_hz, width_hz) for offset_hz in offsets_hz]
        views, turn = [], rng.integers(len(real))
        for index in range(nodes):
            samples = np.roll(real, turn + index * len(real) // nodes)
            late_s, error_hz = rng.uniform(-1, 1, 2) * (0.025, 20e-6 * CENTRE_HZ) * (nodes > 1)
            for (start_s, _), signal in zip(sent, signals, strict=True):
                put(samples, start_s + late_s, signal * tone(len(signal), error_hz), snr_db, power)
            node = Node(settings)
            views.append(node.views(samples))
        listed = [
            each for each in join(settings, node.profile.epoch_s, *views) if not each.standing
        ]
        reach_hz = width_hz + 20e3 * (nodes > 1)
        matches = [matching(listed, s, seconds, offset_hz, reach_hz) for s, offset_hz in sent]
        hits += sum(map(bool, matches))
        others += len(listed) - len({match[0].key for match in matches if match})
    return hits, 4 * runs, others


@pytest.mark.parametrize(("shape", "snr_db"), list(zip(SHAPES, (1, -8, -13, -18), strict=True)))
def test_one_node_finds_nine_in_ten(request, shape, snr_db):
    long = request.config.getoption("--long")
    hits, trials, others = found(shape, snr_db, 100 if long else 16)
    low, _ = show(f"{shape} at {snr_db} dB", hits, trials)
    print(f", {others} other emissions", end="")
    assert hits >= 0.9 * trials
    assert low > (0.9 if long else 0.8)
    assert others <= 0.02 * trials


@pytest.mark.parametrize(
    ("shape", "snr_db"), list(zip(SHAPES, (0.5, -10, -14.5, -20), strict=True))
)
def test_four_nodes_find_what_is_two_db_weaker(request, shape, snr_db):
    """At these SNRs one node finds about nine in ten."""
    runs = 40 if request.config.getoption("--long") else 4
    one, (*four, others) = found(shape, snr_db, runs)[:2], found(shape, snr_db - 2, runs, nodes=4)
    show(f"{shape}, one node at {snr_db} dB", *one)
    low, high = show(f"{shape}, four nodes at {snr_db - 2} dB", *four)
    print(f", {others} other emissions", end="")
    assert high >= one[0] / one[1]
    assert low > (0.8 if runs == 40 else 0.5)
    assert others <= 0.02 * four[1]

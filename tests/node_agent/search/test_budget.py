"""False emissions, with budgets high enough to count them. -s --long prints all figures."""

import itertools

import numpy as np
import pytest

from bandwatch.confidence import binomial_interval
from tests.support.network import SimulatedNode, settings_of
from tests.support.real_noise import floors, moving_floor, shaped_noise
from tests.support.searching import Node, brennstuhl, join

pytestmark = [pytest.mark.slow, pytest.mark.timeout(7200)]

DONGLE = "quantization,clipping,dc,rolloff,spurs,impulses,gain_drift,tilt_drift"
CHANNEL = {"channels": ["30k:50k"]}


def check(label, epoch_s, runs, most):
    """At budgets from one in three epochs down. Each run is a list of views for each node.

    The upper bound must be under `most` times the budget wherever there are epochs enough to tell,
    and elsewhere the lower bound must.
    """
    epochs = sum(view is not None for nodes in runs for view in nodes[0])
    for per_epoch in (0.3, 0.1, 0.01, 0.001, 1e-5):
        budget = per_epoch * 86_400 / epoch_s
        if budget > 1e6:
            continue
        settings = settings_of({"events.false_per_day": budget})
        found = [each for nodes in runs for each in join(settings, epoch_s, *nodes, share=1)]
        count = sum(not each.standing for each in found)
        low, high = np.array(binomial_interval(count, epochs)) / per_epoch
        allowed = per_epoch * epochs
        print(f"\n{label}: {count} of {allowed:.3g} allowed ({low:.2f} to {high:.2f})", end="")
        assert (high if allowed >= 20 else low) < most


@pytest.mark.parametrize(
    ("rate_hz", "nodes", "epochs"), [(250e3, 1, 300), (250e3, 4, 75), (2.048e6, 1, 20)]
)
def test_impaired_dongles(request, rate_hz, nodes, epochs):
    if request.config.getoption("--long"):
        epochs *= 10
    views = []
    for index in range(nodes):
        layer = {"radio.rate_hz": rate_hz, "sim.impairments": DONGLE, "node.id": f"n{index}"}
        dongle = SimulatedNode(CHANNEL, layer, {"sim.drift_period_s": 120}, calibrated=False)
        node = Node(dongle.settings, rate_hz)
        views.append([node.view(epoch, dongle.read(silent=True)) for epoch in range(epochs)])
    check(f"{nodes} impaired at {rate_hz:.0f} S/s", node.profile.epoch_s, [views], 1.5)


def test_a_floor_that_drifts_for_19_hours(request):
    rng, rows = np.random.default_rng(0), floors("19-hours")
    node = Node(settings_of(CHANNEL))
    # Ten minutes pass in ten seconds, or in one.
    spectra = moving_floor(rows / np.median(rows), 20 if request.config.getoption("--long") else 2)
    epochs = (shaped_noise(rng, spectrum, node.profile.windows) for spectrum in spectra)
    views = list(itertools.starmap(node.view, enumerate(epochs)))
    check("19-hours", node.profile.epoch_s, [[views]], 1.5)


@pytest.mark.parametrize(("window", "windows"), [(1024, 122), (1024, 8), (256, 8), (64, 8)])
def test_a_real_dongle(window, windows):
    settings = settings_of(CHANNEL, {"sensing.window": window, "sensing.windows": windows})
    node = Node(settings)
    views = node.views(brennstuhl()[: 1000 * window * windows])
    check(f"brennstuhl, {windows} windows of {window}", node.profile.epoch_s, [[views]], 2)

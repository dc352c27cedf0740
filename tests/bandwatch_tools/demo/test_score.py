"""The demo's truth and its score, with no network."""

import numpy as np

from bandwatch.deciding import Rule
from bandwatch.settings import load_settings
from bandwatch_tools.demo.score import Score
from bandwatch_tools.demo.staging import DEFAULTS, staged
from bandwatch_tools.demo.truth import NEIGHBOUR, Truth
from sdr.simulated import SimulatedSource
from sdr.source import to_complex

FIRST_EPOCH = 4 * 1_800_000_000


def demo_settings(survey=False, **overrides):
    return staged(load_settings(None, overrides, defaults=DEFAULTS), survey=survey)


def test_a_burst_in_the_channel_is_no_false_alarm():
    settings = demo_settings()
    truth = Truth(settings)
    score, channel = Score(settings, truth), truth.scene.channel
    uses = []
    for epoch in range(FIRST_EPOCH, FIRST_EPOCH + 24):
        decision = Rule(0.01).decide(channel.name, epoch, channel.profile, [1e3])
        uses.append(score.add(decision, {}))
    assert uses == ["free"] * 6 + ["partly"] + ["free"] * 5 + ["steadily"] * 12
    network, _, false, right = score.summary()
    assert ("12 of 12" in network, "11 of 11" in false, "13 of 24" in right) == (True,) * 3


def test_the_truth_knows_when_the_neighbour_is_on():
    settings = demo_settings()
    iq = SimulatedSource(settings).read(FIRST_EPOCH * 64_000, 4 * 256_000, silent=True)
    loud = np.var(to_complex(iq).reshape(400, -1), axis=1) > 0.02
    sent = Truth(settings).transmissions(1.8e9, 1.8e9 + 4)
    on = np.zeros(400, bool)
    for each in (each for each in sent if each.transmitter == NEIGHBOUR):
        into_s = 1.8e9 + (np.arange(400) + 0.5) / 100 - each.start_s
        on |= (into_s > 0) & (into_s < each.duration_s)
    assert 150 < on.sum() < 250
    assert (loud != on).sum() <= 3


def test_a_users_own_band_and_transmitters_take_the_place_of_the_demos():
    own = [{"frequency_hz": "868.3M", "width_hz": "10k"}]
    settings = demo_settings(**{"bands": ["868M:869M:50k"], "sim.transmitters": own})
    truth = Truth(settings)
    assert (len(truth.plan.channels), truth.plan.hopping) == (20, True)
    assert [each.centre_hz for each in truth.transmissions(1.8e9, 1.8e9 + 6)] == [868.3e6]

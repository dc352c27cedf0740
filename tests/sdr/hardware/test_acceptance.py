"""What a node needs of its dongle. The bias tee stays off, since the antenna is unknown."""

import time

import numpy as np
import pytest

from sdr.live.clock import TOLERANCE_S
from sdr.source import to_complex
from tests.support.hopping import visit
from tests.support.listening import listen

RATE_HZ = 1_024_000


def power(blocks):
    """The median over blocks, so that a passing transmitter does not count."""
    return np.median([np.var(to_complex(block.iq)) for block in blocks])


def test_it_streams_live_samples_without_gaps_at_the_set_rate(source, run_s, request):
    rate_hz = 2_048_000 if request.config.getoption("--hardware") else RATE_HZ
    before_s = time.time()
    with listen(source, rate_hz=rate_hz) as radio:
        blocks = radio.unbroken(run_s)
        while (delivery := radio.source.delivery).measured_rate_hz is None:
            radio.block()
    starts_s = np.array([block.start_s for block in blocks])
    durations_s = np.array([len(block.iq) for block in blocks]) / rate_hz
    assert before_s < starts_s[0] < starts_s[-1] + durations_s[-1] < time.time() + TOLERANCE_S
    # A time service may move this machine's clock meanwhile.
    steady_s = starts_s - [block.moved_s for block in blocks]
    assert np.diff(steady_s) == pytest.approx(durations_s[:-1], rel=2e-3, abs=1e-6)

    if request.config.getoption("--hardware"):
        assert (delivery.lost_s, delivery.dropped_s, delivery.outages) == (0, 0, 0)
    if delivery.lost_s == 0:
        assert delivery.measured_rate_hz == pytest.approx(rate_hz, rel=2 * TOLERANCE_S / run_s)

    # Neither dead, nor clipping, nor opened by a glitch.
    assert power(blocks) > 0
    assert np.median([np.isin(block.iq, (0, 255)).mean() for block in blocks]) < 0.01
    assert np.isin(radio.blocks[0].iq[:1000], (0, 255)).mean() < 0.5


def test_it_opens_again_as_the_same_radio_and_obeys_the_gain(source):
    tunings, powers = [], []
    for gain_db in (-10, 100):
        with listen(source, rate_hz=RATE_HZ, gain_db=gain_db, ppm=-1) as radio:
            powers.append(power(radio.unbroken(0.2)))
        tunings.append(radio.source.tuning)
    assert tunings[0].radio == tunings[1].radio
    assert -10 < tunings[0].gain_db < tunings[1].gain_db < 100
    assert powers[1] > 2 * powers[0]


def test_it_hops_without_a_fault(source, request):
    """No transmitter is known here, so this shows the timing and not what is heard."""
    on_hardware = request.config.getoption("--hardware")
    with listen(source, rate_hz=2_048_000 if on_hardware else RATE_HZ) as radio:
        radio.source.check_reach(100e6, 900e6)
        radio.block()
        waits_s = []
        for centre_hz in (100e6, 900e6) * (25 if on_hardware else 1):
            asked_s = time.time()
            waits_s.append(visit(radio, centre_hz)[0].start_s - asked_s)
    assert min(waits_s) > -TOLERANCE_S
    if on_hardware:
        assert np.median(waits_s) < 2 * radio.source.settle_s
        assert radio.source.delivery.outages == 0

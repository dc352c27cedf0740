"""What a survey lists, through a simulated dongle with every flaw."""

import numpy as np
import pytest
from scipy import stats

from bandwatch.errors import Fault
from bandwatch_tools.survey import survey
from sdr.source import NOT_TUNED
from tests.support import real_noise
from tests.support.searching import brennstuhl
from tests.support.surveying import TODAY_S, InstantRadio, looped, sending, surveyed

# Hops of 192 kHz and bins of 1 kHz, with 128 ms at each visit.
SMALL = {"radio.rate_hz": "256k", "sensing.window": 256}
UNEVEN = {"sim.tuning_gain_db": 3, "sim.tuning_floor_db": 1}


def lines(result):
    return [(each.centre_hz / 1e3, each.width_hz / 1e3) for each in result.transmitters]


def test_always_on_transmitters_are_one_line_each_and_the_dongles_own_lines_are_none():
    air = [
        sending("100.1M", 0, 25),
        sending("100.192M", "12k", 30),  # On the seam of two hops.
        sending("100.292M", 0, 25),  # Under the DC of every other sweep.
        sending("100.8M", "600k", 14),  # It fills two hops.
        sending("101.3M", "50k", 6),
    ]
    result = surveyed("100M:101.536M", air, SMALL, UNEVEN, seconds=4)
    assert np.array(lines(result)) == pytest.approx(
        np.array([(100_100, 2), (100_192, 12), (100_292, 2), (100_800, 600), (101_300, 50)]), abs=3
    )
    assert [each.standing for each in result.emissions] == [True] * 5
    assert [each.occupancy.occupancy for each in result.transmitters] == [1] * 5
    assert [result.transmitters[n].snr_db for n in (1, 3, 4)] == pytest.approx([30, 14, 6], abs=3)
    assert result.band.occupancy == pytest.approx(666 / 1536, abs=0.01)


@pytest.mark.parametrize("band", ["100M:100.05M", "100M:100.19M", "100M:101M"])
def test_an_empty_band_lists_nothing(band):
    result = surveyed(band, [], SMALL, UNEVEN, seconds=1)
    assert (result.transmitters, result.band.occupancy, result.warnings) == ([], 0, [])
    assert result.unheard_high > 0.3


def test_a_single_sweep_tells_spurs_from_a_transmitter():
    result = surveyed("100M:101.5M", [sending("100.5M", "10k")], SMALL, seconds=0.01)
    assert (result.sweeps, lines(result)) == (1, [pytest.approx((100_500, 10), abs=2)])


def test_a_burst_has_its_own_time_and_length_and_a_long_transmission_is_one_emission():
    air = [
        sending("100.05M", "10k", 10, on_s=0.02, off_s=100, start_s=TODAY_S + 0.1),
        sending("100.3M", "20k", 20, on_s=2, off_s=100, start_s=TODAY_S + 0.27),
    ]
    burst, long = surveyed("100M:100.38M", air, SMALL, seconds=3.5).emissions
    assert (burst.start_s - TODAY_S, burst.duration_s) == pytest.approx((0.1, 0.02), abs=0.003)
    assert (burst.centre_hz, burst.offset_hz) == pytest.approx((100.05e6, -140e3), abs=1500)
    assert (burst.whole, burst.standing, long.whole, long.standing) == (True, False, False, False)
    assert long.start_s - TODAY_S == pytest.approx(0.27, abs=0.003)
    assert 1.4 < long.duration_s <= 2.003


def test_overload_is_named():
    result = surveyed("100M:100.38M", [sending("100.1M", "50k", 45)], SMALL, seconds=0.1)
    assert "clipped at 100M:100.19M" in result.warnings[0]


def test_a_dead_hop_is_unknown_and_not_empty():
    rng = np.random.default_rng(0)

    def read(_, count, centre_hz):
        return rng.standard_normal((count, 2), np.float32) * (centre_hz < 100.2e6) / 50

    result = survey("100M:100.38M", SMALL, radio=InstantRadio(read, 256e3), seconds=0.5)
    assert result.unobserved_hz == [(100.19e6, 100.38e6)]
    assert "nothing is known of 100.19M:100.38M" in result.warnings[0]


def test_a_hop_that_cannot_be_tuned_is_passed_over():
    class Unlocked(InstantRadio):
        def blocks(self, stop):
            for block in super().blocks(stop):
                yield block if block.centre_hz < 100.2e6 else Fault(NOT_TUNED, "no lock")

    rng = np.random.default_rng(0)
    radio = Unlocked(lambda _, count, __: rng.standard_normal((count, 2), np.float32) / 50, 256e3)
    result = survey("100M:100.38M", SMALL, radio=radio, seconds=0.1)
    assert (result.sweeps, result.unobserved_hz) == (1, [(100.19e6, 100.38e6)])
    assert "failed to tune at 100.19M:100.38M" in result.warnings[0]


@pytest.mark.slow
def test_the_intervals_cover_duty_cycles():
    """Three transmitters of each duty cycle. One keeps exact step with a sweep of 0.356 s."""
    duties = np.repeat([0.01, 0.1, 0.5], 3)
    periods_s = np.tile([0.356, 0.97, 3.1], 3)
    air = [
        sending(100.02e6 + 40e3 * n, "8k", 15, on_s=on_s, off_s=period_s - on_s)
        | {"timing": "random" if n % 3 == 1 else "periodic"}
        for n, (on_s, period_s) in enumerate(zip(duties * periods_s, periods_s, strict=True))
    ]
    result = surveyed("100M:100.38M", air, SMALL, UNEVEN, seconds=60)
    # The search takes two bursts that start and stop together for one wide one, now and then.
    narrow = [each for each in result.transmitters if each.width_hz < 40e3]
    assert sum(len(each.emissions) for each in narrow) > 0.98 * len(result.emissions)
    found = {round((each.centre_hz - 100.02e6) / 40e3): each.occupancy for each in narrow}
    assert len(found) == len(narrow)
    assert set(range(3, 9)) <= set(found) <= set(range(9))
    for n, duty in enumerate(duties):
        row = found.get(n)
        low, high = (row.occupancy_low, row.occupancy_high) if row else (0, result.unheard_high)
        assert low <= duty <= high, (n, row)
        assert high - low < {0.01: 0.2, 0.1: 0.25, 0.5: 0.5}[duty]
    # Only the time observed counts: each hop has 0.128 s of each sweep.
    assert result.band.observed_s == pytest.approx(0.128 * result.sweeps)
    assert 0.3 < result.band.observed_s / result.elapsed_s < 0.128 / 0.356


def assert_within_budget(result, hops, false_per_day):
    allowed = false_per_day * hops * result.band.observed_s / 86_400
    assert allowed > 1
    assert len(result.emissions) <= stats.poisson.ppf(0.99, allowed)


@pytest.mark.slow
def test_false_emissions_keep_to_the_budget_on_a_flawed_dongle():
    result = surveyed("100M:101.5M", [], SMALL, UNEVEN, {"events.false_per_day": 2e4}, seconds=20)
    assert_within_budget(result, 8, 2e4)


def test_false_emissions_keep_to_the_budget_on_real_noise():
    iq = brennstuhl().view(np.float32).reshape(-1, 2)
    settings = {"sensing.window": 256, "events.false_per_day": 4e4}
    result = survey("433M:433.7M", settings, radio=looped(iq, 250e3), seconds=6)
    assert_within_budget(result, 4, 4e4)


@pytest.mark.parametrize("band", ["100M:101M", "100M:108M"])
def test_a_real_dongles_roll_off_and_ripple_are_no_transmitters(band):
    rng, spectrum = np.random.default_rng(0), real_noise.floors("19-hours")[0]
    iq = real_noise.shaped_noise(rng, spectrum / spectrum.mean() / 1000, 1024).reshape(-1, 2)
    assert survey(band, radio=looped(iq, 2e6), seconds=0.4, dwell_s=0.064).transmitters == []

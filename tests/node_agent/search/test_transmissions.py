"""One transmission is one emission, with the right box and no ghosts."""

import numpy as np
import pytest

from sdr.source import to_cu8
from tests.support.searching import CENTRE_HZ, RATE_HZ, burst, emissions, noise, put, tone

# Half a second, and 33 ms.
EPOCHS = pytest.mark.parametrize(
    "layer",
    [{}, pytest.param({"sensing.windows": 8}, marks=pytest.mark.slow)],
    ids=["long", "short"],
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def bits(rng, seconds, baud):
    return rng.integers(2, size=round(seconds * baud)).repeat(round(RATE_HZ / baud))


def fsk(rng, seconds, offset_hz, shift_hz, baud):
    frequencies_hz = offset_hz + shift_hz * (bits(rng, seconds, baud) - 0.5)
    return np.exp(2j * np.pi * np.cumsum(frequencies_hz) / RATE_HZ)


def ook(rng, seconds, offset_hz, baud):
    keying = bits(rng, seconds, baud)
    return keying * tone(len(keying), offset_hz)


def box(emission):
    return emission.start_s, emission.duration_s


@EPOCHS
@pytest.mark.parametrize("snr_db", [3, 10, 40])
def test_a_burst_across_epochs_is_measured(rng, layer, snr_db):
    samples = put(noise(rng, 2), 0.95, burst(rng, 0.1, 40e3, 10e3), snr_db, noise_power=10 / 250)
    (found,) = emissions(samples, layer)
    assert box(found) == pytest.approx((0.95, 0.1), abs=0.01)
    assert (found.offset_hz, found.width_hz) == pytest.approx((40e3, 10e3), abs=1.5e3)
    assert found.centre_hz == CENTRE_HZ + found.offset_hz
    assert found.snr_db == pytest.approx(snr_db, abs=1)
    assert not found.standing


@EPOCHS
@pytest.mark.parametrize("snr_db", [0, 20, 45])
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: ook(rng, 0.3, -50e3, 500),
        lambda rng: ook(rng, 0.3, -50e3, 10_000),
        lambda rng: tone(75_000, -50e3) * (np.arange(75_000) // 25 % 2),
        lambda rng: fsk(rng, 0.3, -50e3, 10e3, 1000),
        lambda rng: fsk(rng, 0.3, -50e3, 80e3, 5000),
        lambda rng: tone(75_000, -50.1e3),
        lambda rng: burst(rng, 0.3, -50e3, 100e3) * 2,
    ],
    ids=["slow OOK", "fast OOK", "square wave", "narrow FSK", "wide FSK", "carrier", "wide"],
)
def test_a_packet_is_one_emission(rng, layer, make, snr_db):
    (found,) = emissions(put(noise(rng, 1.6), 0.83, make(rng), snr_db), layer)
    assert box(found) == pytest.approx((0.83, 0.3), abs=0.03)
    assert found.offset_hz == pytest.approx(-50e3, abs=5e3)


@EPOCHS
@pytest.mark.parametrize("snr_db", [25, 40, 60])
def test_clipping_and_the_image_bring_no_ghosts(rng, layer, snr_db):
    samples = put(noise(rng, 1.6), 0.83, ook(rng, 0.3, 23e3, 1000), snr_db) * 0.03
    (found,) = emissions(to_cu8(samples + 0.03 * samples.conj()), layer)
    assert found.offset_hz == pytest.approx(23e3, abs=2e3)


@EPOCHS
def test_transmissions_at_once_stay_apart(rng, layer):
    samples = noise(rng, 1.6)
    for offset_hz in (-90e3, -20e3, 25e3, 100e3):
        put(samples, 0.83, burst(rng, 0.1, offset_hz, 5e3), 5)
    offsets_hz = sorted(each.offset_hz for each in emissions(samples, layer))
    assert offsets_hz == pytest.approx([-90e3, -20e3, 25e3, 100e3], abs=1e3)


@EPOCHS
def test_packets_in_turn_stay_apart(rng, layer):
    samples, starts_s = noise(rng, 2), 0.6 + 0.1 * np.arange(12)
    for start_s in starts_s:
        put(samples, start_s, burst(rng, 0.03, 60e3, 5e3), 15)
    assert [each.start_s for each in emissions(samples, layer)] == pytest.approx(starts_s, abs=0.01)


@pytest.mark.parametrize("offset_hz", [-70e3, 55e3])
def test_a_weak_burst_is_found_beside_a_strong_transmission(rng, offset_hz):
    samples = put(noise(rng, 3), 0.8, burst(rng, 1.9, 30e3, 12e3), 30)
    strong, weak = emissions(put(samples, 1.7, burst(rng, 0.05, offset_hz, 2e3), -5))
    assert box(strong) == pytest.approx((0.8, 1.9), abs=0.01)
    assert weak.offset_hz == pytest.approx(offset_hz, abs=1e3)


@pytest.mark.parametrize("seed", range(10))
def test_a_wide_burst_across_a_carrier_is_its_own_emission(seed):
    """The noise decides which of the two is taken out first."""
    rng = np.random.default_rng(seed)
    samples = put(noise(rng, 3), 0.8, tone(450_000, 30e3), -5)
    carrier, wide = emissions(put(samples, 1.7, burst(rng, 0.02, 35e3, 50e3), 10))
    assert box(carrier) == pytest.approx((0.8, 1.8), abs=0.02)
    assert wide.width_hz == pytest.approx(50e3, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("width_hz", "snr_db"), [(0, -18), (50e3, -5), (50e3, 20)])
def test_a_long_transmission_is_not_learned_as_floor(rng, width_hz, snr_db):
    samples = put(noise(rng, 33), 2.2, burst(rng, 28, 30e3, width_hz), snr_db)
    (found,) = emissions(samples)
    assert box(found) == pytest.approx((2.2, 28), abs=0.3)
    assert not found.standing


def test_a_faint_wide_transmission_is_not_taken_for_gain(rng):
    (found,) = emissions(put(noise(rng, 2), 1.1, burst(rng, 0.3, 30e3, 100e3), -3, 100 / 250))
    assert found.snr_db == pytest.approx(-3, abs=0.5)


def test_a_transmission_on_the_centre_is_found(rng):
    (found,) = emissions(put(noise(rng, 2), 0.83, burst(rng, 0.1, 0, 2e3), 0) + 1)
    assert found.offset_hz == pytest.approx(0, abs=500)


@pytest.mark.parametrize(
    ("rate_hz", "window", "windows"),
    [(8000, 64, 50), (250e3, 2, 4000), (250e3, 100, 7), (250e3, 333, 1), (2.4e6, 16_384, 8)],
)
def test_any_rate_window_and_epoch(rng, rate_hz, window, windows):
    seconds = max(40 * window, 2000) / rate_hz
    signal = burst(rng, seconds, rate_hz / 5, rate_hz / 10, rate_hz)
    samples = put(noise(rng, 10 * seconds, rate_hz), 6 * seconds, signal, 10, 0.1, rate_hz)
    layer = {"sensing.window": window, "sensing.windows": windows}
    (found,) = emissions(samples, layer, rate_hz, prime=True)
    assert box(found) == pytest.approx((6 * seconds, seconds), abs=seconds / 4)
    assert found.offset_hz == pytest.approx(rate_hz / 5, rel=0.05)


def test_priming_finds_a_burst_at_the_very_start(rng):
    (found,) = emissions(put(noise(rng, 2), 0, burst(rng, 0.6, 30e3, 5e3), 0), prime=True)
    assert box(found) == pytest.approx((0, 0.6), abs=0.01)
    assert not found.standing

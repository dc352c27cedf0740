"""Busy bands, by the score of tests/support/scoring.py. The benchmark runs more seeds."""

import numpy as np
import pytest

from benchmarks import search as benchmark
from benchmarks.rows import is_met
from node_agent.search import following
from tests.support import waveforms
from tests.support.busy_bands import SCENES, WIDE_HZ
from tests.support.network import settings_of
from tests.support.scoring import Label, air, score
from tests.support.searching import Node, burst, emissions, join, noise, put, replayed, tone

pytestmark = [pytest.mark.slow, pytest.mark.timeout(300)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_all_right(labels, found):
    result = score(labels, found)
    assert (result.missed, result.left_over) == ([], [])


@pytest.mark.parametrize("name", SCENES)
def test_a_scene_is_right_live_and_in_replay(name):
    scene = SCENES[name](0)
    for result in (benchmark.live(scene), benchmark.replayed(scene)):
        labels = len(result.right) + len(result.missed)
        assert len(result.right) >= 0.95 * labels
        assert len(result.left_over) <= max(0.05 * labels, 1)


def test_the_real_signals_are_right():
    assert [row for row in benchmark.real_signals() if row["target"] and not is_met(row)] == []


def test_a_real_fm_station_stays_one_line_in_a_live_node():
    recording = air()["fm-station.npy"]
    # The station starts 8 ms in. The loop is no whole number of epochs, so each one differs.
    found = emissions(np.tile(np.load(recording.path)[2500:], 50))
    assert all(each.standing for each in found)
    (station,) = [each for each in found if abs(each.offset_hz) < 90e3]
    assert station.duration_s > 39


@pytest.mark.parametrize("rate_hz", [250_000, WIDE_HZ])
def test_three_channels_that_overlap_in_time_are_three_emissions(rng, rate_hz):
    samples = noise(rng, 3.4, rate_hz)
    labels = [Label(0.6 + 0.8 * n, 1.0, 30e3 + 12.5e3 * n, 10e3) for n in range(3)]
    for each in labels:
        signal = burst(rng, each.duration_s, each.offset_hz, each.width_hz, rate_hz)
        put(samples, each.start_s, signal, 20, each.width_hz / rate_hz, rate_hz)
    assert_all_right(labels, emissions(samples, rate_hz=rate_hz))
    assert_all_right(labels, replayed(samples, rate_hz))


def test_a_slow_chirp_has_the_same_box_whatever_the_epoch():
    iq, rate_hz, labels = SCENES["slow-lora"](1)
    boxes = []
    for windows in (8, 50, 333, 1000):
        (found,) = emissions(iq, {"sensing.windows": windows}, rate_hz)
        assert_all_right(labels, [found])
        boxes.append((found.start_s, found.duration_s, found.offset_hz, found.width_hz))
    assert (np.ptp(boxes, axis=0) < (0.005, 0.005, 5e3, 5e3)).all()


@pytest.mark.parametrize("rate_hz", [256_000, WIDE_HZ])
@pytest.mark.parametrize("start_s", [0, 1.2])
@pytest.mark.parametrize("voice", [waveforms.voice_fm, waveforms.voice_am])
def test_a_voice_carrier_stays_one_emission_however_long(rng, monkeypatch, rate_hz, start_s, voice):
    monkeypatch.setattr(following, "MAX_HELD_S", 2)
    signal = voice(rng, 10 - start_s, rate_hz)
    signal = signal * tone(len(signal), 61e3, rate_hz)
    samples = put(noise(rng, 10, rate_hz), start_s, signal, 25, 10e3 / rate_hz, rate_hz)
    (found,) = emissions(samples, rate_hz=rate_hz)
    assert (found.start_s, found.duration_s) == pytest.approx((start_s, 10 - start_s), abs=0.1)
    assert found.offset_hz == pytest.approx(61e3, abs=1e3)


def test_a_wide_signal_that_starts_later_has_its_true_start(rng):
    samples = put(noise(rng, 4), 1.3, burst(rng, 2, 20e3, 180e3), 20, 180 / 250)
    (found,) = emissions(samples)
    assert_all_right([Label(1.3, 2, 20e3, 180e3)], [found])
    assert (found.standing, found.snr_db) == (False, pytest.approx(20, abs=1))


def test_a_burst_across_the_centre_from_a_wide_signal_is_no_image(rng):
    samples = put(noise(rng, 2, WIDE_HZ), 0, burst(rng, 2, 450e3, 800e3, WIDE_HZ), 28, 0.4, WIDE_HZ)
    put(samples, 1.2, burst(rng, 0.02, -400e3, 10e3, WIDE_HZ), 15, 10e3 / WIDE_HZ, WIDE_HZ)
    labels = [Label(0, 2, 450e3, 800e3), Label(1.2, 0.02, -400e3, 10e3)]
    assert_all_right(labels, emissions(samples, rate_hz=WIDE_HZ))


def test_what_is_on_for_most_of_a_recording_is_not_standing(rng):
    (found,) = replayed(put(noise(rng, 5), 0.3, burst(rng, 4.4, 30e3, 10e3), 20))
    assert not found.standing
    assert (found.start_s, found.duration_s) == pytest.approx((0.3, 4.4), abs=0.02)


def test_a_carrier_outlasts_a_stronger_signal_that_covers_it(rng):
    signal = waveforms.voice_fm(rng, 6, 250_000)
    samples = put(noise(rng, 6), 0, signal * tone(len(signal), 30e3), 10)
    put(samples, 2.2, burst(rng, 1.5, 30e3, 40e3), 35)
    assert_all_right([Label(0, 6, 30e3, 6e3), Label(2.2, 1.5, 30e3, 40e3)], emissions(samples))


def test_pulses_too_short_to_resolve_are_one_busy_region_with_its_duty(rng):
    samples = noise(rng, 3, WIDE_HZ)
    starts_s = np.arange(1, 2.5, 0.005) + rng.uniform(0, 0.003, 300)
    for start_s in starts_s:
        pulse = burst(rng, 120e-6, rng.uniform(-700e3, 700e3), 500e3, WIDE_HZ)
        put(samples, start_s, pulse, 20, 0.25, WIDE_HZ)
    (found,) = emissions(samples, rate_hz=WIDE_HZ)
    assert (found.start_s, found.duration_s) == pytest.approx((1, 1.5), abs=0.1)
    # The pulses take 2.4% of the time, and touch 12.4% of the windows.
    assert 0.024 <= found.duty <= 0.124


def test_a_faint_burst_beside_a_broadcast_station_is_still_found(rng):
    iq, rate_hz, stations = SCENES["broadcast-fm"](0, seconds=3)
    samples = (iq - iq.mean(axis=0)).astype(np.float32).view(np.complex64)[:, 0]
    spectrum = np.abs(np.fft.fft(samples[: 2**20].reshape(-1, 1024))) ** 2
    density = np.quantile(spectrum.mean(axis=0), 0.2) / 1024 / rate_hz
    sent = Label(1.7, 0.1, 900e3, 20e3)
    put(samples, 1.7, burst(rng, 0.1, 900e3, 20e3, rate_hz), -3, density * 20e3, rate_hz)
    settings = settings_of()
    node = Node(settings, rate_hz)
    assert_all_right([*stations, sent], join(settings, node.profile.epoch_s, node.views(samples)))


@pytest.mark.parametrize(("weak_s", "strong_s"), [(0.7, 1.6), (1.6, 0.7)])
def test_the_channel_across_the_centre_is_no_image(rng, weak_s, strong_s):
    samples = put(noise(rng, 4), weak_s, burst(rng, 2, 25e3, 10e3), 12, 10 / 250)
    put(samples, strong_s, burst(rng, 2, -25e3, 10e3), 40, 10 / 250)
    labels = [Label(weak_s, 2, 25e3, 10e3), Label(strong_s, 2, -25e3, 10e3)]
    assert_all_right(labels, emissions(samples))
    assert_all_right(labels, replayed(samples))


@pytest.mark.parametrize("rate_hz", [256_000, WIDE_HZ])
@pytest.mark.parametrize(("bins", "snr_db"), [(40, 20), (40.25, 35), (40.5, 50)])
def test_a_bare_carrier_is_at_most_two_bins_wide(rng, rate_hz, bins, snr_db):
    carrier = tone(rate_hz // 2, bins * rate_hz / 1024, rate_hz)
    samples = put(noise(rng, 2, rate_hz), 1.2, carrier, snr_db, 1 / 1024, rate_hz)
    (found,) = emissions(samples, rate_hz=rate_hz)
    assert found.width_hz <= 2 * rate_hz / 1024

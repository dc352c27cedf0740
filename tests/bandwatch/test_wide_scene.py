"""Several transmitters at true frequencies, nodes with positions, and a radio that retunes."""

import itertools
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from scipy import signal

from bandwatch.errors import InputError
from bandwatch.locating.earth import distance_m
from bandwatch.simulation.places import Site
from bandwatch.simulation.scene import Scene
from sdr.simulated import SimulatedSource, with_simulated_position
from sdr.source import Tunable, to_complex
from tests.support.network import SMALL, settings_of
from tests.support.release import released

RATE_HZ = 256_000
TODAY = 1_800_000_000 * RATE_HZ
HERE = {"latitude_deg": 46.6, "longitude_deg": 14.3}


def scene(*transmitters, **sim):
    keys = {f"sim.{key}": value for key, value in sim.items()}
    return {**SMALL, "radio.source": "sim", "sim.transmitters": list(transmitters), **keys}


def sending(frequency_hz, width_hz, **more):
    return {"frequency_hz": frequency_hz, "width_hz": width_hz, **more}


def heard(*layers, centre_hz, first=TODAY, count=2**18):
    source = SimulatedSource(settings_of(*layers))
    return to_complex(source.read(first, count, centre_hz=centre_hz))


def spectrum_db(samples):
    """Over the nominal noise, in bins of 1 kHz with the centre at 128."""
    density = signal.welch(samples, nperseg=256, return_onesided=False, detrend=False)[1]
    return 10 * np.log10(np.fft.fftshift(density) / 1e-3)


_DIGESTS = """
import hashlib
from bandwatch.settings import load_settings
from sdr.simulated import SimulatedSource
for more in (
    {},
    {"channels": ["-112k:32k"], "sim.impairments": "all", "sim.fading": "fast"},
    {"channels": ["112.3k:31.4k"], "sim.impairments": "neighbour,spurs", "sim.seed": 3},
    {"channels": ["40k:32k", "-9k:5k"], "sim.fading": "none", "sim.correlation": 0.9},
):
    base = {"radio.rate_hz": "256k", "node.id": "a", "sim.on_s": 0.6, "sim.off_s": 0.4}
    source = SimulatedSource(load_settings(None, base | more))
    iq = source.read(1_800_000_001 * 256_000 + 7, 600_000)
    print(source.tuning, hashlib.sha256(iq.tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_released_settings_give_the_released_samples(tmp_path):
    then = subprocess.check_output([sys.executable, "-c", _DIGESTS], **released(tmp_path))
    assert subprocess.check_output([sys.executable, "-c", _DIGESTS]) == then
    assert len(set(then.splitlines())) == 4


def test_each_transmitter_is_at_its_frequency_and_strength_wherever_the_radio_is_tuned():
    band = scene(
        sending("100.05M", "20k", snr_db=10),
        sending("99.92M", 0, snr_db=30),
        sending("104M", "7.6M", snr_db=6),
    )
    levels_db = spectrum_db(heard(band, centre_hz=100e6))
    assert levels_db[171:186].mean() == pytest.approx(10.41, abs=0.2)
    assert 10 * np.log10(np.sum(10 ** (levels_db[45:52] / 10))) == pytest.approx(30, abs=0.1)
    assert np.delete(levels_db, np.r_[44:53, 164:193]).max() < 0.7
    # The wide one starts at 100.2 MHz, and the first, now half outside, does not wrap round.
    levels_db = spectrum_db(heard(band, centre_hz=100.178e6))
    assert levels_db[3:8].mean() == pytest.approx(10.41, abs=0.3)
    assert levels_db[20:145].mean() == pytest.approx(0, abs=0.1)
    assert levels_db[155:252] == pytest.approx(6.97, abs=0.7)
    assert spectrum_db(heard(band, centre_hz=99e6)).max() < 0.7


def test_a_carrier_keeps_its_phase_from_frame_to_frame():
    samples = heard(scene(sending(100_012_345.6, 0, snr_db=80)), centre_hz=100e6)
    steps = np.angle(samples[1:] / samples[:-1]) * RATE_HZ / (2 * np.pi)
    assert steps == pytest.approx(12_345.6, abs=400)


@pytest.mark.parametrize("timing", ["periodic", "random"])
def test_all_nodes_hear_the_bursts_that_the_truth_lists(timing):
    band = scene(sending("100.05M", "100k", snr_db=30, on_s=0.02, off_s=0.08, timing=timing))
    truth = Scene.of(settings_of(band)).transmissions(1.8e9, 1.8e9 + 2)
    assert sum(each.duration_s for each in truth) == pytest.approx(0.4, abs=1e-4)
    assert (np.ptp(np.diff([each.start_s for each in truth])) > 0.01) == (timing == "random")
    starts_s = np.arange(2000) / 1000
    on, off = np.zeros(2000, bool), np.ones(2000, bool)
    for each in truth:
        into_s = starts_s - (each.start_s - 1.8e9)
        on |= (into_s >= 0) & (into_s <= each.duration_s - 0.001)
        off &= (into_s <= -0.001) | (into_s >= each.duration_s)
    for node, centre_hz in (("a", 100e6), ("b", 100.03e6)):
        samples = heard(band, {"node.id": node}, centre_hz=centre_hz, count=2 * RATE_HZ)
        powers = np.mean(np.abs(samples.reshape(2000, -1)) ** 2, axis=1) / 1e-3
        assert powers[on].min() > 100
        assert powers[off].max() < 1.5


def test_the_channels_transmitter_is_heard_by_retuning_and_gives_way_to_listed_ones():
    far = {"channels": ["868.3M:32k"], "sim.snr_db": 20, "sim.off_s": 0}
    assert spectrum_db(heard(SMALL, far, centre_hz=868.26e6))[160:176].min() > 10
    assert spectrum_db(heard(SMALL, far, centre_hz=433.92e6)).max() < 0.7
    other = sending("100M", 0)
    assert not Scene.of(settings_of(scene(other))).has_source
    assert Scene.of(settings_of(scene(other, snr_db=0))).has_source


def test_gain_and_floor_differ_with_the_tuning_and_only_the_floor_changes_the_snr():
    def levels_db(**sim):
        band = scene(sending("100M", "40k", snr_db=20), **sim)
        spectra = [spectrum_db(heard(band, centre_hz=100e6 + n, count=2**16)) for n in range(8)]
        return np.array([(each[:90].mean(), each[115:141].mean()) for each in spectra]).T

    noise_db, signal_db = levels_db(tuning_gain_db=4)
    assert 3 < np.ptp(noise_db) < 8.2
    assert signal_db - noise_db == pytest.approx(20, abs=0.4)
    noise_db, signal_db = levels_db(tuning_floor_db=4)
    assert 3 < np.ptp(noise_db) < 8.2
    assert signal_db == pytest.approx(20, abs=0.4)


def test_path_loss_and_shadowing_follow_from_the_positions():
    there = sending("100M", "40k", snr_db=10, **HERE)
    settings = settings_of(scene(there, near_m=200, far_m=5000, exponent=3.5, shadowing_db=6))
    transmitter = Scene.of(settings).transmitters[0]
    sites = [Site(settings.sim, str(n)) for n in range(2000)]
    distances_km = np.array([distance_m(site.position, (46.6, 14.3)) for site in sites]) / 1000
    assert (distances_km.min(), distances_km.max()) == pytest.approx((0.2, 5), rel=0.02)
    snrs_db = 10 * np.log10([site.snr(transmitter) for site in sites])
    shadowing_db = snrs_db - 10 + 35 * np.log10(distances_km)
    assert shadowing_db.mean() == pytest.approx(0, abs=4 * 6 / 2000**0.5)
    assert shadowing_db.std() == pytest.approx(6, abs=4 * 6 / 4000**0.5)


def test_a_node_reports_the_position_that_it_hears_from():
    # A hundredth of a degree of latitude is 1,112 m.
    roof = {"id": "roof", "latitude_deg": 46.61, "longitude_deg": 14.3}
    band = scene(sending("100M", "40k", snr_db=30, **HERE), nodes=[roof], shadowing_db=0)
    level_db = spectrum_db(heard(band, {"node.id": "roof"}, centre_hz=100e6))[115:141].mean()
    assert level_db == pytest.approx(30 - 40 * np.log10(1.112), abs=0.15)

    def reported(*layers):
        return with_simulated_position(settings_of(*layers)).gps.latitude_deg

    remote = {"radio.source": "rtl_tcp://127.0.0.1:1234"}
    assert reported(band, {"node.id": "roof"}, remote) == 46.61
    assert reported(band, {"node.id": "other"}) == pytest.approx(46.6, abs=0.014)
    assert reported(band, {"node.id": "other"}, remote) is None
    assert reported(band, {"gps.latitude_deg": 1, "gps.longitude_deg": 2}) == 1
    assert reported(SMALL, {"radio.source": "sim"}) is None


def test_a_retuned_radio_is_deaf_for_a_while_and_then_certain():
    source = SimulatedSource(settings_of(scene(sending("100M", "200k", snr_db=40), retune_s=0.13)))
    assert isinstance(source, Tunable)
    blocks = source.blocks(threading.Event())
    assert next(blocks).centre_hz is None
    for centre_hz, loud in ((100e6, True), (101e6, False)):
        asked_s = time.time()
        source.retune(centre_hz)
        for number, block in enumerate(itertools.islice(blocks, 3)):
            assert (block.centre_hz, block.after_gap or number > 0) == (centre_hz, True)
            assert block.start_s >= asked_s + 0.129
            assert (np.var(to_complex(block.iq)) > 0.002) == loud
    with pytest.raises(InputError, match="cannot tune"):
        source.check_reach(-1e6, 1e6)


@pytest.mark.parametrize(
    ("layer", "advice"),
    [
        (scene(sending("100M", "1k", on_s=1)), "both on_s and off_s"),
        (scene(sending("100M", "1k", off_s=9)), "both on_s and off_s"),
        (scene(sending("100M", "1k", latitude_deg=1)), "both latitude_deg and longitude_deg"),
        (scene(sending(433.92, "1k")), "did you mean 433.92M"),
        (scene(nodes=[{"id": "a", **HERE}] * 2), "two nodes are called"),
    ],
)
def test_a_scene_that_cannot_be_meant_is_refused(layer, advice):
    with pytest.raises(InputError, match=advice):
        settings_of(layer)

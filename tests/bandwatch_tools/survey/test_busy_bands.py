"""What a survey lists on bands that are modulated, crowded or filled."""

from operator import attrgetter

import numpy as np
import pytest

from bandwatch_tools.replay import replay
from bandwatch_tools.survey import survey
from sdr.recordings import open_recording
from tests.bandwatch_tools.survey.test_findings import SMALL, UNEVEN, lines
from tests.support import busy_bands, scoring, waveforms
from tests.support.surveying import TODAY_S, Signal, dongle, sending, surveyed


def saved(path, iq):
    iq.tofile(path := path / f"air.{'cu8' if iq.dtype == np.uint8 else 'cs16'}")
    return path


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_four_fm_stations_are_four_transmitters_that_are_always_on(seed):
    rng, rate_hz = np.random.default_rng(seed), 2_048_000
    # The second lies on the seam of two hops, and the last two are neighbours.
    stations = {88.5e6: [(0.8, 2.2)], 89.3e6: [(0, 1), (3, 3.6)], 90.9e6: [], 91.2e6: []}
    air = [
        Signal(waveforms.broadcast_fm(rng, 5, rate_hz, pauses), hz, 150e3, rng.uniform(10, 35))
        for hz, pauses in stations.items()
    ]
    result = survey("88M:92M", radio=dongle(air, rate_hz, seed), seconds=4)
    assert [each.centre_hz for each in result.transmitters] == pytest.approx([*stations], abs=15e3)
    assert [each.standing for each in result.emissions] == [True] * 4
    assert [each.occupancy.occupancy for each in result.transmitters] == [1] * 4


@pytest.mark.parametrize("snr_db", [38, 45, 55])
def test_a_carrier_and_its_iq_image_are_one_transmitter(snr_db):
    air = [Signal(np.ones(256_000, np.complex64), 100.0404e6, 1e3, snr_db)]
    result = survey("100M:100.38M", SMALL, radio=dongle(air, 256_000), seconds=2)
    (emission,) = result.emissions
    assert (emission.centre_hz, emission.standing) == (pytest.approx(100.0404e6, abs=1e3), True)


@pytest.mark.parametrize("seed", range(3))
def test_adjacent_channels_are_three_transmitters_with_their_true_occupancy(seed):
    rng, rate_hz = np.random.default_rng(seed), 256_000
    calls_s = {100.03e6: (3.1, 5.2), 100.0425e6: (4.8, 7.1), 100.055e6: (6.8, 9.3)}
    air = [
        Signal(waveforms.noise_like(rng, stop_s - start_s, rate_hz, 10e3), hz, 10e3, 20, start_s)
        for hz, (start_s, stop_s) in calls_s.items()
    ]
    result = survey("100M:100.19M", SMALL, radio=dongle(air, rate_hz, seed), seconds=12)
    assert [each.centre_hz for each in result.transmitters] == pytest.approx([*calls_s], abs=1500)
    for each, (start_s, stop_s) in zip(result.transmitters, calls_s.values(), strict=True):
        (emission,) = each.emissions
        # Each end may fall between two visits, which are at most 0.23 s apart.
        assert emission.start_s - TODAY_S == pytest.approx(start_s, abs=0.23)
        share = (stop_s - start_s) / result.elapsed_s
        assert each.occupancy.occupancy == pytest.approx(share, abs=0.03)


@pytest.mark.parametrize(
    ("centre_khz", "width_khz"),
    [(480, 80), (480, 170), (480, 215), (570, 120), (540, 300), (610, 400), (585, 700), (718, 255)],
)
def test_a_wide_steady_signal_is_one_transmitter_wherever_its_edges_fall(centre_khz, width_khz):
    air = [sending(100e6 + 1e3 * centre_khz, 1e3 * width_khz, 14)]
    result = surveyed("100M:101.152M", air, SMALL, UNEVEN, seconds=3)
    assert lines(result) == [pytest.approx((100_000 + centre_khz, width_khz), abs=0.1 * width_khz)]
    assert [each.standing for each in result.emissions] == [True]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_slow_lora_packet_has_the_same_box_in_survey_and_replay(tmp_path, seed):
    scene = busy_bands.slow_lora(seed)
    path, tuning = saved(tmp_path, scene.iq), {"rate_hz": scene.rate_hz, "centre_hz": 868e6}
    settings = {f"radio.{key}": hz for key, hz in tuning.items()}
    (replayed,) = replay(path, settings).emissions
    (heard,) = survey("867.1M:868.9M", radio=open_recording(path, **tuning)).emissions
    assert scoring.fits(scene.labels[0], heard)
    assert heard.whole
    times, band = attrgetter("start_s", "duration_s"), attrgetter("centre_hz", "width_hz")
    assert times(heard) == pytest.approx(times(replayed), rel=0, abs=1e-3)
    # Their epochs differ, and a bin is 2 kHz.
    assert band(heard) == pytest.approx(band(replayed), rel=0, abs=2e3)


def test_a_real_fm_station_is_one_line():
    recording = scoring.air()["fm-station.npy"]
    radio = {"source": str(recording.path), "rate_hz": "250k", "centre_hz": "100.1M"}
    result = survey("100.01M:100.19M", {f"radio.{key}": each for key, each in radio.items()})
    (station,) = result.transmitters
    assert station.centre_hz == pytest.approx(100.1e6, abs=10e3)
    assert station.standing
    # Its label starts 8 ms into the recording.
    off_s = (1 - station.occupancy.occupancy) * result.band.observed_s
    assert off_s <= recording.labels[0].start_s + 1e-3


def test_a_busy_region_counts_by_its_duty_cycle():
    radio = open_recording(scoring.air()["ads-b.sigmf-data"].path)
    result = survey("1089.2M:1090.8M", {"sensing.window": 256}, radio=radio, dwell_s=0.02)
    region = max(result.transmitters, key=lambda each: each.width_hz)
    (emission,) = region.emissions
    assert 0.05 < emission.duty < 0.3
    share = emission.duty * emission.duration_s / result.band.observed_s
    assert region.occupancy.occupancy == pytest.approx(share, abs=0.001)


def test_what_a_crowded_visit_leaves_out_is_named(monkeypatch):
    monkeypatch.setattr("bandwatch.emissions.sightings.MAX_SIGHTINGS", 2)
    air = [sending(hz, "5k") for hz in ("100.22M", "100.26M", "100.33M")]
    result = surveyed("100M:100.38M", air, SMALL, {"sim.impairments": "dc"}, seconds=0.1)
    (warning,) = result.warnings
    assert "left out of crowded visits to 100.19M:100.38M" in warning

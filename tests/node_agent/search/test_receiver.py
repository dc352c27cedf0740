"""What the receiver itself does is no emission, and a line that is always there is one."""

import numpy as np
import pytest

from bandwatch.emissions.sightings import MAX_VIEW_BYTES, View
from node_agent.search import following
from node_agent.sensing.energies import inspect_input
from sdr.source import to_cu8
from tests.support.network import settings_of
from tests.support.real_noise import floors, shaped_noise
from tests.support.searching import (
    CENTRE_HZ,
    Node,
    brennstuhl,
    burst,
    emissions,
    join,
    noise,
    put,
    tone,
)

EPOCHS = pytest.mark.parametrize(
    "layer",
    [{}, pytest.param({"sensing.windows": 8}, marks=pytest.mark.slow)],
    ids=["long", "short"],
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def passing(samples, layer=None):
    return [each for each in emissions(samples, layer) if not each.standing]


def with_line(rng, seconds, offset_hz=70e3, snr_db=-10):
    samples = noise(rng, seconds)
    return put(samples, 0, tone(len(samples), offset_hz), snr_db)


def step(samples, rng):
    samples[300_100:] *= 3
    samples[550_300:] /= 10


def dropouts(samples, rng):
    for first, count in ((200_000, 100), (260_000, 700), (330_000, 5000), (400_000, 200_000)):
        samples[first : first + count] = 0


def impulses(samples, rng):
    size = np.abs(samples).mean()
    for first in range(150_000, 700_000, 9001):
        samples[first + rng.integers(8, size=3)] += size * 10 ** rng.uniform(1, 3)


def crackles(samples, rng):
    size = np.abs(samples).mean()
    for first in range(150_000, 700_000, 19_001):
        crackle = noise(rng, 10 ** rng.uniform(-4.3, -2.5))
        samples[first : first + len(crackle)] += crackle * size * 10 ** rng.uniform(0.3, 1.5)


@EPOCHS
@pytest.mark.parametrize("real", [False, True], ids=["white", "real"])
@pytest.mark.parametrize("flaw", [step, dropouts, impulses, crackles])
def test_a_flaw_of_the_whole_capture_is_no_emission(rng, layer, real, flaw):
    samples = brennstuhl()[:750_000] if real else with_line(rng, 3) + 1
    flaw(samples, rng)
    assert passing(samples, layer) == []


def test_a_spur_that_does_not_follow_the_gain_is_no_emission(rng):
    samples = noise(rng, 4)
    samples[400_000:] /= 3
    assert passing(put(samples, 0, tone(len(samples), 70e3), -10)) == []


@EPOCHS
@pytest.mark.parametrize("snr_db", [-15, 30])
def test_a_line_that_was_always_there_is_one_standing_emission(rng, layer, snr_db):
    (found,) = emissions(with_line(rng, 6, snr_db=snr_db), layer)
    assert found.standing
    assert found.offset_hz == pytest.approx(70e3, abs=250)
    assert found.duration_s > 5.5


def test_a_wide_transmitter_that_was_always_there_is_standing_too(rng):
    (found,) = emissions(put(noise(rng, 3), 0, burst(rng, 3, 30e3, 50e3), 10))
    assert found.standing
    assert (found.width_hz, found.snr_db) == pytest.approx((50e3, 10), rel=0.1)


@pytest.mark.slow
def test_a_standing_line_is_seldom_repeated_and_quiet_views_are_small(rng):
    views = Node(settings_of()).views(with_line(rng, 12))
    assert sum(each.standing for view in views for each in view.sightings) == 3
    assert np.mean([len(view.model_dump_json()) for view in views]) < 200


def test_a_standing_transmitter_that_stops_is_found_when_it_comes_back(rng):
    samples = put(noise(rng, 7), 0, tone(500_000, 70e3), 10)
    line, packet = emissions(put(samples, 5.2, tone(25_000, 70e3), -5))
    assert line.standing
    assert line.duration_s == pytest.approx(2, abs=0.6)
    assert packet.start_s == pytest.approx(5.2, abs=0.01)


@pytest.mark.slow
def test_a_line_that_comes_to_stay_is_one_emission_also_once_it_is_floor(rng, monkeypatch):
    monkeypatch.setattr(following, "MAX_HELD_S", 3)
    settings, samples = settings_of(), put(noise(rng, 14), 2, tone(3_000_000, 70e3), 0)
    node = Node(settings)
    views = node.views(samples)
    assert not any(s.score > 5 and not s.standing for view in views[-10:] for s in view.sightings)
    (found,) = join(settings, node.profile.epoch_s, views)
    assert (found.start_s, found.duration_s) == pytest.approx((2, 12), abs=0.1)


def test_marked_spurs_are_ignored_even_when_they_come_and_go(rng):
    samples = put(with_line(rng, 3), 1.2, tone(200_000, -40e3), 10)
    assert len(emissions(samples)) == 2
    spurs = {"search.spurs": [CENTRE_HZ + 70e3, CENTRE_HZ - 40e3]}
    views = Node(settings_of(spurs)).views(samples)
    assert all(each.score < 5 for view in views for each in view.sightings)


def test_a_marked_transmitter_is_listed_however_faint(rng):
    samples = with_line(rng, 6, offset_hz=244.140625 * 287, snr_db=-28)
    assert emissions(samples) == []
    (found,) = emissions(samples, {"search.transmitters": [CENTRE_HZ + 70e3]})
    assert found.standing


def test_a_real_comb_of_spurs_is_standing_and_can_be_marked(rng):
    spectrum = floors("8-hours-spur-comb")[45]
    samples = shaped_noise(rng, spectrum / spectrum.mean(), 1500).reshape(-1, 2)
    lines = emissions(samples)
    assert lines
    assert all(each.standing for each in lines)
    marks = [f"{each.centre_hz}:{each.width_hz}" for each in lines]
    assert emissions(samples, {"search.spurs": marks}) == []


def test_a_crowded_band_fills_a_view_with_the_strongest(rng):
    samples = noise(rng, 1.5)
    for index in range(48):
        start_s, offset_hz = 1.01 + 0.08 * (index % 6), -115e3 + 4.8e3 * index
        put(samples, start_s, burst(rng, 0.02, offset_hz, 2e3), -3 + 5 * (index % 2))
    view = Node(settings_of()).views(samples)[-1]
    assert len(view.model_dump_json()) <= MAX_VIEW_BYTES
    assert view.omitted + len(view.sightings) >= 44
    assert sum(each.snr_db > 13 for each in view.sightings) >= 22
    assert View.model_validate_json(view.model_dump_json()) == view


def test_a_hopping_node_follows_one_emission_across_its_visits(rng):
    settings = settings_of({"sensing.windows": 32})
    node, samples = Node(settings), put(noise(rng, 8), 3, burst(rng, 3, 30e3, 10e3), 0)
    views = [None if n % 4 else node.view(n, iq) for n, iq in enumerate(node.cut(samples))]
    (found,) = join(settings, node.profile.epoch_s, views)
    assert (found.start_s, found.duration_s) == pytest.approx((3, 3), abs=0.53)


def test_the_search_leaves_the_papers_spectra_alone(rng):
    node = Node(settings_of({"channels": ["30k:50k"]}))
    samples = noise(rng, 1)
    samples[::5000] += 100
    for epoch, iq in enumerate(node.cut(to_cu8(samples * 0.01))):
        spectra, weights = node.capture.analyse(iq), np.eye(1024)[::50]
        before = iq.copy(), spectra.weigh(weights)
        assert node.searcher.search(epoch, iq, spectra, inspect_input(iq))
        assert (iq == before[0]).all()
        assert (spectra.weigh(weights) == before[1]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [0, 1e-25, 1e-12, 1e12, np.nan])
@pytest.mark.parametrize("from_s", [0, 1.2])
def test_samples_of_any_size_do_no_harm(rng, scale, from_s):
    samples = put(noise(rng, 6), 5.1, burst(rng, 0.1, 30e3, 5e3), 0)
    samples[round(from_s * 250e3) : 500_000] *= np.float32(scale)
    assert passing(samples)[-1].start_s == pytest.approx(5.1, abs=0.01)


@pytest.mark.filterwarnings("error")
def test_a_signal_without_noise_does_no_harm():
    found = max(emissions(tone(500_000, 62_500)), key=lambda each: each.snr_db)
    assert (found.standing, found.offset_hz) == (True, pytest.approx(62_500, abs=100))


def test_an_epoch_of_a_few_samples_is_not_searched(rng):
    node = Node(settings_of({"sensing.window": 2, "sensing.windows": 4}))
    assert not any(node.views(noise(rng, 0.01), prime=True))


def test_a_spur_that_a_transmitter_covered_at_the_start_ends_up_standing(rng):
    samples = put(with_line(rng, 8, snr_db=-5), 0, burst(rng, 2, 70e3, 30e3), 25)
    found = emissions(samples)
    assert all(each.duration_s < 1.5 for each in found if not each.standing)
    assert any(each.standing and each.start_s + each.duration_s > 7 for each in found)


def test_a_strong_standing_transmitter_brings_no_ghosts(rng):
    (found,) = emissions(put(noise(rng, 6), 0, burst(rng, 6, 70e3, 30e3), 25))
    assert found.standing

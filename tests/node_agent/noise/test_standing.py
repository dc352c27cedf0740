"""Transmitters that are always on, and frequencies that the user has marked."""

import numpy as np
import pytest

from bandwatch.confidence import binomial_interval
from bandwatch.errors import InputError
from bandwatch.units import from_db
from bandwatch_tools.replay import replay
from node_agent.calibration.stored import Calibration
from node_agent.noise.standing import without_standing
from node_agent.sensing.energies import Analyser
from tests.node_agent.noise.spectra import capture_of, mean_noise
from tests.support.air import Listener, band, carrier, noise
from tests.support.needs import recordings
from tests.support.real_noise import FLOORS, floors

COUNT = 50 * 2048
KNOWN, WHOLE = {"sensing.noise": "known"}, {"channels": []}
LINE = "433.9603M"
# A signal of this SNR makes its channel stand 5 dB over the floor.
FIVE_DB = 3.35
FREQUENCIES = capture_of().bins.frequencies
PLACES = [
    capture_of(f"{offset}k:{width}k").bins
    for width in (6, 30, 100, 300, 700)
    for offset in range(-480, 481, 40)
    if abs(offset) + width / 2 <= 512
]


@pytest.mark.parametrize("reference", [{}, KNOWN])
@pytest.mark.parametrize(
    ("snr_db", "width_hz"), [(FIVE_DB, 32e3), (20, 32e3), (50, 32e3), (12, 8e3), (10, 70e3)]
)
def test_a_standing_channel_is_occupied_until_its_transmitter_stops(reference, snr_db, width_hz):
    node, rng = Listener(reference), np.random.default_rng(0)

    def on(count):
        return noise(rng, count) + band(rng, count, snr_db, width_hz=width_hz)

    assert set(node.hear(on(2 * COUNT))[50:]) == {"occupied"}
    assert np.mean(node.hear(noise(rng, 2 * COUNT)) == "occupied") < 0.05
    assert not node.sensor.standing.any()
    assert set(node.hear(on(COUNT))) == {"occupied"}


@pytest.mark.slow
def test_the_asked_rate_and_the_sensitivity_return_when_it_stops():
    rng, alarms, found = np.random.default_rng(0), [], []
    for _ in range(12):
        node = Listener()
        node.hear(noise(rng, COUNT) + band(rng, COUNT, 20))
        node.hear(noise(rng, 2 * COUNT))
        alarms.extend(node.hear(noise(rng, 5 * COUNT)) == "occupied")
        found.extend(node.hear(noise(rng, COUNT) + band(rng, COUNT, -4)) == "occupied")
    low, high = binomial_interval(sum(alarms), len(alarms))
    assert low < 0.01 < high < 0.02
    assert np.mean(found) > 0.9


def test_a_stored_calibration_that_holds_it_is_reused_and_tracking_never_learns_it():
    first, node, rng = Listener(), Listener(), np.random.default_rng(0)
    first.hear(noise(rng, COUNT) + band(rng, COUNT, 6))
    node.sensor.use(Calibration.model_validate_json(first.sensor.calibration.model_dump_json()))
    assert set(node.hear(noise(rng, 8 * COUNT) + band(rng, 8 * COUNT, 6))) == {"occupied"}
    assert node.sensor.tracker.null.offset[0] == 0


def test_one_standing_channel_leaves_the_others_alone(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "on_256k.cf32"
    (noise(rng, 4 * COUNT) + band(rng, 4 * COUNT, 20)).astype(np.complex64).tofile(path)
    decisions = replay(path, {"channels": ["on=40k:32k", "beside=75k:32k"]}).decisions
    assert {d.state for d in decisions if d.channel == "on"} == {"occupied"}
    assert np.mean([d.state == "idle" for d in decisions if d.channel == "beside"]) > 0.95


@pytest.mark.parametrize(
    "shape_db",
    [
        12 * FREQUENCIES,
        -40 * FREQUENCIES**2 / 4,
        -10 * np.log10(1 + (FREQUENCIES / 0.38) ** 16),
        -10 * np.log10(1e4 - 9999 / (1 + (FREQUENCIES / 0.2) ** 40)),
    ],
    ids=["tilt", "bow", "roll-off", "narrow filter"],
)
def test_a_floors_own_shape_is_no_transmitter(shape_db):
    levels = 10 ** (shape_db / 10) * mean_noise(np.random.default_rng(0), 1000, 1024)
    # A channel that holds a filter's whole passband does stand over all that is around it.
    narrow = [bins for bins in PLACES if bins.channels.sum() <= 300]
    assert not any(without_standing(bins, levels)[1][0] for bins in narrow)


@pytest.mark.slow
@pytest.mark.parametrize("name", FLOORS)
def test_real_floors_do_not_stand_but_5_db_on_them_does(name):
    for row in floors(name)[::18]:
        for bins in PLACES:
            inside = bins.channels[0]
            assert not without_standing(bins, row)[1][0]
            if np.abs(bins.frequencies[inside]).max() < 0.37 and inside.sum() >= 30:
                assert without_standing(bins, row * np.where(inside, from_db(5), 1))[1][0]


@pytest.mark.slow
def test_the_quiet_parts_of_real_recordings_do_not_stand():
    stood = []
    for entry in (each for each in recordings() if each.get("quiet")):
        first, stop = entry["quiet"][0]
        iq = np.fromfile(entry["file"], np.uint8).reshape(-1, 2)[first:stop]
        iq = iq[: len(iq) // 1024 * 1024].reshape(-1, 1024, 2)
        for bins in PLACES:
            if without_standing(bins, Analyser(len(iq), bins.taper)(iq).mean)[1][0]:
                stood.append((entry["path"], bins.channels.argmax(), bins.channels.sum()))
    # This 7 kHz channel does stand 5.1 dB over its floor, and holds a signal four bins wide.
    assert stood == [("cu8/cardin_01/S466-TX2_02.data", 337, 30)]


@pytest.mark.slow
@pytest.mark.parametrize("reference", [{}, KNOWN, WHOLE])
@pytest.mark.parametrize(("snr_db", "offset_hz"), [(-3, 40_300), (20, 40_000), (45, 40_500)])
def test_a_standing_line_counts_only_if_it_is_marked(reference, snr_db, offset_hz):
    rng = np.random.default_rng(0)
    samples = noise(rng, 3 * COUNT) + carrier(3 * COUNT, snr_db, offset_hz)
    assert np.mean(Listener(reference).hear(samples)[50:] == "occupied") < 0.05
    node = Listener(reference, {"search.transmitters": [LINE]})
    assert np.mean(node.hear(samples)[50:] == "occupied") > 0.95
    assert np.mean(node.hear(noise(rng, 3 * COUNT)) == "occupied") < 0.04


@pytest.mark.parametrize("reference", [{}, KNOWN, WHOLE])
@pytest.mark.parametrize("at_first", [False, True])
def test_a_marked_spur_may_come_and_go(reference, at_first):
    rng, count = np.random.default_rng(0), 6 * COUNT
    on = (np.arange(count) // COUNT % 2 == 0) == at_first
    samples = noise(rng, count) + carrier(count, 0) * on
    node = Listener(reference, {"search.spurs": [LINE]})
    assert np.mean(node.hear(samples)[50:] == "idle") > 0.96
    assert set(node.hear(noise(rng, COUNT) + carrier(COUNT, 6, 30_000))) == {"occupied"}
    if not at_first:
        assert np.mean(Listener(reference).hear(samples)[on[::2048]] == "occupied") > 0.9


def test_a_channel_cannot_be_all_spur():
    with pytest.raises(InputError, match="marked as a spur"):
        Listener({"search.spurs": ["433.96M:40k"]})

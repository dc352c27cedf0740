import numpy as np
import pytest

from bandwatch.errors import InputError
from tests.support.network import SMALL, STEADY, SimulatedNode, occupied, states

LONGER = {**SMALL, "sensing.windows": 64}
EIGHT_BIT = {"sim.impairments": "quantization,clipping,dc"}
REFERENCES = pytest.mark.parametrize(
    "reference", [{}, {"sensing.noise": "known"}, {"channels": []}], ids=["guard", "known", "whole"]
)


@REFERENCES
def test_a_planted_noise_floor_and_snr_are_recovered(reference):
    node = SimulatedNode(LONGER, STEADY, {"sim.snr_db": 3, "sim.noise_dbfs": -40}, reference)
    healths = [node.step()[0].health for _ in range(20)]
    share_db = 10 * np.log10(node.profile.width_hz / node.profile.rate_hz)
    assert np.mean([h.noise_dbfs for h in healths]) == pytest.approx(-40 + share_db, abs=0.1)
    assert np.mean([h.snr_db for h in healths]) == pytest.approx(3, abs=0.2)
    assert all(health.clipped == 0 for health in healths)


@REFERENCES
@pytest.mark.parametrize(
    ("change", "status"),
    [
        (np.zeros_like, "dead"),
        (lambda iq: np.full_like(iq, 0.3), "dead"),
        (lambda iq: iq / 30, "dead"),
        (lambda iq: np.where(iq > 0.06, np.nan, iq), "bad_samples"),
        (lambda iq: np.where(iq > 0.06, np.inf, iq), "bad_samples"),
    ],
)
def test_a_node_that_cannot_measure_is_left_out_and_recovers(reference, change, status):
    node = SimulatedNode(SMALL, reference)
    (report,) = node.step(silent=True, change=change)
    assert (report.status, report.llr) == (status, None)
    assert node.step(silent=True)[0].status == "ok"


@REFERENCES
@pytest.mark.parametrize("snr_db", [35, 45, 70])
def test_a_source_that_clips_the_converter_reads_occupied(reference, snr_db):
    node = SimulatedNode(SMALL, STEADY, EIGHT_BIT, {"sim.snr_db": snr_db}, reference)
    reports = [node.step()[0] for _ in range(30)]
    assert max(report.health.clipped for report in reports) > 0
    assert set(states(node, [[report.llr or np.nan for report in reports]])) == {"occupied"}


def test_a_neighbour_that_clips_the_converter_is_no_source_and_no_silence():
    node = SimulatedNode(SMALL, EIGHT_BIT)
    tone = np.exp(-2j * np.pi * 0.21 * np.arange(2048)).astype(np.complex64).view(np.float32)

    def overload(iq):
        return np.clip(iq + 400 * tone.reshape(iq.shape), 0, 255).astype(np.uint8)

    assert {node.step(silent=True, change=overload)[0].status for _ in range(20)} == {"clipping"}


def test_a_signal_that_fills_the_capture_is_never_called_idle_once_it_is_strong():
    node = SimulatedNode(SMALL)
    llrs = node.llrs(50, silent=True, change=lambda iq: iq * 10 ** (15 / 20))
    assert "idle" not in states(node, [llrs])


def test_each_of_many_channels_is_judged_alone():
    channels = {"channels": ["a=40k:32k", "b=-40k:16k", "c=-80k:32k"], "sim.snr_db": 10}
    node = SimulatedNode(SMALL, STEADY, channels)
    epochs = [node.step() for _ in range(400)]
    assert [(r.channel, r.sensing.m) for r in epochs[0]] == [("a", 32), ("b", 16), ("c", 32)]
    a, b, c = (occupied(node, [[reports[i].llr for reports in epochs]]) for i in range(3))
    assert a[0] == 1
    assert max(b[1], c[1]) < 0.01


def test_nodes_tuned_apart_share_a_channel():
    shared = {"channels": [{"frequency_hz": "433.95M", "width_hz": "32k"}], "sim.snr_db": 0}
    first, second = (
        SimulatedNode(SMALL, STEADY, shared, {"radio.centre_hz": centre}).step()[0]
        for centre in ("433.9M", "434.02M")
    )
    assert (first.channel, first.sensing) == (second.channel, second.sensing)
    assert min(first.llr, second.llr) > 20


def test_guard_is_the_default_only_where_spectrum_is_free():
    assert SimulatedNode(SMALL, calibrated=False).sensor.capture.setup.noise == "guard"
    wide = {"channels": ["0:240k"]}
    assert SimulatedNode(SMALL, wide, calibrated=False).sensor.capture.setup.noise == "known"
    with pytest.raises(InputError, match="--noise known"):
        SimulatedNode(SMALL, wide, {"sensing.noise": "guard"})

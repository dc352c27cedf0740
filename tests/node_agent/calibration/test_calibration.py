import json
import logging
import shutil

import numpy as np
import pytest

from node_agent.calibration.manager import CalibrationManager
from node_agent.calibration.stored import CalibrationStore
from tests.support.needs import ROOT
from tests.support.network import SMALL, STEADY, SimulatedNode, occupied

DAY_S = 86_400


def calibrate(node, source_on=lambda epoch: False, **options):
    while node.sensor.calibrator:
        node.step(silent=not source_on(node.epoch), **options)
    return node.sensor.calibration


def start(*layers):
    """A node as it is just after starting."""
    node = SimulatedNode(SMALL, STEADY, {"node.id": "roof"}, *layers, calibrated=False)
    manager = CalibrationManager(node.settings, node.sensor)
    manager.restore()
    return node, manager


@pytest.fixture
def stored():
    node, manager = start()
    calibration = calibrate(node)
    manager.maintain(1)
    return CalibrationStore(node.settings.node.folder).path(calibration.setup), calibration


def test_a_calibration_is_reused_after_a_restart(stored):
    node, manager = start()
    assert node.sensor.calibration == stored[1]
    assert node.step(silent=True)[0].status == "ok"
    assert not dict(manager.problems(DAY_S))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"radio.rate_hz": "250k"}, "rate_hz was 256000"),
        ({"radio.centre_hz": "868M"}, "centre_hz was 433920000"),
        ({"sim.seed": 5}, "radio was"),
        ({"channels": ["-40k:32k"]}, "channels_hz was"),
    ],
)
def test_a_mismatched_calibration_is_named_and_kept(stored, caplog, change, named):
    node, manager = start(change)
    assert node.step()[0].status == "calibrating"
    assert named in caplog.text
    calibrate(node)
    manager.maintain(1)
    assert start()[0].sensor.calibration == stored[1]


def test_a_calibration_is_tied_to_the_gain(stored):
    path, calibration = stored
    store, louder = (
        CalibrationStore(path.parent),
        calibration.setup.model_copy(update={"gain_db": 40}),
    )
    assert store.load(louder) is None
    assert "gain_db" in store.mismatch(louder)


def test_a_stale_calibration_is_flagged_until_the_noise_confirms_it(stored):
    node, manager = start()
    assert "stale" in dict(manager.problems(91 * DAY_S))
    node.epoch = 1000
    node.llrs(256, silent=True)
    manager.maintain(91 * DAY_S)
    assert not dict(manager.problems(91 * DAY_S))
    assert not dict(start()[1].problems(92 * DAY_S))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:200], "is damaged"),
        (lambda text: "", "is damaged"),
        (lambda text: json.dumps({**json.loads(text), "levels": [1]}), "is damaged"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer Bandwatch"),
    ],
)
def test_an_unreadable_calibration_is_set_aside_and_made_again(stored, caplog, spoil, message):
    path, _ = stored
    path.write_text(text := spoil(path.read_text()))
    assert start()[0].step()[0].status == "calibrating"
    assert message in caplog.text
    assert path.with_suffix(".unreadable").read_text() == text


def test_a_calibration_that_an_editor_saved_still_reads(stored):
    path, calibration = stored
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert start()[0].sensor.calibration == calibration


def test_a_version_1_file_is_found_and_used():
    layers = {"sensing.window": 32, "channels": ["64k:32k"]}
    folder = start(layers)[0].settings.node.folder
    shutil.copytree(ROOT / "tests/released/version-1/calibration", folder)
    node, _ = start(layers)
    assert node.sensor.calibration is not None
    node.epoch = 10_000
    assert occupied(node, [node.llrs(500, silent=True)])[1] < 0.01


def test_a_node_that_cannot_save_says_so_and_goes_on(tmp_path):
    (tmp_path / "file").touch()
    node, manager = start({"node.state_dir": tmp_path / "file" / "state"})
    calibrate(node)
    manager.maintain(1)
    assert "--state-dir" in dict(manager.problems(1))["save"].fix
    assert node.step()[0].status == "ok"


def test_silence_raises_no_warning():
    flaws = {"sim.impairments": "quantization,clipping,dc,rolloff,impulses,gain_drift,tilt_drift"}
    for seed in range(5):
        assert calibrate(start(flaws, {"sim.seed": seed})[0]).warnings == ()


def test_bursts_are_named_and_left_out():
    node, _ = start({"sim.snr_db": 5})
    calibration = calibrate(node, lambda epoch: epoch % 10 == 3)
    assert "disturbed in 13 of 125 epochs" in calibration.warnings[0]
    assert not calibration.suspect
    llrs = node.llrs(1000, silent=True)
    assert occupied(node, [llrs])[1] < 0.01
    # A null that had learned the bursts would push nearly every epoch to zero.
    assert 0.35 < np.mean(llrs > 0) < 0.65


@pytest.mark.parametrize("channels", [[], ["40k:32k"]])
@pytest.mark.parametrize("gain", [0, 0.5])
def test_a_receiver_that_starts_late_does_not_spoil_the_calibration(channels, gain):
    found, late = [], np.float32([gain] * 5 + [1] * 3)[:, None, None]
    for seed in range(8):
        layer = {"channels": channels, "sensing.calibrate_s": 0.1, "sim.seed": seed}
        node, _ = start(layer, {"sim.snr_db": -3})
        node.step(silent=True, change=lambda iq: iq * late)
        assert not calibrate(node).suspect
        found.extend(node.llrs(25))
    assert occupied(node, [found])[1] > 0.9


def test_a_carrier_is_named():
    tone = 0.02 * np.exp(2j * np.pi * 0.15 * np.arange(2048)).astype(np.complex64).view(np.float32)
    calibration = calibrate(start()[0], change=lambda iq: iq + tone.reshape(iq.shape))
    assert "at 38kHz from the centre" in calibration.warnings[0]


def test_a_lasting_source_is_named_and_the_node_calibrates_again_when_it_stops(caplog):
    caplog.set_level(logging.INFO)
    node, manager = start({"sim.snr_db": -3})
    assert calibrate(node, lambda epoch: True).suspect
    manager.maintain(1)
    assert "as if a transmitter was on" in "".join(fault.cause for _, fault in manager.problems(1))
    node.llrs(256, silent=True)
    manager.maintain(2)
    assert not calibrate(node).suspect
    manager.maintain(3)
    assert not dict(manager.problems(3))
    assert occupied(node, [node.llrs(100)])[0] > 0.95


def test_the_effective_m_of_coloured_noise_is_measured():
    def smooth(iq):
        return iq + np.roll(iq, 1, axis=1)

    calibration = calibrate(start({"channels": []})[0], change=smooth)
    # Neighbouring samples correlate by 1/2, so the variance grows by 1 + 2/4.
    assert calibration.nulls[0].dispersion == pytest.approx(1.5, abs=4 * 1.5 * (2 / 1000) ** 0.5)

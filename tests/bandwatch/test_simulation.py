import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from bandwatch.simulation.emitter import Emitter
from bandwatch.simulation.propagation import Geometry
from bandwatch.simulation.streams import cut
from sdr.simulated import SimulatedSource
from sdr.source import to_complex
from tests.support.network import SMALL, STEADY, settings_of

COUNT = 2**18


def heard(*layers, first=0, count=COUNT, silent=False):
    source = SimulatedSource(settings_of(SMALL, *layers))
    return to_complex(source.read(first, count, silent=silent))


def power(samples):
    return np.mean(np.abs(samples) ** 2)


def spectrum_db(samples, bins=256):
    """Over the nominal noise, lowest frequency first: 1 kHz a bin."""
    density = signal.welch(samples, nperseg=bins, return_onesided=False, detrend=False)[1]
    return 10 * np.log10(np.fft.fftshift(density) / 1e-3)


def test_the_source_has_the_papers_covariance():
    samples = cut(Emitter(0, "s", 0, 1, 0.5).frame, 0, COUNT)
    for lag in range(4):
        covariance = np.vdot(samples[: COUNT - lag], samples[lag:]) / COUNT
        assert abs(covariance - 0.5**lag) < 5 * 1.3 / COUNT**0.5


def test_equal_emitters_share_a_frame_and_no_others_do():
    usual = (0, "s", 0.1, 0.25, 0.0)
    frame = Emitter(*usual).frame(3)
    assert Emitter(*usual).frame(3) is frame
    assert not frame.flags.writeable
    for index, other in enumerate((1, "t", 0.2, 0.125, 0.5)):
        changed = Emitter(*usual[:index], other, *usual[index + 1 :])
        assert (changed.frame(3) != frame).any()


def test_samples_do_not_depend_on_how_they_are_read():
    flawed = {"sim.impairments": "all", "sim.off_s": 0.1, "sim.on_s": 0.1, "sim.fading": "fast"}
    assert (heard(flawed)[70_001:200_000] == heard(flawed, first=70_001, count=129_999)).all()


def test_a_node_in_another_process_hears_the_same_source_through_its_own_channel(tmp_path):
    loud = {**SMALL, "sim.snr_db": 50, "sim.off_s": 0}
    script = (
        "import sys; from bandwatch.settings import load_settings;"
        "from sdr.simulated import SimulatedSource;"
        f"settings = load_settings(None, {loud | {'node.id': 'b'}});"
        "sys.stdout.buffer.write(SimulatedSource(settings).read(0, 2048).tobytes())"
    )
    b = np.frombuffer(subprocess.check_output([sys.executable, "-c", script]), np.complex64)

    def likeness(a):
        return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)

    a = heard(loud, {"node.id": "a"}, count=2048)
    assert likeness(a) > 0.99
    assert not np.allclose(a, b, rtol=0.1)
    assert likeness(heard(loud, {"node.id": "a", "sim.seed": 1}, count=2048)) < 0.3


def test_the_snr_is_that_in_the_channel():
    levels_db = spectrum_db(heard(STEADY, {"sim.snr_db": 0, "sim.correlation": 0}))
    assert levels_db[154:182].mean() == pytest.approx(3.01, abs=0.1)
    assert levels_db[:140].mean() == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize(("fading", "varies_within"), [("slow", False), ("fast", True)])
def test_fading_is_rayleigh_by_epoch_or_by_window(fading, varies_within):
    samples = heard(STEADY, {"sim.snr_db": 40, "sim.fading": fading, "channels": []}, count=2**20)
    powers = (np.abs(samples.reshape(-1, 8, 256)) ** 2).mean(axis=2) / 10
    assert powers.mean() == pytest.approx(1, abs=4 / 512**0.5)
    assert (powers < np.log(2)).mean() == pytest.approx(0.5, abs=2 / 512**0.5)
    assert (np.median(powers.std(axis=1) / powers.mean(axis=1)) > 0.3) == varies_within


def test_the_schedule_is_the_truth():
    settings = settings_of(SMALL, STEADY, {"sim.snr_db": 20, "sim.on_s": 0.1, "sim.off_s": 0.2})
    source = SimulatedSource(settings)
    loud = [power(to_complex(source.read(e * 2048, 2048))) > 3e-3 for e in range(100)]
    assert loud == [source.scene.source_on(epoch) for epoch in range(100)]
    assert 20 < sum(loud) < 40


def test_path_gains_average_one_and_fall_with_distance():
    rng, geometry = np.random.default_rng(0), Geometry()
    distances_m = geometry.draw_distances_m(rng, 200_000)
    gains = geometry.draw_gains(rng, distances_m)
    assert gains.mean() == pytest.approx(1, abs=4 * gains.std() / len(gains) ** 0.5)
    slope, intercept = np.polyfit(np.log10(distances_m), 10 * np.log10(gains), 1)
    assert slope == pytest.approx(-40, abs=0.1)
    residuals_db = 10 * np.log10(gains) - intercept - slope * np.log10(distances_m)
    assert residuals_db.std() == pytest.approx(2, abs=0.02)


def swing_db(samples, part):
    return np.ptp([part(spectrum_db(piece)) for piece in np.split(samples, 8)])


SIGNS = {
    "quantization": lambda z: len(np.unique(z.real)) < 256,
    "dc": lambda z: abs(z.mean()) ** 2 > 1e-3,
    "rolloff": lambda z: spectrum_db(z)[:4].mean() < -3,
    "spurs": lambda z: np.delete(spectrum_db(z), [127, 128, 129]).max() > 3,
    "impulses": lambda z: np.abs(z).max() ** 2 > 0.1,
    "gain_drift": lambda z: swing_db(z, np.mean) > 3,
    "tilt_drift": lambda z: swing_db(z, lambda s: s[180:230].mean() - s[26:76].mean()) > 2,
    "neighbour": lambda z: spectrum_db(z)[92:116].mean() > 25,
}


@pytest.mark.parametrize("flaw", [*SIGNS, "none"])
def test_each_impairment_is_switched_alone(flaw):
    quick = {"sim.drift_period_s": 1, "sim.neighbour_period_s": 0.5, "sim.tilt_drift_db": 3}
    samples = heard(quick, {"sim.impairments": flaw}, silent=True)
    if flaw == "none":
        assert not any(sign(samples) for sign in SIGNS.values())
    else:
        assert SIGNS[flaw](samples)


def test_clipping_is_switched_alone():
    loud = {"sim.noise_dbfs": 0}
    assert np.abs(heard(loud).real).max() > 2
    assert np.abs(heard(loud, {"sim.impairments": "clipping"}).real).max() == 1

"""False alarms and sensitivity on real noise, at epochs that a host takes. -s prints figures."""

import numpy as np
import pytest
from scipy import fft

from bandwatch.units import from_db
from fusion_host.intake.requirements import MIN_EPOCH_S
from sdr.source import to_complex
from tests.support.invoke import invoke
from tests.support.real_noise import SPLICED, alarms, sense, show, spliced

RATE_HZ, WIDTH_HZ, WINDOW, CALIBRATE_S = 250_000, 25_000, 256, 1
OFFSETS_HZ = (-90_000, -60_000, -30_000, 30_000, 60_000, 90_000)


def node(epochs, offset_hz):
    """The profile and the LLRs of a node that watches this one channel."""
    settings = {
        "channels": [f"{offset_hz}:{WIDTH_HZ}"],
        "sensing.window": WINDOW,
        "sensing.windows": epochs.shape[1],
        "sensing.calibrate_s": CALIBRATE_S,
    }
    profile, llrs = sense(settings, RATE_HZ, epochs)
    assert profile.epoch_s >= MIN_EPOCH_S
    assert np.isfinite(llrs).all()
    return profile, llrs[:, 0]


def false_alarms(name, windows):
    """[channels, 2]: the alarms and the decisions."""
    epochs = spliced(name).quiet_epochs(WINDOW, windows)
    runs = [node(epochs, offset_hz) for offset_hz in OFFSETS_HZ]
    counts = np.array([alarms(profile, [llrs]) for profile, llrs in runs])
    show(f"{name}, {windows} windows, by channel {counts[:, 0]}", *counts.sum(axis=0))
    return counts


@pytest.mark.slow
def test_false_alarms_at_10_ms_stay_under_twice_the_asked_rate():
    total = sum(false_alarms(name, 10).sum(axis=0) for name in SPLICED)
    low, high = show("all files", *total)
    assert 0.005 < low < high < 0.02


@pytest.mark.slow
def test_false_alarms_at_33_ms_stay_under_three_times_the_asked_rate():
    total = sum(false_alarms(name, 32).sum(axis=0) for name in SPLICED)
    low, high = show("all files", *total)
    assert 0.005 < low < high < 0.031


def test_replay_raises_the_same_alarms(tmp_path):
    epochs, path = spliced("oregon").quiet_epochs(WINDOW, 10), tmp_path / "quiet.cu8"
    epochs.tofile(path)
    flags = ("--window", WINDOW, "--windows", 10, "--calibrate-s", CALIBRATE_S)
    decisions = invoke("replay", path, "--rate", RATE_HZ, f"--channel=60k:{WIDTH_HZ}", *flags)
    profile, llrs = node(epochs, 60_000)
    states = [decision["state"] for decision in decisions]
    assert (states.count("occupied"), len(states)) == alarms(profile, [llrs])


def four_stretches():
    """Four nodes' noise with no sample in common: two halves from each of two dongles."""
    files = [spliced(name).quiet_epochs(WINDOW, 10) for name in ("brennstuhl", "waveman")]
    count = min(map(len, files)) // 2
    return [epochs[start : start + count] for epochs in files for start in (0, count)]


def with_transmitter(epochs, offset_hz, snr_db):
    """Add noise-like power that fills the channel after calibration, the same at every node."""
    samples = to_complex(epochs.reshape(-1, 2))
    size = epochs[0].size // 2
    judged = samples[CALIBRATE_S * RATE_HZ // size * size :]
    inside = np.abs(fft.fftfreq(len(judged), 1 / RATE_HZ) - offset_hz) <= WIDTH_HZ / 2
    noise = np.mean(np.abs(fft.fft(judged)[inside]) ** 2)
    white = np.random.default_rng(abs(offset_hz - 1)).normal(size=(len(judged), 2)) @ [1, 1j]
    judged += fft.ifft(inside * white * (noise * from_db(snr_db) / 2) ** 0.5)
    return samples.view(np.float32).reshape(epochs.shape)


def found(snr_db):
    """The 95% intervals of the share of epochs with an alarm: for one node, and for four."""
    alone, together, stretches = np.zeros(2, int), np.zeros(2, int), four_stretches()
    for offset_hz in OFFSETS_HZ:
        runs = [node(with_transmitter(s, offset_hz, snr_db), offset_hz) for s in stretches]
        profile, llrs = runs[0][0], np.array([llrs for _, llrs in runs])
        alone += alarms(profile, [llrs.ravel()])
        together += alarms(profile, llrs)
    return show(f"{snr_db} dB, one node", *alone), show(f"{snr_db} dB, four nodes", *together)


@pytest.mark.slow
def test_four_nodes_find_what_one_mostly_misses():
    one, four = found(-7)
    assert one[1] < 0.6
    assert four[0] > 0.9


@pytest.mark.slow
def test_detection_grows_with_the_snr_from_the_asked_rate(request):
    snrs_db = (-np.inf, -10, -8, -6, -5) if request.config.getoption("--long") else (-np.inf, -5)
    intervals = np.array([found(snr_db) for snr_db in snrs_db])
    assert (intervals[0, :, 0] < 0.02).all()
    assert (np.diff(intervals, axis=0) >= 0).all()
    assert intervals[-1, 0, 0] > 0.8

"""Recordings that do not start with silence. -s prints the false-alarm figures."""

import itertools

import numpy as np
import pytest

from bandwatch.errors import InputError
from bandwatch_tools.evaluate import evaluate
from bandwatch_tools.replay import replay
from tests.support.air import RATE_HZ, band, carrier, held, noise
from tests.support.command import run
from tests.support.invoke import invoke
from tests.support.needs import RECORDINGS
from tests.support.real_noise import show, spliced

CHANNEL = {"channels": ["40k:32k"]}
SAMPLES = 2 * RATE_HZ
TIME_S = np.arange(SAMPLES) / RATE_HZ


@pytest.fixture
def save(tmp_path):
    def save(samples, name="a"):
        samples.astype(np.complex64).tofile(path := tmp_path / f"{name}_433.92M_256k.cf32")
        return path

    return save


def share(result, state, start_s=0, stop_s=2, channel=None):
    return np.mean(
        [
            d.state == state
            for d in result.decisions
            if start_s <= d.start_s <= stop_s - d.duration_s and channel in (None, d.channel)
        ]
    )


def brought(name):
    if not (path := RECORDINGS.resolve().parent / "inputs" / name).exists():
        pytest.skip(f"needs inputs/{name} beside the recordings")
    return path


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, CHANNEL, CHANNEL | {"sensing.noise": "known"}])
@pytest.mark.parametrize(("snr_db", "stop_s"), [(12, 0.5), (40, 0.5), (20, 1.8)])
@pytest.mark.parametrize("gain", [lambda samples: samples, held], ids=["fixed", "automatic"])
def test_a_recording_may_start_inside_a_transmission(save, settings, snr_db, stop_s, gain):
    rng = np.random.default_rng(0)
    samples = noise(rng, SAMPLES) + band(rng, SAMPLES, snr_db) * (stop_s > TIME_S)
    result = replay(save(gain(samples)), settings)
    assert result.decisions[0].start_s == 0
    assert share(result, "occupied", 0, stop_s) == 1
    assert share(result, "idle", stop_s) > 0.9
    assert min(result.quiet_s["1:a_433.92M_256k.cf32"])[0] >= stop_s


def test_a_transmitter_too_weak_for_one_epoch_is_kept_out_of_the_calibration(save):
    rng = np.random.default_rng(0)
    result = replay(save(noise(rng, SAMPLES) + band(rng, SAMPLES, -5) * (TIME_S < 1)), CHANNEL)
    assert result.quiet_s["1:a_433.92M_256k.cf32"][0][0] > 0.95


@pytest.mark.slow
def test_each_recording_and_each_channel_finds_its_own_quiet(save):
    rng = np.random.default_rng(0)
    early, late = (
        band(rng, SAMPLES, 10) * (TIME_S < 1),
        band(rng, SAMPLES, 25, -60e3) * (TIME_S > 1),
    )
    both = save(noise(rng, SAMPLES) + early + late)
    result = replay(both, {"channels": ["early=40k:32k", "late=-60k:32k"]})
    assert share(result, "occupied", 0, 1, "early") == share(result, "occupied", 1, 2, "late") == 1
    assert min(share(result, "idle", 1, 2, "early"), share(result, "idle", 0, 1, "late")) > 0.9
    paths = [save(noise(rng, SAMPLES) + early[::way], way) for way in (1, -1)]
    first, second = replay(paths, CHANNEL).quiet_s.values()
    assert second[-1][1] < 1 < first[0][0]


def test_the_quiet_parts_can_be_named(save):
    rng = np.random.default_rng(0)
    # A transmitter that fills the capture and is this weak could be a change of gain.
    path = save(noise(rng, SAMPLES) * np.where(TIME_S < 1.2, 1.2, 1))
    result = replay(path, quiet=[(1.2, 1.4), (1.6, None)])
    assert share(result, "occupied", 0, 1.2) == 1
    assert share(result, "idle", 1.2) > 0.9
    printed = invoke("replay", path, "--quiet", "1.2:1.4", "--quiet", "1.6:")
    assert printed == [vars(decision) for decision in result.decisions]


def test_a_calibration_time_keeps_to_the_start(save):
    result = replay(save(noise(np.random.default_rng(0), SAMPLES)), {"sensing.calibrate_s": 0.512})
    assert result.decisions[0].start_s == result.calibration_s == pytest.approx(0.512)


@pytest.mark.parametrize(
    ("quiet", "settings", "message"),
    [
        (["3:4"], {}, "not a span within"),
        (["0:0.5"], {}, "neither constant nor clipped"),
        (["1:1.0001"], {}, "name at least"),
        (["1:2"], {"sensing.noise_power_dbfs": -40}, "drop one"),
    ],
)
def test_a_span_that_cannot_calibrate_is_refused(save, quiet, settings, message):
    with pytest.raises(InputError, match=message):
        replay(save(noise(np.random.default_rng(0), SAMPLES) * (TIME_S > 1)), settings, quiet=quiet)


@pytest.mark.parametrize(
    ("spoil", "settings", "advice"),
    [
        (np.zeros_like, {}, "are constant"),
        (lambda x: np.sign(x.real) + 1j * np.sign(x.imag), {}, "record with less gain"),
        (lambda x: x, {"fusion.min_nodes": 2}, "needs 2 nodes"),
    ],
)
def test_a_run_that_decides_nothing_says_why(save, spoil, settings, advice):
    path = save(spoil(noise(np.random.default_rng(0), RATE_HZ // 4)))
    assert advice in replay(path, settings).undecided["capture"]
    assert advice in evaluate(path, settings, snrs_db=[]).reasons[-1]


def test_the_command_says_why_too(save):
    assert "nothing could be decided" in run("replay", save(np.zeros(RATE_HZ))).stderr
    rng = np.random.default_rng(0)
    assert not replay(save(noise(rng, SAMPLES) + carrier(SAMPLES, 0))).undecided


def test_a_real_recording_that_starts_inside_its_burst():
    decisions = invoke("replay", brought("fsk.complex"), "--rate", "1M")
    assert {d["state"] for d in decisions if d["start_s"] < 0.0175} == {"occupied"}
    rest = [d["state"] for d in decisions if d["start_s"] > 0.0185]
    assert rest.count("idle") > 0.95 * len(rest)


def test_a_real_recording_of_bursts_between_constant_samples():
    result = replay(brought("esaver.complex16s"), {"radio.rate_hz": "1M"})
    runs = [state for state, _ in itertools.groupby(d.state for d in result.decisions)]
    assert runs == ["unknown", "occupied"] * 3 + ["unknown"]
    assert "no noise to calibrate on" in result.warnings[0]


def count_alarms(runs):
    states = [d.state for result in runs for d in result.decisions]
    return states.count("occupied"), len(states)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, CHANNEL], ids=["whole", "guard"])
def test_finding_the_quiet_keeps_the_asked_rate_on_simulated_noise(save, settings):
    rng = np.random.default_rng(1)
    runs = (
        replay(save(noise(rng, 2**17)), settings | {"search.enabled": False}) for _ in range(40)
    )
    low, high = show(f"simulated, {settings}", *count_alarms(runs))
    assert 0.002 < low < 0.01
    assert high < 0.015


@pytest.mark.slow
def test_finding_the_quiet_keeps_the_asked_rate_on_real_noise(tmp_path):
    counts = {}
    for name in ("brennstuhl", "waveman", "oregon"):
        spliced(name).quiet_epochs(256, 10).tofile(path := tmp_path / "quiet_250k.cu8")
        channels = [f"{offset}k:25k" for offset in (-90, -60, -30, 30, 60, 90)]
        counts[name] = count_alarms(replay(path, {"channels": [each]}) for each in channels)
        show(name, *counts[name])
    # The floor of `oregon` changes shape, as a transmitter that stops would change it.
    low, high = show("steady floors", *np.add(counts["brennstuhl"], counts["waveman"]))
    assert low < 0.01 < high < 0.02

"""The promise on real dongles' recordings, through `bandwatch replay`. -s prints the figures."""

import numpy as np
import pytest

from bandwatch.confidence import binomial_interval
from tests.support.invoke import invoke
from tests.support.needs import recordings

RATE_HZ, WIDTH_HZ, EPOCH = 256_000, 32_000, 64 * 8


def quiet_networks():
    """The 12 longest quiet stretches, four to a network, each cut to its network's shortest."""
    found = [(b - a, a, e["file"]) for e in recordings() for a, b in e.get("quiet") or []]
    found.sort(reverse=True)
    for start in range(0, 12, 4):
        count = found[start + 3][0] // (2 * EPOCH) * 2 * EPOCH
        raw = [np.fromfile(f, np.uint8, 2 * count, offset=2 * a) for _, a, f in found[start:][:4]]
        yield (np.array(raw, np.float32) / 127.5 - 1).view(np.complex64)


def trial(folder, change, *flags):
    """The first half of each stretch calibrates. `change` alters the second, which is judged."""
    states, rng = [], np.random.default_rng(0)
    for network in quiet_networks():
        half = network.shape[1] // 2
        for offset_hz in (-66_000, -30_000, 30_000, 66_000):
            inside = np.abs(np.fft.fftfreq(half, 1 / RATE_HZ) - offset_hz) <= WIDTH_HZ / 2
            noise = (np.abs(np.fft.fft(network[:, :half])[:, inside]) ** 2).mean(axis=1)
            source = np.fft.ifft(inside * (rng.normal(size=(half, 2)) @ [1, 1j]) / 2**0.5)
            judged = change(network[:, half:], np.sqrt(noise)[:, None] * source)
            paths = [folder / f"{node}.cf32" for node in range(4)]
            for path, samples in zip(paths, np.hstack([network[:, :half], judged]), strict=True):
                samples.astype(np.complex64).tofile(path)
            decisions = invoke(
                "replay",
                *paths,
                *("--rate", RATE_HZ, f"--channel={offset_hz}:{WIDTH_HZ}", "--window", 64),
                *("--windows", 8, "--calibrate-s", half / RATE_HZ, *flags),
            )
            states += [decision["state"] for decision in decisions]
    assert states.count("unknown") == 0
    hits = states.count("occupied")
    low, high = binomial_interval(hits, len(states))
    print(f"\n{hits} of {len(states)}: {hits / len(states):.2%} ({low:.2%} to {high:.2%})", end="")
    return low, high


@pytest.mark.parametrize("steps_db", [(0, 0, 0, 0), (1, -1, 1, -1)], ids=["steady", "stepped"])
def test_false_alarms_stay_under_2_percent(tmp_path, steps_db):
    # No node's evidence is ever negative, so a step down cannot hide a step up.
    gains = 10 ** (np.array(steps_db)[:, None] / 20)
    _, high = trial(tmp_path, lambda noise, _: noise * gains)
    assert high <= 0.02


@pytest.mark.slow
def test_a_source_5_db_under_the_noise_is_found(tmp_path):
    low, _ = trial(tmp_path, lambda noise, source: noise + source * 10 ** (-5 / 20))
    assert low >= 0.8


def test_every_radio_recording_replays_and_its_bursts_are_found():
    bursts = quiet = alarms = 0
    for entry in recordings():
        if entry["format"].startswith("SigMF"):
            continue  # A logo, not radio.
        rate_hz = entry["sample_rate"] or 1e6
        unnamed = entry["file"].suffix == ".iq"
        flags = ["--format", entry["format"].partition("_")[0]] if unnamed else []
        decisions = invoke("replay", entry["file"], "--rate", rate_hz, *flags)
        firsts = np.array([d["start_s"] for d in decisions]) * rate_hz
        stops = firsts + decisions[0]["duration_s"] * rate_hz
        alarm = np.array([d["state"] == "occupied" for d in decisions])
        for first, stop in entry.get("bursts") or []:
            assert alarm[(stops > first) & (firsts < stop)].mean() > 0.5, entry["path"]
            bursts += 1
        for first, stop in entry.get("quiet") or []:
            inside = alarm[(firsts >= first) & (stops <= stop)]
            quiet, alarms = quiet + len(inside), alarms + inside.sum()
    print(f"\n{bursts} bursts found; {alarms} false alarms in {quiet} quiet epochs", end="")
    assert bursts > 0

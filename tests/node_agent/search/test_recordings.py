"""Real transmissions, with the settings that replay picks. The labels are model-labelled."""

import numpy as np
import pytest

from tests.support import needs
from tests.support.real_noise import SPLICED, spliced
from tests.support.searching import matching, replayed

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", SPLICED)
def test_every_labelled_transmission_of_6_db_is_one_emission(name):
    recording = spliced(name)
    found = replayed(recording.iq())
    clear = [each for each in recording.emissions if each["peak_db"] >= 6]
    for label in clear:
        start_s, stop_s = label["start"] / recording.rate_hz, label["stop"] / recording.rate_hz
        (match,) = matching(found, start_s, stop_s - start_s, label["offset_hz"], 0)
        assert match.snr_db == pytest.approx(label["peak_db"], abs=4)
    if name == "brennstuhl":
        # The other is its spur.
        assert sorted(each.standing for each in found) == [False, True]


def dongle_recordings():
    for entry in needs.recordings():
        if entry["format"] == "cu8" and entry["bursts"]:
            values = np.fromfile(entry["file"], np.uint8)
            yield entry, values[: len(values) // 2 * 2].reshape(-1, 2)


@pytest.mark.timeout(900)
def test_strong_bursts_are_one_emission_each_and_quiet_stretches_hold_few(request):
    recordings = list(dongle_recordings())[:: 1 if request.config.getoption("--long") else 5]
    counts, stray, quiet_s = [], 0, 0
    for entry, iq in recordings:
        found = [each for each in replayed(iq, entry["sample_rate"]) if not each.standing]
        times = np.array([(e.start_s, e.start_s + e.duration_s) for e in found]).reshape(-1, 2)
        first, last = times.T * entry["sample_rate"]
        counts += [np.sum((first < stop) & (last > start)) for start, stop in entry["bursts"]]
        for start, stop in entry["quiet"]:
            stray += np.sum((first >= start) & (last <= stop))
            quiet_s += (stop - start) / entry["sample_rate"]
    print(f"\n{counts.count(1)} of {len(counts)} bursts are one emission, {counts.count(0)} none")
    print(
        f"{stray} emissions in {quiet_s:.1f} s of quiet stretches of {len(recordings)} recordings"
    )
    assert min(counts) >= 1
    assert counts.count(1) >= 0.8 * len(counts)
    assert stray <= len(recordings) / 4

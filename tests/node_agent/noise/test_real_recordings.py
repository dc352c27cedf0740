"""Real dongles' recordings through `bandwatch replay`, with its defaults. -s prints the figures."""

import numpy as np
import pytest

from tests.support.invoke import invoke
from tests.support.needs import recordings


@pytest.mark.slow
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

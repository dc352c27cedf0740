"""The IQ that a node saves around its emissions."""

import json
import shutil
from datetime import datetime

import numpy as np
import pytest

from bandwatch.visits import Visits
from node_agent.clips.saver import ClipSaver
from node_agent.sensing.sensor import Sensor
from sdr.recordings import open_recording
from sdr.source import Tuning
from tests.support.air import CENTRE_HZ, RATE_HZ
from tests.support.bursts import with_bursts
from tests.support.network import settings_of

TUNING, FIRST = Tuning("test", RATE_HZ, CENTRE_HZ), 3_600_000_000


def hear(folder, samples, limit_mb=100, first=FIRST, visits=None):
    """The saver's problem afterwards, and its folder."""
    sensing = {"sensing.window": 256, "sensing.windows": 500, "sensing.calibrate_s": 1}
    saving = {"search.enabled": True, "search.save_iq_mb": limit_mb}
    settings = settings_of(sensing, saving, {"node.state_dir": str(folder), "node.id": "a"})
    sensor = Sensor(settings, TUNING)
    with ClipSaver(settings) as saver:
        for epoch, iq in enumerate(samples.view(np.float32).reshape(-1, 500, 256, 2), first):
            (report,) = sensor.measure(epoch, iq)
            profile = report.sensing.model_copy(update={"visits": visits})
            saver.add(iq, [report.model_copy(update={"sensing": profile})], TUNING)
    return saver.problem(), folder / "node-a/iq"


def clips(folder):
    """Each clip's start in Unix time, its samples and its annotation."""
    for path in sorted(folder.glob("2*.sigmf-meta")):
        document, recording = json.loads(path.read_text()), open_recording(path)
        start_s = datetime.fromisoformat(document["captures"][0]["core:datetime"]).timestamp()
        samples = recording.read(0, recording.samples).view(np.complex64)[:, 0]
        yield start_s, samples, *document["annotations"]


def test_each_emission_is_saved_once_with_the_very_samples_around_it(tmp_path):
    bursts = [(1.48, 0.05, 40e3, 20), (2.2, 3.0, -60e3, 20), (5.9, 0.05, 80e3, 20)]
    samples = with_bursts(6, bursts)
    problem, folder = hear(tmp_path, samples)
    assert problem is None
    for (start_s, saved, note), (at_s, length_s, offset_hz, _) in zip(
        clips(folder), bursts, strict=True
    ):
        first = round((start_s - FIRST / 2) * RATE_HZ)
        assert np.array_equal(saved, samples[first : first + len(saved)])
        assert first / RATE_HZ == pytest.approx(at_s - 0.05, abs=0.005)
        assert note["core:sample_start"] / RATE_HZ == pytest.approx(0.05, abs=0.001)
        long = length_s > 2
        assert len(saved) / RATE_HZ == pytest.approx(2.35 if long else 0.15, abs=0.01)
        assert note["core:freq_lower_edge"] < CENTRE_HZ + offset_hz < note["core:freq_upper_edge"]


def test_a_hopping_node_saves_one_visit_at_its_true_time(tmp_path):
    visits = Visits(schedule="a", slot_s=1, cycle=10, slots=(0,))
    samples = with_bursts(3, [(1.2, 1.0, 40e3, 20)])
    ((start_s, saved, _),) = clips(hear(tmp_path, samples, first=180_000_000, visits=visits)[1])
    assert (start_s - 1.8e9, len(saved) / RATE_HZ) == pytest.approx((20.65, 0.35), abs=0.005)


def test_the_oldest_make_room_across_restarts_and_other_files_stay(tmp_path):
    samples = with_bursts(3, [(1.1, 0.05, 40e3, 20), (2.1, 0.05, 40e3, 20)])
    _, folder = hear(tmp_path, samples, limit_mb=1)
    (folder / "mine.sigmf-data").write_bytes(bytes(2_000_000))
    hear(tmp_path, samples, limit_mb=1, first=FIRST + 20)
    assert [round(start_s - FIRST / 2) for start_s, *_ in clips(folder)] == [2, 11, 12]
    assert sum(path.stat().st_size for path in folder.glob("2*")) < 1e6
    assert (folder / "mine.sigmf-data").exists()


@pytest.mark.parametrize("trouble", ["limit", "full", "no folder"])
def test_what_cannot_be_saved_is_told_and_sensing_goes_on(tmp_path, monkeypatch, trouble):
    if trouble == "full":
        usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    if trouble == "no folder":
        (tmp_path / "node-a").touch()
    samples = with_bursts(2, [(1.1, 0.05, 40e3, 20)])
    problem, folder = hear(tmp_path, samples, 0.1 if trouble == "limit" else 100)
    fix = {"limit": "raise --save-iq-mb", "full": "free some space", "no folder": "check the node"}
    assert problem.fix.startswith(fix[trouble]) and not list(clips(folder))

import json

import numpy as np
import pytest

from bandwatch.errors import InputError, StorageError
from sdr.recordings import metadata, open_recording
from sdr.recordings.annotations import AnnotationWriter
from tests.sdr.recordings.making import (
    archive,
    document,
    pair,
    samples,
    save,
    streamed,
    validated,
    wav,
)

EPOCH_S = 100 / 250e3
OWN = {"core:sample_start": 150, "core:comment": "Türklingel", "mine:score": [1, 2]}


def annotate(recording, path, epochs=(1, 2)):
    with AnnotationWriter(recording, path) as writer:
        for epoch in epochs:
            writer.add(epoch * EPOCH_S, EPOCH_S, "door", 30e3, 20e3)
    return writer.path


def spans(path):
    keys = ("core:label", "core:sample_start", "core:sample_count")
    return [tuple(map(a.get, keys)) for a in json.loads(path.read_text())["annotations"]]


def test_consecutive_epochs_of_a_channel_merge(tmp_path):
    path = pair(tmp_path, samples())
    writer = AnnotationWriter(open_recording(path), path)
    for epoch, name in [(0, "a"), (1, "a"), (1, "b"), (2, "a"), (2, "b"), (4, "a"), (9.5, "b")]:
        writer.add(epoch * EPOCH_S, EPOCH_S, name, -30e3, 20e3)
    writer.close()
    assert spans(path) == [("a", 0, 300), ("b", 100, 200), ("a", 400, 100), ("b", 950, 50)]
    first = validated(path).get_annotations()[0]
    assert (first["core:freq_lower_edge"], first["core:freq_upper_edge"]) == (433.88e6, 433.9e6)


@pytest.mark.filterwarnings("ignore:Found undeclared")
@pytest.mark.parametrize("target", ["take", "copy", "elsewhere/copy.sigmf-meta"])
def test_the_users_metadata_is_kept_and_a_second_run_adds_nothing(tmp_path, target):
    before = {**document(author="Zoë", offset=0), "annotations": [OWN]}
    recording = open_recording(pair(tmp_path, samples(), before))
    for _ in range(2):
        path = annotate(recording, tmp_path / target)
    validated(path)
    after = json.loads(path.read_text())
    assert before["global"].items() <= after["global"].items()
    assert after["captures"] == before["captures"]
    assert spans(path)[0] == ("door", 100, 200) and after["annotations"][1:] == [OWN]
    assert (json.loads(recording.path.read_text()) == before) == (target != "take")


def test_an_edit_made_meanwhile_the_mode_and_a_link_are_kept(tmp_path):
    path = pair(tmp_path, samples())
    real = path.rename(tmp_path / "real.json")
    path.symlink_to(real)
    real.chmod(0o600)
    with AnnotationWriter(open_recording(path), path) as writer:
        writer.add(0, EPOCH_S, "door", 0, 1e3)
        real.write_text(json.dumps({**document(), "annotations": [OWN]}))
    assert json.loads(real.read_text())["annotations"][1] == OWN
    assert path.is_symlink() and real.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("g_433.92M_250k.cs16", samples("<i2").tobytes() + b"\1"),
        ("g_433.92M.wav", wav(samples("<i2"), after=bytes(6))),
    ],
    ids=["raw", "wav"],
)
def test_metadata_beside_another_format_makes_it_a_sigmf_recording(tmp_path, name, data):
    recording = open_recording(save(tmp_path / name, data), rate_hz=250e3)
    path = annotate(recording, tmp_path / "found")
    theirs = validated(path).read_samples()
    np.testing.assert_allclose(theirs.imag * 2**15, samples("<i2")[:, 1], atol=0.01)
    again = open_recording(path)
    assert (again.tuning.rate_hz, again.tuning.centre_hz) == (250e3, 433.92e6)
    np.testing.assert_array_equal(streamed(again), samples("<i2"))


def test_without_a_centre_the_edges_are_offsets(tmp_path):
    path = annotate(open_recording(save(tmp_path / "x_250k.cu8", samples())), tmp_path / "a/b")
    assert validated(path).get_annotations()[0]["core:freq_lower_edge"] == 20e3


def test_indexes_count_from_the_metadatas_offset(tmp_path):
    path = pair(tmp_path, samples(), document(captures=[{"sample_start": 5000}], offset=5000))
    assert spans(annotate(open_recording(path), path)) == [("door", 5100, 200)]


def test_an_archive_is_annotated_beside_itself(tmp_path):
    recording = open_recording(archive(tmp_path, samples(), "gz"))
    assert len(validated(annotate(recording, tmp_path / "found")).get_annotations()) == 1
    with pytest.raises(InputError, match="inside the archive"):
        AnnotationWriter(recording, recording.path)


def test_annotating_beside_an_archive_leaves_it_openable_by_its_stem(tmp_path):
    annotate(open_recording(archive(tmp_path, samples(), None)), tmp_path / "packed")
    assert open_recording(tmp_path / "packed").samples == 1000


def test_a_file_that_is_not_this_recordings_is_left_alone(tmp_path):
    one, other = (open_recording(save(tmp_path / f"{n}_250k.cu8", samples())) for n in "ab")
    for path in (
        pair(tmp_path, samples()),
        annotate(other, tmp_path / "near"),
        annotate(other, tmp_path / "far/away"),
        save(tmp_path / "notes.sigmf-meta", b"not JSON"),
    ):
        before = path.read_bytes()
        with pytest.raises(InputError):
            AnnotationWriter(one, path)
        assert path.read_bytes() == before


def test_faults_are_raised_before_the_work(tmp_path):
    path = pair(tmp_path, samples())
    with pytest.raises(StorageError, match="choose another place"):
        AnnotationWriter(open_recording(path), path / "below")
    pair(tmp_path, samples(), document(author=7))
    with pytest.raises(InputError, match="core:author"):
        AnnotationWriter(open_recording(path), path)


def test_annotations_stop_short_of_what_could_not_be_read_again(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(metadata, "MAX_METADATA_BYTES", 2000)
    path = pair(tmp_path, samples(count=10_000))
    annotate(open_recording(path), path, range(0, 100, 2))
    assert 0 < len(spans(path)) < 50 and caplog.text.count("left out") == 1
    assert open_recording(path).samples == 10_000

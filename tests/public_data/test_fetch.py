"""The fetcher, against a git repository on this machine."""

import hashlib
import json
import shutil
import subprocess

import pytest

from tests.public_data.fetch import fetch
from tests.support.needs import tool

ORIGINALS = {"iq/a b.cu8": b"0123456789", "iq/c.cu8": b"abcdefghij", "unwanted": b"large"}


def git(folder, *args):
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost")
    return subprocess.check_output([tool("git"), "-C", folder, *identity, *args], text=True).strip()


@pytest.fixture
def files(tmp_path):
    """Two files of a commit that is no longer the newest."""
    upstream = tmp_path / "server/owner/data"
    (upstream / "iq").mkdir(parents=True)
    git(upstream, "init", "--quiet")
    git(upstream, "config", "uploadpack.allowFilter", "true")
    for ending in (b"", b"later"):
        for name, data in ORIGINALS.items():
            (upstream / name).write_bytes(ending + data)
        git(upstream, "add", ".")
        git(upstream, "commit", "--no-gpg-sign", "-m", "Add")
    commit = git(upstream, "rev-parse", "HEAD~")
    repository = {"name": "owner/data", "commit": commit, "licence": "MIT", "credit": "owner"}

    def file(name, origin, data, **facts):
        facts["sha256"] = hashlib.sha256(data).hexdigest()
        return {"name": name, "origin": origin, "repository": repository, **facts}

    pieces = [["c.cu8", 1, 3], ["a b.cu8", 4, 5]]
    return [
        file("recordings/x/a.cu8", "iq/a b.cu8", b"0123456789", format="cu8", quiet=[[0, 2]]),
        file("spliced/s.cu8", "iq", b"cdef89", recipe="splice", pieces=pieces, emissions=[]),
    ]


@pytest.fixture
def run(files, tmp_path):
    return lambda: fetch(files, tmp_path / "out/iq", (tmp_path / "server").as_uri())


def state(folder):
    return {path: path.stat().st_mtime_ns for path in [folder, *folder.rglob("*")]}


@pytest.mark.parametrize("digits", [40, 7])
def test_it_fetches_the_commit_and_then_leaves_the_folder_alone(files, run, tmp_path, digits):
    files[0]["repository"]["commit"] = files[0]["repository"]["commit"][:digits]
    assert run() == []
    out = tmp_path / "out"
    assert sorted(path.name for path in out.iterdir()) == ["iq", "spliced"]
    assert (out / "spliced/s.cu8").read_bytes() == b"cdef89"
    (entry,) = json.loads((out / "iq/manifest.json").read_text())
    assert ((out / "iq" / entry["path"]).read_bytes(), entry["quiet"]) == (b"0123456789", [[0, 2]])
    before = state(out)
    shutil.rmtree(tmp_path / "server")
    assert run() == []
    assert state(out) == before


def test_a_wrong_checksum_is_refused_and_the_next_run_resumes(files, run, tmp_path):
    right, files[0]["sha256"] = files[0]["sha256"], "0" * 64
    (fault,) = run()
    assert f"iq/a b.cu8 in owner/data, has the checksum {right}, not 000" in fault
    assert not (tmp_path / "out/iq").exists() and (tmp_path / "out/spliced/s.cu8").exists()
    (clone,) = (tmp_path / "out/.bandwatch-clones").iterdir()
    kinds = git(clone, "cat-file", "--batch-all-objects", "--batch-check=%(objecttype)").split()
    assert (kinds.count("commit"), kinds.count("blob")) == (1, 2)
    shutil.rmtree(tmp_path / "server")
    files[0]["sha256"] = right
    assert run() == []


def test_a_changed_file_and_a_read_only_folder_are_named_and_kept(run, tmp_path):
    (tmp_path / "out/iq/x").mkdir(parents=True)
    (tmp_path / "out/iq/x/a.cu8").write_bytes(b"mine")
    (tmp_path / "out/spliced").mkdir(mode=0o555)
    before = state(tmp_path / "out")
    changed, read_only = run()
    assert "a.cu8 has the wrong checksum; delete it" in changed
    assert "spliced is incomplete and read-only" in read_only
    assert state(tmp_path / "out") == before


def test_a_repository_out_of_reach_is_named_once_and_tried_again(run, tmp_path):
    (tmp_path / "server").rename(tmp_path / "away")
    (fault,) = run()
    assert "cannot fetch from" in fault and "owner/data" in fault
    (tmp_path / "away").rename(tmp_path / "server")
    assert run() == []


def test_a_labelled_recording_is_listed_once_and_comes_with_its_metadata(files, run, tmp_path):
    data = files[0] | {"name": "air/a.sigmf-data", "labels": [[0, 1, -5, 10]]}
    files[:] = data, files[0] | {"name": "air/a.sigmf-meta"}
    assert run() == []
    (entry,) = json.loads((tmp_path / "out/air/manifest.json").read_text())
    assert entry["labels"] == [{"start_s": 0, "duration_s": 1, "offset_hz": -5, "width_hz": 10}]
    assert (tmp_path / "out/air/a.sigmf-meta").exists()

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bandwatch.detection import _cache, _null, threshold


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BANDWATCH_CACHE_DIR", str(tmp_path / "cache"))
    # Each call then acts as a new process does.
    monkeypatch.setattr(_null, "_null", _null._null.__wrapped__)
    return tmp_path / "cache"


def level(m=7, windows=3, fading="slow"):
    return threshold(1e-3, 5, m, windows, fading)


def test_a_restart_reads_the_cache_and_gets_the_same_threshold(folder, monkeypatch):
    first = level()
    monkeypatch.setattr(_null, "simulate", None)
    assert level() == level(m=7.0) == first


def test_each_setting_and_version_has_its_own_entry(folder, monkeypatch):
    levels = {level(), level(m=7.001), level(windows=1), level(windows=1, fading="fast")}
    monkeypatch.setattr(_cache, "_VERSION", _cache._VERSION + 1)
    level()
    assert (len(levels), len(list(folder.iterdir()))) == (4, 5)


@pytest.mark.parametrize(
    "damage",
    [
        lambda good: b"",
        lambda good: good[: len(good) // 2],
        lambda good: re.sub(rb"0\.\d", b"0.9", good, count=2),
        lambda good: good.replace(b"[0.", b"[0.1"),
        lambda good: bytes(range(256)) * 1000,
        lambda good: b"[" * 8000,
        lambda good: b"[1, 2]",
        lambda good: b'{"tails": {"a": null}}',
        lambda good: b'{"tails": [1' + b"0" * 400 + b"]}",
    ],
)
def test_a_damaged_entry_is_replaced(folder, damage):
    first = level()
    [path] = folder.iterdir()
    good = path.read_bytes()
    path.write_bytes(damage(good))
    assert level() == first
    assert path.read_bytes() == good


def test_an_entry_made_for_other_settings_is_not_used(folder):
    first = level()
    [path] = folder.iterdir()
    level(m=2)
    [other] = set(folder.iterdir()) - {path}
    other.replace(path)
    assert level() == first


@pytest.mark.parametrize("make", [Path.mkdir, os.mkfifo])
def test_something_else_under_the_entrys_name_does_no_harm(folder, make):
    first = level()
    [path] = folder.iterdir()
    path.unlink()
    make(path)
    assert level() == first
    assert list(folder.iterdir()) == [path]


def test_a_folder_that_cannot_be_written_does_no_harm(folder, monkeypatch):
    first = level()
    # Permissions do not stop root, but a file in the folder's place does.
    [path] = folder.iterdir()
    monkeypatch.setenv("BANDWATCH_CACHE_DIR", str(path))
    assert level() == first


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is set by XDG on Linux only")
def test_the_default_is_the_users_cache(folder, monkeypatch):
    monkeypatch.delenv("BANDWATCH_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    level()
    assert len(list((folder / "bandwatch").iterdir())) == 1


def test_processes_and_threads_that_start_together_agree(folder):
    code = "from bandwatch.detection import threshold; print(threshold(1e-3, 5, 7, 3))"

    def in_a_process():
        return float(subprocess.check_output([sys.executable, "-c", code]))

    with ThreadPoolExecutor(6) as pool:
        levels = list(pool.map(lambda job: job(), [in_a_process] * 2 + [level] * 4))
    assert set(levels) == {level()}
    [path] = folder.iterdir()
    assert _cache.load(path.name) is not None

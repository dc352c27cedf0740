"""Which path is in use, and how the node says so."""

import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest

from bandwatch.errors import BandwatchError
from node_agent.core import build, library, samples
from node_agent.doctor.core import check_core
from tests.node_agent.core.inputs import assert_alike, noise
from tests.support.command import run


@pytest.fixture
def home(built, tmp_path, monkeypatch):
    """A built copy of the core, in place of the installed one."""
    folder = shutil.copytree(build.HOME, tmp_path / "core")
    if not build.is_built(folder):
        shutil.copytree(built(), folder, dirs_exist_ok=True)
    monkeypatch.setattr(build, "HOME", folder)
    monkeypatch.delenv(library.SWITCH_VARIABLE, raising=False)
    library.core_or_fault.cache_clear()
    yield folder
    library.core_or_fault.cache_clear()


def expect_numpy(cause, fix):
    finding = check_core()
    assert library.in_use() is None
    assert finding.status == "warn" and cause in finding.detail and fix in finding.fix


def test_the_doctor_and_the_version_name_the_path(home, monkeypatch):
    assert check_core().status == "ok"
    assert check_core().detail.startswith("compiled core (")
    monkeypatch.setenv(library.SWITCH_VARIABLE, "1")
    library.core_or_fault.cache_clear()
    expect_numpy("BANDWATCH_NO_CORE is set", "unset")
    first, second = run("--version").stdout.splitlines()
    assert first.startswith("bandwatch, version ")
    assert second == "NumPy path, because BANDWATCH_NO_CORE is set"


def test_a_binary_of_older_c_is_not_used(home):
    with (home / "core.h").open("a") as file:
        file.write("/* newer */\n")
    expect_numpy("built for another version or machine", "-m node_agent.core")


def test_a_binary_of_another_machine_is_not_used(home, monkeypatch):
    monkeypatch.setattr(build, "this_machine", lambda: "riscv64")
    expect_numpy("built for another version or machine", "-m node_agent.core")


def test_a_damaged_binary_is_not_used(home):
    build.binaries(home)[build.BASELINE].write_bytes(b"")
    expect_numpy("does not load", "delete")


def test_without_fftw_numpy_is_used(home, monkeypatch):
    monkeypatch.setattr(library, "fftw_paths", lambda: ["libfftw3f-absent.so", "libm.so.6"])
    expect_numpy("finds no FFTW", "libfftw3-single3")


def test_the_fftw_that_pip_installs_is_enough(home, monkeypatch):
    if not (shipped := library.fftw_paths()[1:]):
        pytest.importorskip("pyfftw")
    monkeypatch.setattr(library, "fftw_paths", lambda: shipped)
    iq, power = noise("float32", 3, 100), np.empty((3, 100), np.float32)
    samples.spectra(library.in_use(), iq, 0j, np.ones(100), power)
    assert_alike(power, np.abs(np.fft.fft(iq.view(np.complex64)[..., 0])) ** 2)


def test_threads_may_share_the_core(home):
    core, results = library.in_use(), {}

    def work(name):
        for size in range(500, 520):
            power = results[name, size] = np.empty((50, size), np.float32)
            samples.spectra(core, noise("uint8", 50, size), 0j, np.ones(size), power)

    threads = [threading.Thread(target=work, args=(name,)) for name in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(results) == 60
    assert all(np.array_equal(power, results[0, size]) for (_, size), power in results.items())


@pytest.mark.parametrize("compiler", ["false", "no-such-compiler", "'unclosed"])
def test_a_failed_build_names_its_fix_and_leaves_nothing(tmp_path, monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    with pytest.raises(build.BuildError, match="CC"):
        build.build(tmp_path)
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(BandwatchError, match="not built"):
        library.load(tmp_path)


@pytest.mark.slow
def test_the_command_builds_in_place_once_and_removes_older_binaries(tmp_path, built):
    home = tmp_path / "node_agent/core"
    shutil.copytree(build.HOME, home, ignore=shutil.ignore_patterns("*.so"))
    (home.parent / "__init__.py").touch()
    (home / "core-older.so").touch()

    def command(*flags, compiler="gcc -Werror"):
        line = ["env", f"CC={compiler}", "CFLAGS=-O0", sys.executable, "-m", "node_agent.core"]
        return subprocess.run([*line, *flags], cwd=tmp_path, capture_output=True, text=True)

    assert command("--check").returncode == 1
    failed = command(compiler="false")
    assert failed.returncode == 1 and failed.stderr.startswith("error: false failed; install")
    assert command().stdout.startswith("built")
    assert set(home.glob("*.so")) == set(build.binaries(home).values())
    assert command("--check").returncode == command(compiler="false").returncode == 0

"""Installed outside the checkout. The dependencies are borrowed, to spare a download."""

import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.deploy.machine import Machine
from tests.support.command import json_lines
from tests.support.needs import ROOT, tool

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


@pytest.fixture(autouse=True)
def _quick_builds(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")
    monkeypatch.delenv("BANDWATCH_NO_CORE", raising=False)


def call(*args, cwd):
    result = subprocess.run(list(map(str, args)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def wheel(folder):
    call(*PIP, "wheel", *OFFLINE, ROOT, cwd=folder)
    return next(folder.glob("bandwatch-*.whl"))


def git_url(folder):
    git = (tool("git"), "-c", "user.name=test", "-c", "user.email=test@localhost")
    shutil.copytree(ROOT, folder / "repo", ignore=shutil.ignore_patterns(".*", "__pycache__"))
    for step in (("init",), ("add", "."), ("commit", "--no-gpg-sign", "-m", "Copy")):
        call(*git, *step, cwd=folder / "repo")
    return f"git+{(folder / 'repo').as_uri()}"


def install(origin, tmp_path):
    """Returns the installed command."""
    tmp_path.mkdir(exist_ok=True)
    call(*PIP, "install", *OFFLINE, "--target", tmp_path / "target", origin, cwd=tmp_path)
    venv.create(tmp_path / "env")
    site = Path(sysconfig.get_path("purelib", vars={"base": tmp_path / "env"}))
    # A path in a .pth file has its own .pth files ignored, and so the editable checkout too.
    (site / "paths.pth").write_text(f"{tmp_path / 'target'}\n{sysconfig.get_path('purelib')}\n")
    python = tmp_path / "env" / "bin" / "python"
    assert str(ROOT) not in call(python, "-Ic", "import sys; print(sys.path)", cwd="/").split("'")
    return python, "-I", tmp_path / "target" / "bin" / "bandwatch"


@pytest.mark.parametrize("origin", [wheel, git_url])
@pytest.mark.slow
def test_the_demo_and_replay_work(tmp_path, record, origin):
    command = install(origin(tmp_path), tmp_path)
    assert "\ncompiled core" in call(*command, "--version", cwd="/")
    for args in (("demo", "--seconds", 1, "--nodes", 2), ("replay", record())):
        decisions = json_lines(call(*command, *args, "--json", cwd="/"))
        assert {"occupied", "idle"} & {decision["state"] for decision in decisions}


@pytest.mark.slow
def test_without_a_compiler_it_installs_and_decides_on_numpy(tmp_path, record, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    built = wheel(tmp_path)
    assert built.name.endswith("-any.whl")
    command = install(built, tmp_path)
    assert "NumPy path, because the core is not built" in call(*command, "--version", cwd="/")
    decisions = json_lines(call(*command, "replay", record(), "--json", cwd="/"))
    assert {"occupied", "idle"} & {decision["state"] for decision in decisions}


def contents(path, without=("/RECORD", "/WHEEL")):
    with zipfile.ZipFile(path) as file:
        return {name: file.read(name) for name in file.namelist() if not name.endswith(without)}


@pytest.mark.slow
def test_a_wheel_writes_a_folder_that_installs_the_same_program(tmp_path):
    built, kit = wheel(tmp_path), tmp_path / "my kit"
    call(*install(built, tmp_path / "laptop"), "deploy", kit, cwd="/")
    (packed,) = kit.glob("*-any.whl")
    assert any(name.endswith(".so") for name in contents(built))
    assert contents(packed) == contents(built, without=("/RECORD", "/WHEEL", ".so"))
    pi = Machine(tmp_path / "pi", kit)
    pi.run("install.sh", "hub")
    assert f"pip install --no-cache-dir {packed}[web]" in pi.actions
    # That pip is a stand-in, so give the real one the same file.
    command = install(packed, tmp_path / "hub")
    call(*command[:2], "-m", "node_agent.core", cwd="/")
    assert "\ncompiled core" in call(*command, "--version", cwd="/")
    call(*command, "deploy", tmp_path / "again", cwd="/")
    assert (tmp_path / "again" / packed.name).read_bytes() == packed.read_bytes()

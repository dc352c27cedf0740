"""Each test that asks for `core` or `both` runs on every build in `BUILDS`."""

import contextlib
import platform
import subprocess
from functools import cache
from pathlib import Path

import pytest

from node_agent.core import build, library
from tests.node_agent.core.remote import RemoteCore
from tests.support.needs import tool

SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
ARM_ROOT = Path("/usr/aarch64-linux-gnu")
ON_X86 = platform.machine() == "x86_64"
BUILDS = [
    "native",
    *[pytest.param(name, marks=pytest.mark.slow) for name in ("sanitized", "clang")],
    *[pytest.param(name, marks=pytest.mark.slow) for name in ("aarch64", "core2duo") if ON_X86],
]


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """Compiles the core and runner.c, with warnings as errors, and returns their folder."""

    @cache
    def compiled(compiler="gcc", machine=None, flags=()):
        folder, runner = tmp_path_factory.mktemp("core"), Path(__file__).with_name("runner.c")
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("CC", compiler)
            build.build(folder, machine, ("-Werror", *flags))
        subprocess.run([compiler, *flags, runner, "-ldl", "-o", folder / "runner"], check=True)
        return folder

    tool("gcc")
    return compiled


@pytest.fixture(scope="session", params=BUILDS)
def core(request, built):
    machine, emulator = None, []
    if request.param == "native":
        yield library.load(build.HOME if build.is_built(build.HOME) else built())
        return
    if request.param == "sanitized":
        folder = built(flags=(*SANITIZERS, "-O1"))
    elif request.param == "clang":
        folder = built(tool("clang"))
    elif request.param == "aarch64":
        # The CPU of a Pi Zero 2 W.
        machine, emulator = "aarch64", [tool("qemu-aarch64", "qemu-user"), "-cpu", "cortex-a53"]
        emulator += ["-L", ARM_ROOT]
        if not (ARM_ROOT / "lib/libfftw3f.so.3").exists():
            pytest.skip("needs FFTW for arm64: sudo .ci/install-arm64-fftw")
        folder = built(tool("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu"), machine)
    else:
        # It has no AVX and no SSE4, so this shows that only the baseline build is run.
        folder, emulator = built(), [tool("qemu-x86_64", "qemu-user"), "-cpu", "Conroe"]
    with contextlib.ExitStack() as stack:

        def start(path, variant):
            remote = RemoteCore([*emulator, folder / "runner"], path, variant)
            return stack.enter_context(contextlib.closing(remote))

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(library, "Core", start)
            if machine:
                patch.setattr(build, "this_machine", lambda: machine)
            loaded = library.load(folder)
        assert not emulator or loaded.variant == build.BASELINE
        yield loaded


@pytest.fixture
def both(core, monkeypatch):
    """Runs some work in the core and then in NumPy, and returns the two results."""
    calls = []
    monkeypatch.setattr(core, "run", lambda *a, run=core.run: calls.append(a[0]) or run(*a))

    def results(work):
        monkeypatch.setattr(library, "in_use", lambda: core)
        calls.clear()
        compiled = work()
        assert calls, "the core was not used"
        monkeypatch.setattr(library, "in_use", lambda: None)
        calls.clear()
        reference = work()
        assert not calls
        return compiled, reference

    return results

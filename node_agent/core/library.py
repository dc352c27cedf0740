"""Finds the core and an FFTW for it, or says why the node runs on NumPy."""

import ctypes
import importlib.util
import os
import shlex
import sys
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bandwatch.errors import BandwatchError, Fault
from node_agent.core import build
from node_agent.core.prototypes import argument_types

SWITCH_VARIABLE = "BANDWATCH_NO_CORE"
_SYSTEM_FFTW = "libfftw3f.so.3"
_lock = threading.Lock()


class Core:
    """One loaded build. Its functions release the GIL, and check types but not sizes."""

    def __init__(self, path: Path, variant: str) -> None:
        self.variant = variant
        self.fftw = ""
        """FFTW's version and the vector units that it was built for, once it is open."""
        self._plans: dict[int, int] = {}
        self._functions: dict[str, tuple[Any, int]] = {}
        library = ctypes.CDLL(str(path))
        for name, types in argument_types(build.HOME).items():
            function = library[f"core_{name}"]
            function.argtypes, function.restype = types, ctypes.c_ssize_t
            self._functions[name] = function, len(types)

    def call(self, name: str, *arguments: Any) -> int:
        """Call core_NAME. prototypes.py says what may be passed for each C type."""
        function, count = self._functions[name]
        # ctypes would let extra arguments through.
        if len(arguments) != count:
            raise TypeError(f"core_{name} takes {count} arguments, not {len(arguments)}")
        try:
            return function(*arguments)
        except ctypes.ArgumentError as error:
            raise TypeError(f"core_{name}, {error}") from None

    def run(self, name: str, *arguments: Any) -> int:
        """The same for a pass, whose result is negative if it found no memory to work in."""
        if (result := self.call(name, *arguments)) < 0:
            raise MemoryError
        return result

    def open_fftw(self, path: str) -> bool:
        name, version = np.frombuffer(os.fsencode(path) + b"\0", np.uint8), np.zeros(64, np.uint8)
        if self.call("open_fftw", name, version, len(version)):
            self.fftw = version.tobytes().rstrip(b"\0").decode().removeprefix("fftw-")
        return bool(self.fftw)

    def plan(self, size: int) -> int:
        """FFTW's plan for windows of this size. Only one thread at a time may make one."""
        with _lock:
            if not self._plans.get(size):
                self._plans[size] = self.call("plan", size)
            if not self._plans[size]:
                raise MemoryError
            return self._plans[size]


def fftw_paths() -> list[str]:
    """The system's comes first: it is newer, and the one in pyFFTW's wheel lacks NEON."""
    # Importing pyFFTW would take 9 MB, for two more precisions and OpenMP.
    spec = importlib.util.find_spec("pyfftw")
    site = Path(spec.origin).parents[1] if spec and spec.origin else None
    shipped = site.glob("pyfftw.libs/libfftw3f-*.so*") if site else ()
    return [_SYSTEM_FFTW, *sorted(map(str, shipped))]


def load(folder: Path) -> Core:
    """The fastest build in `folder` that this CPU can run."""
    paths = build.binaries(folder)
    command = f"`{shlex.quote(sys.executable)} -m node_agent.core`"
    if not paths[build.BASELINE].exists():
        stale = any(folder.glob(build.BINARIES))
        cause = "was built for another version or machine" if stale else "is not built"
        fix = f"install gcc and libc6-dev, and run {command}"
        raise BandwatchError(f"the core {cause}", fix, code="core_unbuilt")
    try:
        core = Core(paths.pop(build.BASELINE), build.BASELINE)
        for variant, path in paths.items():
            if path.exists() and core.call("is_wide"):
                core = Core(path, variant)
        found = any(core.open_fftw(path) for path in fftw_paths())
    except (OSError, AttributeError) as error:
        fix = f"delete {folder / build.BINARIES}, and run {command}"
        raise BandwatchError(f"the core does not load: {error}", fix, code="core_broken") from None
    if not found:
        fix = "run `sudo apt-get install libfftw3-single3`"
        raise BandwatchError("the core finds no FFTW", fix, code="core_without_fftw")
    return core


@cache
def core_or_fault() -> Core | Fault:
    """A process keeps to one path, so that its results are repeatable."""
    if os.environ.get(SWITCH_VARIABLE, "") not in ("", "0"):
        return Fault("core_off", f"{SWITCH_VARIABLE} is set", "unset it")
    try:
        with _lock:
            return load(build.HOME)
    except BandwatchError as error:
        return error.fault


def in_use() -> Core | None:
    """The core, or None if the passes must run in NumPy."""
    found = core_or_fault()
    return None if isinstance(found, Fault) else found


def describe() -> str:
    """Which path is in use, in a few words."""
    found = core_or_fault()
    if isinstance(found, Fault):
        return f"NumPy path, because {found.cause}"
    return f"compiled core ({build.this_machine()} {found.variant}, FFTW {found.fftw})"

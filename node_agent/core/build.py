"""Compiles the core. hatch_build.py runs this file alone, so it imports nothing of Bandwatch's."""

import hashlib
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

HOME = Path(__file__).parent
BASELINE = "baseline"
BINARIES = "core-*.so"

_FLAGS = ("-std=gnu11", "-O3", "-fPIC", "-fno-math-errno", "-fno-trapping-math", "-Wall", "-Wextra")
# Each machine gets a baseline build, and some a second one for the CPUs that core_is_wide() admits.
_WIDE: dict[str, dict[str, tuple[str, ...]]] = {
    "x86_64": {"avx2": ("-mavx2", "-mfma")},
    # 32-bit NEON rounds the tiniest numbers to 0, so GCC uses it only with the last flag.
    "arm": {"neon": ("-march=armv7-a", "-mfpu=neon", "-funsafe-math-optimizations")},
}
_TIMEOUT_S = 900


class BuildError(Exception):
    """The core cannot be built. The message gives the cause and the fix."""


def this_machine() -> str:
    """What this interpreter runs as: a 32-bit system may have a 64-bit kernel."""
    machine = platform.machine().lower()
    if sys.maxsize > 2**32:
        return machine
    return "arm" if machine.startswith(("arm", "aarch")) else f"{machine}_32"


def variants(machine: str) -> dict[str, tuple[str, ...]]:
    """The compiler's flags for each build that this machine gets, the baseline first."""
    return {BASELINE: (), **_WIDE.get(machine, {})}


def binaries(folder: Path, machine: str | None = None) -> dict[str, Path]:
    """Each variant's file. Its name holds a digest of the C, so a stale one is never found."""
    machine, digest = machine or this_machine(), hashlib.sha256()
    for path in sorted(HOME.glob("*.[ch]")):
        digest.update(path.read_bytes())
    stem = f"core-{digest.hexdigest()[:12]}-{machine}"
    return {name: folder / f"{stem}-{name}.so" for name in variants(machine)}


def is_built(folder: Path) -> bool:
    return binaries(folder)[BASELINE].exists()


def build(folder: Path, machine: str | None = None, flags: Sequence[str] = ()) -> list[Path]:
    """Compile with $CC and $CFLAGS into `folder`, and remove the older binaries there."""
    machine = machine or this_machine()
    targets = binaries(folder, machine)
    try:
        compiler = shlex.split(os.environ.get("CC") or "cc")
        users = shlex.split(os.environ.get("CFLAGS", ""))
    except ValueError as error:
        raise BuildError(f"CC or CFLAGS cannot be read ({error}); correct it") from None
    source = "".join(f'#include "{path.name}"\n' for path in sorted(HOME.glob("*.c")))
    try:
        # Renamed into place, so that a node never loads half a file.
        with tempfile.TemporaryDirectory(dir=folder, prefix=".part-") as name:
            stage = Path(name)
            (stage / "all.c").write_text(source)
            for variant, wide in variants(machine).items():
                _run([*compiler, *_FLAGS, *flags, *users, *wide, "-I", HOME, "-c", "all.c"], stage)
                # Linked with the flag for NEON, a library changes the whole process's rounding.
                _run([*compiler, *flags, "-shared", "all.o", "-lm", "-ldl", "-o", variant], stage)
            for variant in reversed(targets):
                (stage / variant).replace(targets[variant])
        for path in set(folder.glob(BINARIES)) - set(targets.values()):
            path.unlink(missing_ok=True)
    except OSError as error:
        raise BuildError(
            f"cannot write in {folder}: {error.strerror}; build as that folder's owner"
        ) from None
    return list(targets.values())


def _run(command: Sequence[str | Path], folder: Path) -> None:
    fix = "install GCC or Clang (sudo apt-get install gcc libc6-dev), or name one in CC"
    try:
        result = subprocess.run(
            command, cwd=folder, capture_output=True, errors="replace", timeout=_TIMEOUT_S
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BuildError(f"cannot run the C compiler ({error}); {fix}") from None
    if result.returncode:
        raise BuildError(f"{command[0]} failed; {fix}\n{result.stderr[-4000:]}".rstrip())

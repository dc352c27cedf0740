"""Writes out the installer, its files and the program itself, for a machine with no checkout."""

import base64
import hashlib
import re
import sys
import tempfile
import zipfile
from importlib import metadata
from pathlib import Path

from bandwatch import __version__
from bandwatch.errors import InputError

_PACKAGES = ("bandwatch", "bandwatch_cli", "bandwatch_tools", "fusion_host", "node_agent", "sdr")
_HOME = Path(__file__).parents[1]
# Where pyproject.toml puts deploy/ in a wheel.
_PACKED = "bandwatch_tools/deploy_files"
_WHEEL = "Wheel-Version: 1.0\nGenerator: bandwatch\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def write_deploy_folder(folder: Path) -> None:
    """Fill a new or empty folder with the files of deploy/ and a wheel for install.sh."""
    folder = folder.resolve()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder", "name a new folder")
    files = _read_tree(_HOME / _PACKED) or _read_tree(_HOME / "deploy")
    if "install.sh" not in files:
        raise InputError("this installation lacks its deploy files", "install Bandwatch again")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Staged, so that a full disk leaves the folder empty for another try.
        with tempfile.TemporaryDirectory(dir=folder, prefix=".part-") as name:
            stage = Path(name)
            for path, data in files.items():
                (stage / path).parent.mkdir(exist_ok=True)
                (stage / path).write_bytes(data)
            for script in stage.glob("*.sh"):
                script.chmod(0o755)
            _write_wheel(stage, files)
            for entry in list(stage.iterdir()):
                entry.rename(folder / entry.name)
    except OSError as error:
        raise InputError(
            f"cannot write {folder}: {error.strerror}", "name another folder"
        ) from error


def _read_tree(folder: Path, prefix: str = "") -> dict[str, bytes]:
    return {
        prefix + path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        # The compiled core is for this machine. install.sh builds the other machine's own.
        if path.is_file() and path.parent.name != "__pycache__" and path.suffix != ".so"
    }


def _write_wheel(folder: Path, deploy_files: dict[str, bytes]) -> None:
    """Pack the running program again: pip keeps no wheel, and the name on PyPI is not ours."""
    members = {f"{_PACKED}/{path}": data for path, data in deploy_files.items()}
    for package in _PACKAGES:
        members |= _read_tree(_HOME / package, f"{package}/")
    info = f"bandwatch-{__version__}.dist-info"
    members |= {f"{info}/{name}": _installed(name) for name in ("METADATA", "entry_points.txt")}
    # hatch_build.py adds this on a 64-bit Pi, and the wheel may be for a 32-bit one.
    members[f"{info}/METADATA"] = re.sub(
        rb"(?m)^Requires-Dist: pyrtlsdrlib[^;\n]*\n", b"", members[f"{info}/METADATA"]
    )
    members[f"{info}/WHEEL"] = _WHEEL.encode()
    record = [f"{path},sha256={_digest(data)},{len(data)}\n" for path, data in members.items()]
    members[f"{info}/RECORD"] = "".join([*sorted(record), f"{info}/RECORD,,\n"]).encode()
    with zipfile.ZipFile(folder / f"bandwatch-{__version__}-py3-none-any.whl", "w") as wheel:
        # In order and undated: the same program gives the same bytes, so nothing is restarted.
        for path in sorted(members, key=lambda path: (path.startswith(info), path)):
            wheel.writestr(zipfile.ZipInfo(path), members[path], zipfile.ZIP_DEFLATED)


def _installed(name: str) -> bytes:
    for distribution in metadata.distributions(name="bandwatch", path=[str(_HOME), *sys.path]):
        if distribution.version == __version__ and (text := distribution.read_text(name)):
            return text.encode()
    raise InputError(f"pip has no record of Bandwatch {__version__}", "install it with pip")


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()

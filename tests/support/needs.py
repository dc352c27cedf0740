"""Things outside the checkout that some tests need. A missing one skips, which fails in CI."""

import json
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RECORDINGS = Path(os.environ.get("BANDWATCH_RECORDINGS", ROOT.parent / "shared" / "recordings"))


def tool(name, package=None):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        pytest.skip(f"needs {name}: apt-get install {package or name}")
    return path


def recordings():
    """The entries of the recordings' manifest, each with its absolute path under "file"."""
    if not (RECORDINGS / "manifest.json").exists():
        pytest.skip("needs the recordings: set BANDWATCH_RECORDINGS to the folder of manifest.json")
    entries = json.loads((RECORDINGS / "manifest.json").read_text())
    return [{**entry, "file": RECORDINGS.resolve() / entry["path"]} for entry in entries]

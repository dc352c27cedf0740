"""Things outside the checkout that some tests need. A missing one skips, which fails in CI."""

import json
import os
import shutil
from pathlib import Path

import pytest

from tests.public_data.catalogue import place

ROOT = Path(__file__).parents[2]


def _recordings_folder():
    """The one that is named, or one beside the checkout, or where `make recordings` puts it."""
    if named := os.environ.get("BANDWATCH_RECORDINGS"):
        return Path(named).absolute()
    beside = ROOT.parent / "shared" / "recordings"
    return beside if (beside / "manifest.json").exists() else ROOT / ".public-data" / "recordings"


RECORDINGS = _recordings_folder()


def tool(name, package=None):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        pytest.skip(f"needs {name}: apt-get install {package or name}")
    return path


def public_data(name):
    """The path of a file of public data, such as "floors/19-hours.csv", or of its folder."""
    path = place(name, RECORDINGS)
    if not path.exists():
        pytest.skip(f"needs {path}: run `make recordings`, or set BANDWATCH_RECORDINGS")
    return path


def recordings(folder="recordings"):
    """The entries of a manifest, this one, "spliced" or "air", each with its path under "file"."""
    manifest = public_data(f"{folder}/manifest.json")
    entries = json.loads(manifest.read_text())
    return [{**entry, "file": manifest.parent.resolve() / entry["path"]} for entry in entries]

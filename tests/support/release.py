"""The code of earlier releases, from this repository's history."""

import io
import os
import subprocess
import tarfile

import pytest

from tests.support.needs import ROOT, tool

FIRST, SECOND = "2931083", "3ad2252"
PACKAGES = ("bandwatch*", "fusion_host", "node_agent", "sdr")


def released(folder, commit=FIRST):
    """Unpack one into `folder`, and return the options that make a Python process run it."""
    archive = subprocess.run(
        [tool("git"), "archive", commit, *PACKAGES], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"needs commit {commit}: git fetch --unshallow")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    # An editable install must not lend it modules that it never had.
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}}

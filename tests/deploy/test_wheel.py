"""Which systems the built wheel asks for pyrtlsdrlib and pyFFTW, which lack 32-bit ARM builds."""

import platform
import sys
from importlib.metadata import PathDistribution
from zipfile import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

from tests.support.needs import ROOT


@pytest.mark.parametrize(
    ("machine", "release", "bits", "asked"),
    [
        ("aarch64", "6.6.31+rpt-rpi-v8", 32, False),
        ("aarch64", "6.1.21-v8+", 32, False),
        ("armv7l", "6.6.31+rpt-rpi-v7", 32, False),
        ("aarch64", "6.12.25+rpt-rpi-2712", 64, True),
        ("x86_64", "6.1.0-18-amd64", 64, True),
    ],
)
def test_an_install_from_source(machine, release, bits, asked, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("CC", "false")
        patch.setattr(platform, "machine", lambda: machine)
        patch.setattr(sys, "maxsize", 2 ** (bits - 1) - 1)
        (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    (info,) = [path for path in Path(wheel).iterdir() if path.name.endswith(".dist-info")]
    system = {"platform_machine": machine, "platform_release": release, "extra": ""}
    needs = map(Requirement, PathDistribution(info).requires)
    names = {need.name for need in needs if not need.marker or need.marker.evaluate(system)}
    assert ("pyrtlsdrlib" in names) == asked
    assert ("pyfftw" in names) == asked
    assert "iotcore" in names

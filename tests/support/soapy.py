"""Debian's real SoapySDR, confined to its RTL-SDR module and a stand-in for a wide radio."""

import functools
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support import needs


@functools.cache
def _modules():
    module = next(Path("/usr/lib").glob("*/SoapySDR/modules0.8/librtlsdrSupport.so"), None)
    if module is None:
        pytest.skip("needs apt-get install --no-install-recommends soapysdr0.8-module-rtlsdr")
    folder = tempfile.TemporaryDirectory(prefix="soapy-")
    (Path(folder.name) / module.name).symlink_to(module)
    return folder


@functools.cache
def build_wide_radio():
    """Adds `driver=wide`, which standin_soapy.cpp describes."""
    if not Path("/usr/include/SoapySDR").exists():
        pytest.skip("needs apt-get install --no-install-recommends libsoapysdr-dev")
    source = Path(__file__).with_name("standin_soapy.cpp")
    command = [needs.tool("g++"), "-shared", "-fPIC", "-o", "libwide.so", source, "-lSoapySDR"]
    subprocess.run(command, cwd=_modules().name, check=True)


def soapy_environment():
    """Keeps the system's other modules out. SoapyRemote, for one, would multicast."""
    if any(any(Path("/usr/local/lib").glob(f"{d}SoapySDR/modules*/*")) for d in ("", "*/")):
        pytest.skip("SoapySDR cannot be kept from loading the modules in /usr/local/lib")
    folder = _modules().name
    return {"SOAPY_SDR_ROOT": folder, "SOAPY_SDR_PLUGIN_PATH": folder}


def use_soapy(monkeypatch):
    for name, value in soapy_environment().items():
        monkeypatch.setenv(name, value)

"""Compiles the core, and adds what a 64-bit Raspberry Pi can install and a 32-bit one cannot.

pyrtlsdrlib and pyFFTW have no 32-bit ARM builds, and no marker tells the two Raspberry Pi OSes
apart, since both run one 64-bit kernel. The interpreter that builds the wheel can tell.
"""

import re
import runpy
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_CORE = "node_agent/core"


class MachineHook(BuildHookInterface):
    """Fits the wheel to the machine that builds it."""

    def initialize(self, version: str, build_data: dict) -> None:
        builder = runpy.run_path(str(Path(self.root, _CORE, "build.py")))
        if builder["this_machine"]() == "aarch64":
            extras = self.metadata.core.optional_dependencies
            build_data["dependencies"] += extras["driver"] + extras["fftw"]
        self._stage = tempfile.TemporaryDirectory()
        try:
            if version == "editable":
                builder["build"](builder["HOME"])
                return
            built = builder["build"](Path(self._stage.name))
        except builder["BuildError"] as error:
            self.app.display_warning(f"Bandwatch will run on NumPy, without its core: {error}")
            return
        build_data["force_include"] |= {str(path): f"{_CORE}/{path.name}" for path in built}
        # The core is loaded by ctypes, so it suits any version of Python.
        build_data["tag"] = f"py3-none-{re.sub('[-.]', '_', sysconfig.get_platform())}"
        build_data["pure_python"] = False

    def finalize(self, version: str, build_data: dict, artifact_path: str) -> None:
        self._stage.cleanup()

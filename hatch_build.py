"""Adds the shipped librtlsdr when Bandwatch is installed from source on a 64-bit Raspberry Pi.

pyrtlsdrlib has no 32-bit ARM build, and no marker tells the two Raspberry Pi OSes apart, since
both run one 64-bit kernel. The interpreter that builds the wheel can tell.
"""

import platform
import sys

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class DriverHook(BuildHookInterface):
    """Makes the `driver` extra a dependency where it can be installed."""

    def initialize(self, version: str, build_data: dict) -> None:
        if platform.machine() == "aarch64" and sys.maxsize > 2**32:
            build_data["dependencies"] += self.metadata.core.optional_dependencies["driver"]

"""SoapySDR, as the parent of its process sees it: its library, its modules and its radios."""

import re
import threading
from dataclasses import dataclass
from typing import Any

from bandwatch.errors import InputError, SourceError
from sdr.live import soapy_child
from sdr.live.connection import OutageError, SetUpError
from sdr.live.process import DriverError, DriverProcess
from sdr.live.reach import Bands
from sdr.live.soapy_api import LIBRARY_VARIABLE

NAME = "the radio"
_MAX_SOURCE_LENGTH = 500
# Where Debian's package is not named after the driver.
_PACKAGES = {"lime": "lms7", "sdrplay": None, "plutosdr": None, "airspyhf": None}


@dataclass(frozen=True)
class Description:
    """An opened radio, as its module describes it."""

    serial: str | None
    rates_hz: Bands
    centres_hz: Bands
    gains_db: tuple[float, float]
    native_format: tuple[str, float]
    """Its name, and its full scale."""
    antennas: list[str]
    has_bias_tee: bool
    mistunes: bool
    """It is a Blog V4, under a librtlsdr that is too old for one."""


def device_arguments(source: str) -> dict[str, str]:
    """The arguments in `soapy:driver=airspy,serial=1`. A bare first word names the driver."""
    parts = [part.strip() for part in source.partition(":")[2].split(",") if part.strip()]
    if parts and "=" not in parts[0]:
        parts[0] = f"driver={parts[0]}"
    arguments: dict[str, str] = {}
    for part in parts:
        key, _, value = (text.strip() for text in part.partition("="))
        arguments[key.lower() if key.lower() in ("driver", "serial", "antenna") else key] = value
    if (
        len(source) > _MAX_SOURCE_LENGTH
        or not source.isprintable()
        or len(arguments) < len(parts)
        or not all(key and value for key, value in arguments.items())
        or not re.fullmatch(r"[\w-]+", arguments.get("driver", ""), re.ASCII)
    ):
        raise InputError(
            f"write {source[:80]!r} as soapy:driver=NAME, like soapy:driver=airspy",
            "other arguments may follow, each once, as in soapy:driver=hackrf,serial=1a2b",
        )
    return arguments | {"driver": arguments["driver"].lower()}


def library_version(source: str) -> str:
    """Raises `SourceError` unless the library and the source's module load. Opens no radio."""
    try:
        with SoapyDriver(threading.Event()) as driver:
            return driver.load(device_arguments(source)["driver"])
    except OutageError:
        raise SourceError("SoapySDR hung or crashed", "remove the module that does it") from None


class SoapyDriver(DriverProcess):
    """One run of SoapySDR's child."""

    module, name = soapy_child.__name__, NAME
    stalled, vanished = "the radio has stalled", "the radio was unplugged or its driver crashed"

    def load(self, driver: str) -> str:
        """The library's version."""
        try:
            loaded = self.greeting()
        except DriverError as error:
            raise SourceError(
                f"cannot load SoapySDR ({error})",
                f"correct or unset {LIBRARY_VARIABLE} if it is set; otherwise {_install(driver)}",
                code="driver",
            ) from None
        if driver not in loaded["drivers"]:
            raise SourceError(
                f"SoapySDR has no module for driver={driver} "
                f"(it has {', '.join(loaded['drivers']) or 'none'})",
                f"correct the name, or {_install(driver)}",
                code="driver",
            )
        return loaded["version"]

    def open(self, arguments: dict[str, str]) -> Description:
        answer: dict[str, Any] = self.ask(arguments)
        found = answer.pop("found")
        wanted = ",".join(f"{key}={value}" for key, value in arguments.items())
        if not found:
            raise OutageError(
                f"SoapySDR finds no radio with {wanted}",
                "plug it in, stop any other program that uses it, and check that this user may "
                "open it, which takes its udev rule and the plugdev group",
            )
        if len(found) > 1:
            listed = ", ".join(one.get("serial") or one.get("label", "unnamed") for one in found)
            raise SetUpError(
                f"SoapySDR finds several radios with {wanted}: {listed}",
                f"choose one with --source soapy:driver={arguments['driver']},serial=SERIAL",
            )
        return Description(found[0].get("serial"), **answer)


def _install(driver: str) -> str:
    if package := _PACKAGES.get(driver, driver):
        return f"run sudo apt install --no-install-recommends soapysdr0.8-module-{package}"
    return "install SoapySDR 0.8 and this radio's module"

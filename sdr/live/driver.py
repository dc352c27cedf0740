"""The RTL-SDR driver, as the parent of its process sees it."""

import threading
from dataclasses import dataclass

from bandwatch.errors import SourceError
from sdr.live import dongle_child
from sdr.live.connection import OutageError
from sdr.live.dongle_child import LIBRARY_VARIABLE
from sdr.live.process import DriverError, DriverProcess

NAME = "the dongle"


@dataclass(frozen=True)
class Dongle:
    """One attached dongle, as USB describes it."""

    index: int
    name: str
    serial: str | None
    """None if it cannot be read, which usually means that this user may not open the dongle."""


@dataclass(frozen=True)
class Inventory:
    """The driver's library and the dongles that it sees."""

    library: str
    """The librtlsdr that pyrtlsdr loaded."""
    dongles: tuple[Dongle, ...]


@dataclass(frozen=True)
class Tuner:
    """An opened dongle's tuner, as the library sees it."""

    kind: int
    """librtlsdr's number for it."""
    gains_db: list[float]
    crystal_hz: int


def inventory() -> Inventory:
    """The library in use and the dongles that it sees. A dongle in use is not disturbed."""
    try:
        with Driver(threading.Event()) as driver:
            return driver.inventory()
    except OutageError:
        raise SourceError("the RTL-SDR driver hung or crashed", "replug the dongle") from None


class Driver(DriverProcess):
    """One run of the dongle's child."""

    module, name = dongle_child.__name__, NAME
    stalled, vanished = "the dongle has stalled", "the dongle was unplugged or its driver crashed"

    def inventory(self) -> Inventory:
        try:
            message = self.greeting()
        except DriverError as error:
            raise _library_error(str(error)) from None
        return Inventory(message["library"], tuple(Dongle(**d) for d in message["dongles"]))

    def open(self, index: int) -> Tuner:
        return Tuner(**self.ask(index))


def _library_error(detail: str) -> SourceError:
    cause = (
        "this librtlsdr lacks a function that pyrtlsdr needs"
        if "undefined symbol" in detail
        else "pyrtlsdr cannot load librtlsdr"
    )
    return SourceError(
        f"{cause} ({detail})",
        f"correct or unset {LIBRARY_VARIABLE} if it is set; otherwise install the system's library "
        "with sudo apt install rtl-sdr, or on a 64-bit system pip install pyrtlsdrlib",
        code="driver",
    )

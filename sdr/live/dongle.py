"""An RTL-SDR on this machine's USB: which one to open, and what its errors mean."""

import logging
import math
import re
import threading
from dataclasses import replace
from functools import partial
from typing import Any

from bandwatch.errors import Fault, InputError
from bandwatch.settings.radio import Radio
from bandwatch.units import format_hz
from sdr.live import rtl2832
from sdr.live.connection import Arrivals, OutageError, SetUpError, setting_up
from sdr.live.dongle_child import LIBRARY_VARIABLE
from sdr.live.driver import NAME, Dongle, Driver, Tuner
from sdr.live.process import RETUNE_S, DriverError, replug
from sdr.live.retuning import Retuner, no_lock
from sdr.live.source import TunableSource
from sdr.source import Tuning

_log = logging.getLogger(__name__)

_LOSSLESS_RATE_HZ = 2_400_000
# After the driver has seen the oscillator lock: for the chip's filters and USB's own latency.
_ALLOWANCE_S = 0.005
_USB_ACCESS, _USB_BUSY = -3, -6
# A Blog V4 and a V4 Lite are known by their USB strings, as the libraries know them.
_BLOG_V4 = "RTLSDRBlog Blog V4"
_NO_V4_SUPPORT = Fault(
    "driver",
    "this librtlsdr is too old for a Blog V4, and would listen on another frequency",
    f"on a 64-bit system pip install pyrtlsdrlib; on a 32-bit one set {LIBRARY_VARIABLE} to "
    "osmocom's librtlsdr 2 or the vendor's",
)
_NO_ACCESS = Fault(
    "no_access",
    "this user may not open the dongle",
    "install a udev rule for it (Debian's rtl-sdr package has one), join the plugdev group, log "
    "in again and replug the dongle",
)


def open_dongle(radio: Radio) -> TunableSource:
    return TunableSource(_UsbConnection(radio))


class _UsbConnection:
    """Reaches a dongle through the driver's process."""

    name = NAME
    rate_advice = "lower --rate, and give the dongle a USB port of its own"
    max_lost_s = math.inf
    reopens = True

    def __init__(self, radio: Radio) -> None:
        rtl2832.check_whole_hertz(radio)
        if not rtl2832.is_dongle_rate(radio.rate_hz):
            raise InputError(
                f"an RTL-SDR cannot sample at {format_hz(radio.rate_hz)}S/s",
                f"give a --rate {rtl2832.RATES}, such as 250k or 2.048M",
            )
        if radio.rate_hz > _LOSSLESS_RATE_HZ:
            _log.warning("most dongles lose samples above 2.4 MS/s; consider a lower --rate")
        self._radio = radio
        self._serial, self._index = _choice(radio.source)
        self._has_run = False
        self.tuning = Tuning(radio.source, radio.rate_hz, radio.centre_hz, radio.gain_db)
        self._allowance_s = _ALLOWANCE_S if radio.retune_s is None else radio.retune_s
        self.settle_s = RETUNE_S + self._allowance_s
        self._reach = partial(rtl2832.out_of_reach, None, direct=radio.direct_sampling != "off")
        self.retuner = Retuner(NAME, lambda low_hz, high_hz: self._reach(low_hz, high_hz))

    def arrivals(self, stop: threading.Event) -> Arrivals:
        with setting_up(lambda: self._has_run), Driver(stop) as driver:
            radio = self._radio
            try:
                dongle = self._choose(driver.inventory().dongles)
                tuner = driver.open(dongle.index)
                radio = self._fitted(dongle, tuner)
                driver.ask(_request(radio, tuner, hops=self.retuner.in_use))
                self._opened(dongle, radio, tuner)
                yield from driver.arrivals(self.retuner, self._allowance_s)
            except DriverError as error:
                raise self._explain(error, radio.centre_hz) from None

    def _choose(self, dongles: tuple[Dongle, ...]) -> Dongle:
        if not dongles:
            raise OutageError(
                "no RTL-SDR dongle is attached", "plug one in, or give another --source"
            )
        matches = [
            dongle
            for dongle in dongles
            if self._index in (None, dongle.index) and self._serial in (None, dongle.serial)
        ]
        if len(matches) == 1:
            return matches[0]
        if all(dongle.serial is None for dongle in dongles):
            raise SetUpError.of(_NO_ACCESS)
        listed = ", ".join(f"index {d.index} (serial {d.serial or 'unknown'})" for d in dongles)
        if not matches:
            raise OutageError(f"{self._radio.source} is not attached", f"the dongles are {listed}")
        if self._serial is None:
            raise SetUpError(
                f"several dongles are attached: {listed}",
                "choose one with --source rtlsdr:SERIAL or rtlsdr:index=N",
            )
        raise SetUpError(
            f"{len(matches)} dongles share the serial {self._serial}: {listed}",
            "choose one with --source rtlsdr:index=N, or give each its own serial with "
            "rtl_eeprom -s",
        )

    def _fitted(self, dongle: Dongle, tuner: Tuner) -> Radio:
        """The settings as this dongle needs them. Refuses what it cannot do."""
        radio, is_v4 = self._radio, dongle.name.startswith(_BLOG_V4)
        # A library that does not know the V4 assumes the 16 MHz crystal of other R828D dongles.
        if is_v4 and tuner.crystal_hz != rtl2832.CRYSTAL_HZ:
            raise SetUpError.of(_NO_V4_SUPPORT)
        if is_v4 and radio.direct_sampling != "off":
            if not self._has_run:
                _log.info("a Blog V4 reaches HF through its upconverter, not by direct sampling")
            radio = radio.model_copy(update={"direct_sampling": "off"})
        direct = radio.direct_sampling != "off"
        self._reach = partial(rtl2832.out_of_reach, tuner.kind, direct=direct, upconverts=is_v4)
        if (centre_hz := self.retuner.opening()) is not None:
            return radio.model_copy(update={"centre_hz": centre_hz})
        fault = rtl2832.out_of_range(tuner.kind, radio.centre_hz, direct=direct, upconverts=is_v4)
        if fault:
            raise SetUpError.of(fault)
        return radio

    def _opened(self, dongle: Dongle, radio: Radio, tuner: Tuner) -> None:
        gain_db = _gain_db(radio, tuner)
        if not self._has_run and gain_db is not None and abs(gain_db - radio.gain_db) > 0.05:
            _log.info("the tuner's nearest gain to %g dB is %g dB", radio.gain_db, gain_db)
        self._has_run = True
        # Serials are often shared, so an index that the user gave is part of the identity.
        device = f"rtlsdr:{dongle.serial}" + (
            "" if self._index is None else f" index={self._index}"
        )
        identity = rtl2832.radio_name(device, radio)
        caution = None
        if radio.direct_sampling == "off" and not dongle.name.startswith(_BLOG_V4):
            lowest_hz = min(radio.centre_hz, self.retuner.lowest_hz)
            caution = rtl2832.near_lower_edge(tuner.kind, lowest_hz)
        self.tuning = replace(self.tuning, radio=identity, gain_db=gain_db, caution=caution)

    def _explain(self, error: DriverError, centre_hz: float) -> Exception:
        if error.step == "open" and error.code == _USB_ACCESS:
            return SetUpError.of(_NO_ACCESS)
        if error.step == "open" and error.code == _USB_BUSY:
            return OutageError(
                "the dongle is in use",
                "stop the other program, or if the kernel's DVB driver has it, run sudo rmmod "
                "dvb_usb_rtl28xxu and blacklist that module in /etc/modprobe.d",
            )
        if error.step == "tune":
            return SetUpError.of(no_lock(NAME, centre_hz, hops=self.retuner.in_use))
        return OutageError(
            f"cannot {error.step} the dongle, which may be unplugged: {error}", replug(NAME)
        )


def _gain_db(radio: Radio, tuner: Tuner) -> float | None:
    """Chosen here, since the library in pyrtlsdrlib reads back 0 from all tuners but the R820T."""
    if radio.direct_sampling != "off":
        return None
    return rtl2832.nearest_gain_db(tuner.gains_db, radio.gain_db)


def _request(radio: Radio, tuner: Tuner, *, hops: bool) -> dict[str, Any]:
    gain_db = _gain_db(radio, tuner)
    buffer_bytes, buffers = rtl2832.usb_buffers(radio.rate_hz, hops=hops)
    return {
        "direct_sampling": rtl2832.DIRECT_SAMPLING[radio.direct_sampling],
        "rate_hz": round(radio.rate_hz),
        "centre_hz": round(radio.centre_hz),
        "gain_db": gain_db,
        "fix_if_gain": gain_db is not None and tuner.kind in (rtl2832.R820T, rtl2832.R828D),
        "ppm": radio.ppm,
        "bias_tee": radio.bias_tee,
        "buffer_bytes": buffer_bytes,
        "buffers": buffers,
    }


def _choice(source: str) -> tuple[str | None, int | None]:
    """The serial or the index in a source's name."""
    _, colon, choice = source.partition(":")
    if not colon:
        return None, None
    if match := re.fullmatch(r"index=(\d{1,3})", choice, re.IGNORECASE | re.ASCII):
        return None, int(match[1])
    if not choice or "=" in choice or choice.startswith("//"):
        raise InputError(f"write {source[:80]!r} as rtlsdr, rtlsdr:SERIAL or rtlsdr:index=N")
    return choice, None

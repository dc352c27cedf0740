"""A radio behind SoapySDR: what to ask of it, and its samples on the scale of their type."""

import logging
import math
import threading
from dataclasses import replace
from typing import Any

import numpy as np

from bandwatch.errors import Fault, InputError
from bandwatch.settings.radio import Radio
from bandwatch.units import format_hz
from sdr.live import rtl2832
from sdr.live.connection import Arrivals, OutageError, SetUpError, setting_up
from sdr.live.process import RETUNE_S, DriverError, replug
from sdr.live.reach import Bands, beyond, reaches
from sdr.live.retuning import Retuner, no_lock
from sdr.live.ring import SLOT_BYTES
from sdr.live.soapy_driver import NAME, Description, SoapyDriver, device_arguments
from sdr.live.source import TunableSource
from sdr.source import Iq, Tuning

_log = logging.getLogger(__name__)

# A module may return before its radio has retuned, and its buffers add a latency of their own.
_ALLOWANCE_S = 0.05
_FRAME_S, _HOPPING_FRAME_S = 0.032, 0.004
# The other half of a slot is for the rest of the driver's last buffer.
_MAX_FRAME_BYTES = SLOT_BYTES // 2
_RATE_TOLERANCE = 1e-5
_DTYPES = {"CU8": "u1", "CS8": "i1", "CS16": "i2", "CF32": "f4"}


def open_soapy(radio: Radio) -> TunableSource:
    return TunableSource(_SoapyConnection(radio))


class _SoapyConnection:
    """Reaches a radio through SoapySDR's process."""

    name = NAME
    rate_advice = "lower --rate, and give the radio a USB port of its own"
    max_lost_s = math.inf
    reopens = True

    def __init__(self, radio: Radio) -> None:
        if radio.direct_sampling != "off":
            raise InputError(
                "direct sampling is not offered through SoapySDR",
                "give --direct-sampling off, or --source rtlsdr",
            )
        self._radio = radio
        self._arguments = device_arguments(radio.source)
        self._antenna = self._arguments.pop("antenna", None)
        self._centres_hz: Bands = ()
        self._has_run = False
        self.tuning = Tuning(radio.source, radio.rate_hz, radio.centre_hz, radio.gain_db)
        self._allowance_s = _ALLOWANCE_S if radio.retune_s is None else radio.retune_s
        self.settle_s = RETUNE_S + self._allowance_s
        self.retuner = Retuner(NAME, self._out_of_reach)

    def arrivals(self, stop: threading.Event) -> Arrivals:
        with setting_up(lambda: self._has_run), SoapyDriver(stop, ring=True) as driver:
            request: dict[str, Any] = {}
            try:
                driver.load(self._arguments["driver"])
                device = driver.open(self._arguments)
                sample_format, full_scale = stream_format(*device.native_format)
                request = self._request(device, sample_format)
                self._opened(device, request, **driver.ask(request))
                for iq, arrived_s in driver.arrivals(
                    self.retuner, self._allowance_s, _DTYPES[sample_format]
                ):
                    yield to_full_scale(iq, full_scale), arrived_s
            except DriverError as error:
                raise self._explain(error, request) from None

    def _out_of_reach(self, low_hz: float, high_hz: float) -> Fault | None:
        return beyond(NAME, "it reaches", self._centres_hz or [(0, 1e12)], low_hz, high_hz)

    def _request(self, device: Description, sample_format: str) -> dict[str, Any]:
        """Refuses what this radio cannot do."""
        radio, self._centres_hz = self._radio, device.centres_hz
        centre_hz = self.retuner.opening()
        if centre_hz is None and (fault := self._out_of_reach(radio.centre_hz, radio.centre_hz)):
            raise SetUpError.of(fault)
        _check(device, radio, self._antenna)
        hops, sample_bytes = self.retuner.in_use, 2 * np.dtype(_DTYPES[sample_format]).itemsize
        frame_samples = math.ceil(radio.rate_hz * (_HOPPING_FRAME_S if hops else _FRAME_S))
        stream = {}
        if self._arguments["driver"] == "rtlsdr":
            size, count = map(str, rtl2832.usb_buffers(radio.rate_hz, hops=hops))
            stream = {"bufflen": size, "buffers": count, "asyncBuffs": count}
        return {
            "antenna": self._antenna,
            "rate_hz": radio.rate_hz,
            "centre_hz": radio.centre_hz if centre_hz is None else centre_hz,
            "gain_db": min(max(radio.gain_db, device.gains_db[0]), device.gains_db[1]),
            "ppm": radio.ppm,
            "bias_tee": radio.bias_tee,
            "format": sample_format,
            "sample_bytes": sample_bytes,
            "frame_samples": min(frame_samples, _MAX_FRAME_BYTES // sample_bytes),
            "stream": stream,
        }

    def _opened(
        self, device: Description, request: dict[str, Any], rate_hz: float, gain_db: float
    ) -> None:
        radio, gain_db = self._radio, round(gain_db, 1)
        if not math.isclose(rate_hz, radio.rate_hz, rel_tol=_RATE_TOLERANCE):
            raise SetUpError(
                _no_such_rate(radio), f"it chose another, so give --rate {rate_hz:.0f}"
            )
        if not self._has_run and abs(gain_db - radio.gain_db) > 0.05:
            _log.info("the radio's nearest gain to %g dB is %g dB", radio.gain_db, gain_db)
        self._has_run = True
        # Any argument may change the receiver, but their order does not.
        named = self._arguments | {"serial": device.serial, "antenna": self._antenna}
        identity = ",".join(f"{key}={value}" for key, value in sorted(named.items()) if value)
        caution = None
        if self._arguments["driver"] == "rtlsdr" and device.centres_hz[0][0] == 24e6:
            lowest_hz = min(request["centre_hz"], self.retuner.lowest_hz)
            caution = rtl2832.near_lower_edge(rtl2832.R820T, lowest_hz)
        name = rtl2832.radio_name(f"soapy:{identity}", radio)
        self.tuning = replace(self.tuning, radio=name, gain_db=gain_db, caution=caution)

    def _explain(self, error: DriverError, request: dict[str, Any]) -> Exception:
        if error.step == "tune":
            return SetUpError.of(no_lock(NAME, request["centre_hz"], hops=self.retuner.in_use))
        fix = "stop any other program that uses it" if error.step == "open" else replug(NAME)
        return OutageError(f"SoapySDR cannot {error.step} the radio: {error}", fix)


def _check(device: Description, radio: Radio, antenna: str | None) -> None:
    if device.mistunes:
        raise SetUpError(
            "SoapySDR's librtlsdr is too old for a Blog V4, and would listen on another frequency",
            "give --source rtlsdr",
            code="driver",
        )
    if device.rates_hz and not reaches(device.rates_hz, radio.rate_hz, radio.rate_hz):
        offered = ", ".join(
            format_hz(low) if low == high else f"{format_hz(low)} to {format_hz(high)}"
            for low, high in sorted(device.rates_hz)
        )
        raise SetUpError(_no_such_rate(radio), f"give a --rate that it offers: {offered}")
    if radio.bias_tee and not device.has_bias_tee:
        raise SetUpError("the radio's module offers no bias tee", "give --no-bias-tee")
    if antenna and antenna not in device.antennas:
        raise SetUpError(
            f"the radio has no antenna {antenna!r}",
            f"it has {', '.join(device.antennas) or 'none'}",
        )


def _no_such_rate(radio: Radio) -> str:
    return f"the radio cannot sample at {format_hz(radio.rate_hz)}S/s"


def stream_format(native: str, full_scale: float) -> tuple[str, float]:
    """The format to ask for, and its full scale. Every module can convert to CF32."""
    if native in _DTYPES and full_scale >= (127 if native == "CU8" else 1):
        return native, full_scale
    return "CF32", 1.0


def to_full_scale(iq: Iq, full_scale: float) -> Iq:
    """Move the converter's rails to those of the type, in place, so that clipping shows.

    A 12-bit converter, for one, fills only part of an int16.
    """
    if iq.dtype.kind == "f":
        return iq if full_scale == 1 else np.multiply(iq, 1 / full_scale, out=iq)
    limits = np.iinfo(iq.dtype)
    rail = 2 ** math.ceil(math.log2(full_scale)) - 1
    if iq.dtype.kind == "u" or rail >= limits.max or not len(iq):
        return iq
    step = iq.dtype.type((limits.max + 1) // (rail + 1))
    if -rail < iq.min() and iq.max() < rail:
        return np.multiply(iq, step, out=iq)
    to_top, to_bottom = (iq >= rail) * (step - 1), (iq <= -rail) * step
    np.clip(iq, -rail, rail, out=iq)
    iq *= step
    iq += to_top - to_bottom
    return iq

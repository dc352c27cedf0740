"""The child that holds a radio through SoapySDR."""

import ctypes
import re
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from sdr.live.child import Streamer
from sdr.live.ring import SLOT_BYTES, RingWriter
from sdr.live.soapy_api import CORRUPTION, OVERFLOW, TIMEOUT, Device, Library, Range

# SoapySDR has no call for a bias tee, so each module has named a setting of its own.
_BIAS_TEE_KEYS = ("biastee", "bias_tx", "biasT_ctrl", "biastee_rx")
# Otherwise SoapySDR takes the correction in ppm for a stage of the tuner, and zeroes it.
_KEEP_PPM = {"CORR": "IGNORE"}
_CENTRE_TOLERANCE_HZ = 1000
_READ_S = 0.1


class _SoapyStreamer(Streamer):
    """The steps of a SoapySDR radio."""

    _device: Device | None = None
    _bias_tee_key: str | None = None
    _cancelled = False
    _ppm, _own_ppm = 0, 0

    def _list(self) -> dict[str, Any]:
        self._library = Library()
        return {"version": self._library.version, "drivers": self._library.drivers()}

    def _open(self, choice: dict[str, str]) -> dict[str, Any]:
        """Opens nothing unless exactly one radio matches."""
        found = self._library.find(choice)
        if len(found) != 1:
            return {"found": found}
        try:
            device = self._device = Device(self._library, found[0] | choice)
        except OSError as error:
            # Modules say little of why, but the libraries under them print it.
            printed = self._output.printed().strip().splitlines()[-1:]
            raise OSError(": ".join([str(error), *printed])) from None
        keys = device.setting_keys()
        self._bias_tee_key = next((key for key in _BIAS_TEE_KEYS if key in keys), None)
        gains = device.get("getGainRange", Range)
        return {
            "found": found,
            "rates_hz": device.ranges("getSampleRateRange"),
            "centres_hz": _centres_hz(device),
            "gains_db": (gains.minimum, gains.maximum),
            "native_format": device.native_format(),
            "antennas": device.names("listAntennas"),
            "has_bias_tee": self._bias_tee_key is not None,
            "mistunes": found[0].get("product", "").startswith("Blog V4") and not _knows_v4(),
        }

    def _set_up(self, request: dict[str, Any]) -> dict[str, Any]:
        device = self._device
        assert device
        if request["antenna"]:
            device.set("Antenna", request["antenna"])
        device.set("SampleRate", float(request["rate_hz"]))
        self._ppm = request["ppm"]
        if not device.has("FrequencyCorrection"):
            self._own_ppm = self._ppm
        elif self._ppm:
            device.set("FrequencyCorrection", float(self._ppm))
        self._first_tune(request["centre_hz"])
        if device.has("GainMode"):
            device.set("GainMode", ctypes.c_bool(False))
        device.set("Gain", float(request["gain_db"]))
        self._set_bias_tee(request["bias_tee"])
        return {
            "rate_hz": device.get("getSampleRate", ctypes.c_double),
            "gain_db": device.get("getGain", ctypes.c_double),
        }

    def _set_centre(self, centre_hz: float) -> None:
        if device := self._device:
            tuned_hz = float(round(centre_hz / (1 + self._own_ppm * 1e-6)))
            device.set("Frequency", tuned_hz, _KEEP_PPM)
            # Some modules stay where they were, or stop at the end of their range, without a word.
            error_hz = abs(device.get("getFrequency", ctypes.c_double) - tuned_hz)
            if not error_hz <= _CENTRE_TOLERANCE_HZ + abs(self._ppm) * 1e-6 * centre_hz:
                raise OSError(f"the radio is {error_hz:.0f} Hz off")

    def _stream(self, request: dict[str, Any]) -> None:
        """A frame ends where one of the driver's buffers does, so that its time is its own."""
        device, ring = self._device, RingWriter(*map(int, sys.argv[1:]))
        assert device
        least, size = request["frame_samples"], request["sample_bytes"]
        in_buffer = device.start(request["format"], request["stream"])
        read = device.reader(ring.memory, _READ_S)
        start, filled, lost = ring.free_slot(), 0, False
        while not self._cancelled:
            wanted = min(max(in_buffer, least - filled), SLOT_BYTES // size - filled)
            count = read(start + filled * size, wanted)
            if count > 0:
                filled += count
                if filled >= least:
                    self._output.samples_in_ring(start + filled * size)
                    start, filled, lost = ring.free_slot(), 0, False
            elif count in (OVERFLOW, CORRUPTION):
                # Told once, so that a radio which only ever overflows counts as stalled.
                if not lost:
                    self._output.samples(b"")
                filled, lost = 0, True
            elif count in (0, TIMEOUT):
                time.sleep(0.001)  # Not every module waits.
            else:
                raise OSError(self._library.error_name(count))

    def _set_bias_tee(self, on: bool) -> None:
        if self._device and self._bias_tee_key:
            self._device.write_setting(self._bias_tee_key, "true" if on else "false")

    def _cancel(self) -> None:
        self._cancelled = True
        self._set_bias_tee(False)

    def _close(self) -> None:
        with suppress(OSError):
            self._set_bias_tee(False)
        if device := self._device:
            self._device = None
            device.close()


def _centres_hz(device: Device) -> list[tuple[float, float]]:
    """SoapySDR would widen the range by that of the correction in ppm, as if it were in Hz."""
    if device.names("listFrequencies") == ["RF", "CORR"]:
        return device.ranges("getFrequencyRangeComponent", "RF")
    return device.ranges("getFrequencyRange")


def _knows_v4() -> bool:
    """A librtlsdr that supports the Blog V4 holds its USB name. True if that cannot be seen."""
    with suppress(OSError):
        if path := re.search(r"/.*/librtlsdr\.so.*", Path("/proc/self/maps").read_text()):
            return b"Blog V4" in Path(path[0]).read_bytes()
    return True


def main() -> None:
    _SoapyStreamer().serve()

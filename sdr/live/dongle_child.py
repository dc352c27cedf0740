"""The child that holds a dongle, through pyrtlsdr."""

import ctypes
import importlib.util
import os
import sys
import types
from contextlib import suppress
from typing import Any

from sdr.live.child import Streamer

LIBRARY_VARIABLE = "BANDWATCH_LIBRTLSDR"
# osmocom's library took the second name with its version 2.
_SYSTEM_LIBRARIES = ("librtlsdr.so.2", "librtlsdr.so.0", "librtlsdr.so")
_SHIPPED_LIBRARY = "lib/custom_build/librtlsdr.so"
# pyrtlsdr binds these as it is imported, and only the library in pyrtlsdrlib has them.
_UNNEEDED_FUNCTIONS = (
    "set_dithering set_gpio_output set_gpio_input set_gpio_bit get_gpio_bit set_gpio_byte "
    "get_gpio_byte set_gpio_status"
)
# Step 8 of the IF amplifier, 16.3 dB, which osmocom's library sets with every manual gain.
_FIXED_IF_MODE = 10_008


def _load_library() -> Any:
    """The one that the user names, or else pyrtlsdrlib's, or else the system's."""
    if path := os.environ.get(LIBRARY_VARIABLE):
        return ctypes.CDLL(path)
    with suppress(Exception):  # It may be absent, or built for another processor.
        if library := _shipped_library():
            return library
    for name in _SYSTEM_LIBRARIES:
        with suppress(OSError):
            return ctypes.CDLL(name)
    raise OSError("neither pyrtlsdrlib nor the system has one that loads")


def _shipped_library() -> Any:
    """Importing pyrtlsdrlib takes 5 MB, so it is asked only if its first choice has moved."""
    package = importlib.util.find_spec("pyrtlsdrlib")
    if package and package.submodule_search_locations:
        with suppress(OSError):
            return ctypes.CDLL(f"{package.submodule_search_locations[0]}/{_SHIPPED_LIBRARY}")
    return importlib.import_module("pyrtlsdrlib").load_librtlsdr()


def _import_pyrtlsdr() -> Any:
    """Its device module alone: NumPy, asyncio and its TCP server would only cost memory."""
    absent: Any = None
    sys.modules["numpy"] = absent
    if package := importlib.util.find_spec("rtlsdr"):
        sys.modules["rtlsdr"] = importlib.util.module_from_spec(package)
    library = _load_library()
    for name in _UNNEEDED_FUNCTIONS.split():
        if not hasattr(library, f"rtlsdr_{name}"):
            setattr(library, f"rtlsdr_{name}", lambda *_: 0)
    # pyrtlsdr asks this package first, and has no other way to be given a library.
    chooser: Any = types.ModuleType("pyrtlsdrlib")
    chooser.load_librtlsdr = lambda: library
    sys.modules["pyrtlsdrlib"] = chooser
    # So it never searches, and the standard library's search would take 2 MB.
    search: Any = types.ModuleType("ctypes.util")
    search.find_library = lambda _: None
    sys.modules.setdefault("ctypes.util", search)
    return importlib.import_module("rtlsdr.rtlsdr")


def _dongles(library: Any) -> list[dict[str, Any]]:
    """One at a time, since pyrtlsdr's own list fails as a whole if any dongle is unreadable."""
    found = []
    for index in range(library.rtlsdr_get_device_count()):
        maker, product, serial = ((ctypes.c_ubyte * 256)() for _ in range(3))
        code = library.rtlsdr_get_device_usb_strings(index, maker, product, serial)
        name = f"{_text(maker)} {_text(product)}".strip()
        found.append({"index": index, "name": name, "serial": None if code else _text(serial)})
    return found


def _text(field: Any) -> str:
    return bytes(field).partition(b"\0")[0].decode(errors="replace").strip()


class _DongleStreamer(Streamer):
    """The steps of an RTL-SDR."""

    _device: Any = None

    def _list(self) -> dict[str, Any]:
        self._rtlsdr = _import_pyrtlsdr()
        self._library = self._rtlsdr.librtlsdr
        return {"library": self._library._name, "dongles": _dongles(self._library)}

    def _open(self, choice: int) -> dict[str, Any]:
        device = self._rtlsdr.RtlSdr(choice)
        # pyrtlsdr closes the device after most errors, and would leave the bias tee on.
        self._close_device, device.close = device.close, lambda: None
        self._device = device
        crystal_hz = ctypes.c_uint32()
        self._library.rtlsdr_get_xtal_freq(device.dev_p, None, ctypes.byref(crystal_hz))
        return {
            "kind": device.get_tuner_type(),
            "gains_db": device.valid_gains_db,
            "crystal_hz": crystal_hz.value,
        }

    def _set_up(self, request: dict[str, Any]) -> dict[str, Any]:
        device, library = self._device, self._library
        if request["direct_sampling"]:  # Opening has switched it off.
            device.set_direct_sampling(request["direct_sampling"])
        device.set_sample_rate(request["rate_hz"])
        if request["ppm"]:  # Setting the value that it already has is an error.
            device.set_freq_correction(request["ppm"])
        device.set_agc_mode(False)
        if request["gain_db"] is not None:
            device.set_gain(request["gain_db"])
        # The library in pyrtlsdrlib leaves the IF amplifier on automatic under a manual gain.
        if request["fix_if_gain"] and hasattr(library, "rtlsdr_set_tuner_if_mode"):
            code = library.rtlsdr_set_tuner_if_mode(device.dev_p, _FIXED_IF_MODE)
            if code < 0:
                raise OSError(code, "could not fix the IF gain")
        self._first_tune(request["centre_hz"])
        device.set_bias_tee(request["bias_tee"])
        library.rtlsdr_reset_buffer(device.dev_p)
        return {}

    def _set_centre(self, centre_hz: float) -> None:
        if self._device:
            self._device.set_center_freq(round(centre_hz))

    def _stream(self, request: dict[str, Any]) -> None:
        self._device.DEFAULT_ASYNC_BUF_NUMBER = request["buffers"]
        self._device.read_bytes_async(self._output.samples, request["buffer_bytes"])

    def _cancel(self) -> None:
        """Through the library: pyrtlsdr's own cancel refuses a device that is not yet streaming."""
        if self._device:
            self._library.rtlsdr_set_bias_tee(self._device.dev_p, 0)
            self._library.rtlsdr_cancel_async(self._device.dev_p)

    def _close(self) -> None:
        if device := self._device:
            self._device = None
            self._library.rtlsdr_set_bias_tee(device.dev_p, 0)
            self._close_device()


def main() -> None:
    _DongleStreamer().serve()

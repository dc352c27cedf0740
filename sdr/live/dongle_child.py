"""The process that holds the dongle, so that a hung or crashed driver can be killed.

It runs as a script, on the standard library and pyrtlsdr alone, to stay small. It writes frames to
standard output. The parent answers the list of dongles with the index to open, and the tuner's
description with the settings, each as a line of JSON. It stops when standard input closes, which
the parent's death also causes.
"""

import ctypes
import importlib.util
import json
import os
import queue
import signal
import struct
import sys
import threading
import time
import types
from contextlib import suppress
from typing import Any

# Kind, length of what follows, `raw_clock_s`.
FRAME = struct.Struct("<cId")
SAMPLES, MESSAGE = b"S", b"M"
LIBRARY_VARIABLE = "BANDWATCH_LIBRTLSDR"
EXIT_WITHIN_S = 2
# osmocom's library took the second name with its version 2.
_SYSTEM_LIBRARIES = ("librtlsdr.so.2", "librtlsdr.so.0", "librtlsdr.so")
# pyrtlsdr binds these as it is imported, and only the library in pyrtlsdrlib has them.
_UNNEEDED_FUNCTIONS = (
    "set_dithering set_gpio_output set_gpio_input set_gpio_bit get_gpio_bit set_gpio_byte "
    "get_gpio_byte set_gpio_status"
)
# Step 8 of the IF amplifier, 16.3 dB, which osmocom's library sets with every manual gain.
_FIXED_IF_MODE = 10_008


def raw_clock_s() -> float:
    """The same in every process, and never stepped or slewed."""
    return time.clock_gettime(time.CLOCK_MONOTONIC_RAW)


class _Output:
    """Writes frames to the parent."""

    def __init__(self) -> None:
        # Libraries print to standard output too.
        self._stream = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)

    def samples(self, data: Any, _context: object = None) -> None:
        self._frame(SAMPLES, data)

    def message(self, **fields: Any) -> None:
        self._frame(MESSAGE, json.dumps(fields).encode())

    def _frame(self, kind: bytes, data: Any) -> None:
        with suppress(BrokenPipeError):
            self._stream.write(FRAME.pack(kind, len(data), raw_clock_s()))
            self._stream.write(data)
            self._stream.flush()


def _load_library() -> Any:
    """The one that the user names, or else pyrtlsdrlib's, or else the system's."""
    if path := os.environ.get(LIBRARY_VARIABLE):
        return ctypes.CDLL(path)
    with suppress(Exception):  # It may be absent, or built for another processor.
        if library := importlib.import_module("pyrtlsdrlib").load_librtlsdr():
            return library
    for name in _SYSTEM_LIBRARIES:
        with suppress(OSError):
            return ctypes.CDLL(name)
    raise OSError("neither pyrtlsdrlib nor the system has one that loads")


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


class _Streamer:
    """Opens the dongle and passes its samples on.

    Runs in a thread of its own, so that the main thread can stop it whatever the driver does.
    """

    def __init__(self) -> None:
        self._output = _Output()
        self._lock = threading.Lock()
        self._device: Any = None
        self._step = "library"
        self.answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def run(self) -> None:
        try:
            self._rtlsdr = _import_pyrtlsdr()
            library = self._rtlsdr.librtlsdr
            self._output.message(library=library._name, dongles=_dongles(library))
            device = self._open(self.answers.get())
            if request := self.answers.get():
                self._set_up(device, request)
                self._output.message(streaming=True)
                self._step = "read"
                device.read_bytes_async(self._output.samples, request["buffer_bytes"])
        except Exception as error:  # pyrtlsdr raises many kinds; the parent words them.
            code = getattr(error, "errno", None)
            self._output.message(failed=self._step, code=code, detail=str(error))
        finally:
            signal.alarm(EXIT_WITHIN_S)
            self._close()
            os._exit(0)

    def _open(self, index: int) -> Any:
        self._step = "open"
        device = self._rtlsdr.RtlSdr(index)
        # pyrtlsdr closes the device after most errors, and would leave the bias tee on.
        self._close_device, device.close = device.close, self._close
        self._device = device
        crystal_hz = ctypes.c_uint32()
        self._rtlsdr.librtlsdr.rtlsdr_get_xtal_freq(device.dev_p, None, ctypes.byref(crystal_hz))
        self._output.message(
            kind=device.get_tuner_type(),
            gains_db=device.valid_gains_db,
            crystal_hz=crystal_hz.value,
        )
        return device

    def _set_up(self, device: Any, request: dict[str, Any]) -> None:
        library = self._rtlsdr.librtlsdr
        self._step = "set up"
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
        self._step = "tune"
        device.set_center_freq(request["centre_hz"])
        self._step = "set up"
        device.set_bias_tee(request["bias_tee"])
        library.rtlsdr_reset_buffer(device.dev_p)

    def _close(self) -> None:
        with self._lock:
            if device := self._device:
                self._device = None
                self._rtlsdr.librtlsdr.rtlsdr_set_bias_tee(device.dev_p, 0)
                self._close_device()

    def cancel(self) -> None:
        """Through the library: pyrtlsdr's own cancel frees a device that is not yet streaming."""
        with self._lock:
            if self._device:
                # Here too, because a stalled read may never return.
                self._rtlsdr.librtlsdr.rtlsdr_set_bias_tee(self._device.dev_p, 0)
                self._rtlsdr.librtlsdr.rtlsdr_cancel_async(self._device.dev_p)


def main() -> None:
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    streamer = _Streamer()
    threading.Thread(target=streamer.run, daemon=True).start()
    answered = False
    with suppress(KeyboardInterrupt):
        for line in sys.stdin:
            answered = True
            streamer.answers.put(json.loads(line))
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if not answered:
        os._exit(0)
    streamer.answers.put(None)  # It may still be waiting for its settings.
    # The kernel ends this process even if the driver never returns.
    signal.alarm(EXIT_WITHIN_S)
    while True:
        streamer.cancel()
        time.sleep(0.1)


if __name__ == "__main__":
    main()

"""The process that holds the dongle, so that a hung or crashed driver can be killed.

It runs as a script, on the standard library and pyrtlsdr alone, to stay small. Its argument is a
JSON request, it writes frames to standard output, and it stops when standard input closes, which
the parent's death also causes.
"""

import ctypes
import importlib.util
import json
import os
import signal
import struct
import sys
import threading
import time
import types
from contextlib import suppress
from typing import Any

# Kind, length of what follows, monotonic time.
FRAME = struct.Struct("<cId")
SAMPLES, MESSAGE = b"S", b"M"
LIBRARY_VARIABLE = "BANDWATCH_LIBRTLSDR"
EXIT_WITHIN_S = 2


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
            self._stream.write(FRAME.pack(kind, len(data), time.monotonic()))
            self._stream.write(data)
            self._stream.flush()


def _import_pyrtlsdr() -> Any:
    """Its device module alone: NumPy, asyncio and its TCP server would only cost memory."""
    absent: Any = None
    sys.modules["numpy"] = absent
    if package := importlib.util.find_spec("rtlsdr"):
        sys.modules["rtlsdr"] = importlib.util.module_from_spec(package)
    if path := os.environ.get(LIBRARY_VARIABLE):
        # pyrtlsdr asks this package first, and has no other way to be given a library.
        chooser: Any = types.ModuleType("pyrtlsdrlib")
        chooser.load_librtlsdr = lambda: ctypes.CDLL(path)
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

    def __init__(self, request: dict[str, Any]) -> None:
        self._request, self._output = request, _Output()
        self._lock = threading.Lock()
        self._device: Any = None
        self._step = "library"
        self.chosen_index = -1
        self.chosen = threading.Event()

    def run(self) -> None:
        try:
            self._rtlsdr = _import_pyrtlsdr()
            library = self._rtlsdr.librtlsdr
            self._output.message(library=library._name, dongles=_dongles(library))
            self.chosen.wait()
            self._stream(self._open())
        except Exception as error:  # pyrtlsdr raises many kinds; the parent words them.
            code = getattr(error, "errno", None)
            self._output.message(failed=self._step, code=code, detail=str(error))
        finally:
            signal.alarm(EXIT_WITHIN_S)
            self._close()
            os._exit(0)

    def _open(self) -> Any:
        request = self._request
        self._step = "open"
        device = self._rtlsdr.RtlSdr(self.chosen_index)
        # pyrtlsdr closes the device after most errors, and would leave the bias tee on.
        self._close_device, device.close = device.close, self._close
        self._device = device
        self._step = "set up"
        device.set_sample_rate(request["rate_hz"])
        if request["ppm"]:  # Setting the value that it already has is an error.
            device.set_freq_correction(request["ppm"])
        device.set_agc_mode(False)
        device.set_gain(request["gain_db"])
        self._step = "tune"
        device.set_center_freq(request["centre_hz"])
        self._step = "set up"
        device.set_bias_tee(request["bias_tee"])
        self._rtlsdr.librtlsdr.rtlsdr_reset_buffer(device.dev_p)
        return device

    def _stream(self, device: Any) -> None:
        self._output.message(gain_db=device.get_gain())
        self._step = "read"
        device.read_bytes_async(self._output.samples, self._request["buffer_bytes"])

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
    """The parent answers the list of dongles with the index to open, on standard input."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    streamer = _Streamer(json.loads(sys.argv[1]))
    threading.Thread(target=streamer.run, daemon=True).start()
    with suppress(KeyboardInterrupt):
        if line := sys.stdin.readline():
            streamer.chosen_index = int(line)
            streamer.chosen.set()
            sys.stdin.read()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if not streamer.chosen.is_set():
        os._exit(0)
    # The kernel ends this process even if the driver never returns.
    signal.alarm(EXIT_WITHIN_S)
    while True:
        streamer.cancel()
        time.sleep(0.1)


if __name__ == "__main__":
    main()

"""The part of SoapySDR's C API that a receiver needs. Its Python module is not on PyPI.

What the library allocates is never freed: each question is asked once in a process.
"""

import ctypes
import os
from collections.abc import Callable
from contextlib import suppress
from ctypes import (
    POINTER,
    byref,
    c_bool,
    c_char,
    c_char_p,
    c_double,
    c_int,
    c_long,
    c_longlong,
    c_size_t,
    c_void_p,
)
from typing import Any

LIBRARY_VARIABLE = "BANDWATCH_LIBSOAPYSDR"
# Debian's name, the names of later sources, and the link that a build of one's own makes.
_LIBRARIES = (
    "libSoapySDR.so.0.8",
    "libSoapySDR.so.0.8-3",
    "libSoapySDR.so.0.8-2",
    "libSoapySDR.so",
)
_RX = 1
TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4
_END_ABRUPT = 1 << 3


class Range(ctypes.Structure):
    """`SoapySDRRange`."""

    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Kwargs(ctypes.Structure):
    """`SoapySDRKwargs`."""

    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class _ArgInfo(ctypes.Structure):
    """`SoapySDRArgInfo`, of which only the key is read."""

    _fields_ = (
        ("key", c_char_p),
        ("texts", c_char_p * 4),
        ("type", c_int),
        ("range", Range),
        ("option_count", c_size_t),
        ("options", c_void_p * 2),
    )


def _text(value: bytes | None) -> str:
    return (value or b"").decode(errors="replace")


def _to_dict(kwargs: _Kwargs) -> dict[str, str]:
    return {_text(kwargs.keys[n]): _text(kwargs.values[n]) for n in range(kwargs.size)}


def _to_c(value: Any) -> Any:
    if isinstance(value, dict):
        texts = c_char_p * len(value)
        keys, values = (texts(*map(_to_c, part)) for part in (value, value.values()))
        return byref(_Kwargs(len(value), keys, values))
    if isinstance(value, str):
        return value.encode(errors="replace")
    return c_double(value) if isinstance(value, float) else value


class Library:
    """The loaded library. A call that fails raises `OSError`."""

    def __init__(self) -> None:
        self.c = _load()
        self.version = _text(self._plain("getLibVersion", c_char_p))
        api = _text(self._plain("getAPIVersion", c_char_p))
        if [int(part) for part in api.split(".")[:2]] < [0, 8]:
            raise OSError(f"its version is {self.version}, and 0.8 or later is needed")
        self.c.SoapySDRDevice_lastError.restype = c_char_p

    def drivers(self) -> list[str]:
        """Load the modules, and name the drivers in those that loaded."""
        self._plain("loadModules", None)
        count = c_size_t()
        paths = self._plain("listModules", POINTER(c_char_p), byref(count))[: count.value]
        results = [_to_dict(self._plain("getLoaderResult", _Kwargs, path)) for path in paths]
        return sorted({name for result in results for name, error in result.items() if not error})

    def find(self, arguments: dict[str, str]) -> list[dict[str, str]]:
        return [_to_dict(found) for found in self.array("enumerate", _Kwargs, arguments)]

    def call(self, name: str, returns: Any, *arguments: Any) -> Any:
        function = getattr(self.c, f"SoapySDRDevice_{name}")
        function.restype = returns
        result = function(*map(_to_c, arguments))
        if error := _text(self.c.SoapySDRDevice_lastError()):
            raise OSError(error)
        if returns is c_int and result:
            raise OSError(f"{name}: {self.error_name(result)}")
        return result

    def array(self, name: str, item: Any, *arguments: Any) -> list[Any]:
        count = c_size_t()
        return self.call(name, POINTER(item), *arguments, byref(count))[: count.value]

    def error_name(self, code: int) -> str:
        return _text(self._plain("errToStr", c_char_p, code))

    def _plain(self, name: str, returns: Any, *arguments: Any) -> Any:
        function = getattr(self.c, f"SoapySDR_{name}")
        function.restype = returns
        return function(*arguments)


def _load() -> ctypes.CDLL:
    if path := os.environ.get(LIBRARY_VARIABLE):
        return ctypes.CDLL(path)
    for name in _LIBRARIES:
        with suppress(OSError):
            return ctypes.CDLL(name)
    raise OSError(f"there is no {_LIBRARIES[0]}")


class Device:
    """The first receiving channel of an opened radio. Names are those of the C API."""

    def __init__(self, library: Library, arguments: dict[str, str]) -> None:
        self._library = library
        self._device = c_void_p(library.call("make", c_void_p, arguments))
        self._channel = (self._device, _RX, c_size_t(0))
        self._stream = c_void_p()

    def get(self, name: str, returns: Any, *arguments: Any) -> Any:
        return self._library.call(name, returns, *self._channel, *arguments)

    def has(self, feature: str) -> bool:
        return self.get(f"has{feature}", c_bool)

    def set(self, what: str, *arguments: Any) -> None:
        self.get(f"set{what}", c_int, *arguments)

    def names(self, name: str) -> list[str]:
        return [_text(text) for text in self._library.array(name, c_char_p, *self._channel)]

    def ranges(self, name: str, *arguments: Any) -> list[tuple[float, float]]:
        found = self._library.array(name, Range, *self._channel, *arguments)
        return [(one.minimum, one.maximum) for one in found]

    def native_format(self) -> tuple[str, float]:
        """Its name, and its full scale."""
        full_scale = c_double()
        name = self.get("getNativeStreamFormat", c_char_p, byref(full_scale))
        return _text(name), full_scale.value

    def setting_keys(self) -> list[str]:
        return [_text(i.key) for i in self._library.array("getSettingInfo", _ArgInfo, self._device)]

    def write_setting(self, key: str, value: str) -> None:
        self._library.call("writeSetting", c_int, self._device, key, value)

    def start(self, sample_format: str, arguments: dict[str, str]) -> int:
        """Returns the most samples that the driver has in one buffer."""
        call, device = self._library.call, self._device
        channels = (byref(c_size_t(0)), c_size_t(1))
        stream = call("setupStream", c_void_p, device, _RX, sample_format, *channels, arguments)
        self._stream = c_void_p(stream)
        call("activateStream", c_int, device, self._stream, 0, c_longlong(0), c_size_t(0))
        return call("getStreamMTU", c_size_t, device, self._stream)

    def reader(self, memory: memoryview, timeout_s: float) -> Callable[[int, int], int]:
        """A function of an offset in `memory` and a count, which reads at most that many samples.

        It returns their number, or a negative code. A wide radio is read hundreds of times a
        second, so the arguments are made once.
        """
        read_stream, pinned = self._library.c.SoapySDRDevice_readStream, c_char.from_buffer(memory)
        into, most, flags = c_void_p(), c_size_t(), c_int()
        arguments = (
            *(self._device, self._stream, byref(into), most),
            *(byref(flags), byref(c_longlong()), c_long(round(timeout_s * 1e6))),
        )

        def read(offset: int, count: int) -> int:
            into.value, most.value, flags.value = ctypes.addressof(pinned) + offset, count, 0
            result = read_stream(*arguments)
            return OVERFLOW if result >= 0 and flags.value & _END_ABRUPT else result

        return read

    def close(self) -> None:
        call, device = self._library.call, self._device
        if self._stream:
            with suppress(OSError):
                call("deactivateStream", c_int, device, self._stream, 0, c_longlong(0))
                call("closeStream", c_int, device, self._stream)
        call("unmake", c_int, device)

"""Reads each core_* function's argument types from its C, so that they cannot drift from it.

| in C                 | from Python                                                        |
|----------------------|--------------------------------------------------------------------|
| `Size`               | an integer                                                         |
| `double`             | a real number                                                      |
| `void *`             | the integer that stands for a plan                                 |
| `const void *`       | an array of any dtype                                              |
| `T *` or `const T *` | an array of T's dtype, or of the one that all of T's fields share  |

An array must be contiguous and aligned, and writable unless it is `const`.
"""

import ctypes
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

_SCALARS = {"Size": ctypes.c_ssize_t, "double": ctypes.c_double, "void *": ctypes.c_ssize_t}
_ELEMENTS = {
    "Size": ("intp",),
    "double": ("float64",),
    "float": ("float32",),
    "char": ("uint8",),
    **{f"{sign}int{n}_t": (f"{sign}int{n}",) for sign in ("", "u") for n in (8, 16, 32, 64)},
    "uint8_t": ("uint8", "bool"),
    "void": (),
}
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
_FUNCTION = re.compile(r"^(?:Size |void \*)core_(\w+)\(([^)]*)\)", re.MULTILINE)
_PARAMETER = re.compile(r"(const )?(\w+) (\*(?:restrict )?)?(\w+)")
# This is several times as fast as asking NumPy for an address, but refuses a read-only array.
_address: Callable[[Any], object] = (ctypes.c_char * 0).from_buffer


class Array:
    """The ctypes argument type of a pointer. With no `dtypes`, any will do."""

    def __init__(self, name: str, dtypes: tuple[str, ...], const: bool) -> None:
        self._dtypes, self._const = tuple(map(np.dtype, dtypes)), const
        layout = "contiguous, aligned" if const else "writable, contiguous, aligned"
        self._expected = f"`{name}` must be a {layout} array of {' or '.join(dtypes) or 'values'}"

    def from_param(self, value: Any) -> object:
        if isinstance(value, np.ndarray) and (value.dtype in self._dtypes or not self._dtypes):
            flags = value.flags
            if flags.carray:
                return _address(value)
            if self._const and flags.c_contiguous and flags.aligned:
                return ctypes.c_void_p(value.ctypes.data)
        raise TypeError(self._expected)


def argument_types(folder: Path) -> dict[str, list[Any]]:
    """Each function's `argtypes`, by its name without core_. Each returns a `Size` or a plan."""
    source = _COMMENT.sub("", "\n".join(path.read_text() for path in folder.glob("*.[ch]")))
    return {
        name: [_argument_type(each, source) for each in listed.split(",") if each != "void"]
        for name, listed in _FUNCTION.findall(source)
    }


def _argument_type(parameter: str, source: str) -> Any:
    if found := _PARAMETER.fullmatch(" ".join(parameter.split())):
        const, kind, pointer, name = found.groups("")
        if scalar := _SCALARS.get(f"{const}{kind} *" if pointer else kind):
            return scalar
        element, *others = _elements(kind, source)
        if pointer and element in _ELEMENTS and not others:
            return Array(name, _ELEMENTS[element], bool(const))
    raise TypeError(f"prototypes.py lists no way to pass `{parameter.strip()}`")


def _elements(kind: str, source: str) -> set[str]:
    """The plain types that a type is made of, or itself if it is not understood."""
    if kind in _ELEMENTS:
        return {kind}
    found = re.search(rf"typedef (?:struct {{([^}}*]*)}}|(\w+)) {kind}(?:\[\w+\])*;", source)
    if not found:
        return {kind}
    fields = [field.split()[0] for field in (found[1] or found[2]).split(";") if field.strip()]
    return {element for field in fields for element in _elements(field, source)}

"""The forms in which the Python functions take settings, paths and a progress callback."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from bandwatch.errors import InputError
from bandwatch.settings import Settings, load_settings

FilePath = str | os.PathLike[str]
FilePaths = FilePath | Iterable[FilePath]
SettingsLike = Settings | Mapping[str, Any] | FilePath | None
Progress = Callable[[float], None]
"""Is called with the share of the whole job that has just been done."""


def ignore(_: object) -> None:
    """The callback of a caller who does not want to be told."""


def as_settings(given: SettingsLike) -> Settings:
    """Checked settings, from a file or from `{"sensing.pfa": 0.1}` or `{"sensing": {...}}`."""
    if isinstance(given, Settings):
        return given
    if isinstance(given, str | os.PathLike):
        return load_settings(Path(given))
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"settings cannot be a {type(given).__name__}",
            'give the path of a settings file, or a dict such as {"sensing.pfa": 0.001}',
        )
    flat: dict[str, Any] = {}
    for key, value in (given or {}).items():
        if key == "channels" and isinstance(value, str | Mapping):
            flat[key] = [value]
        elif isinstance(value, Mapping):
            flat |= {f"{key}.{name}": each for name, each in value.items()}
        else:
            flat[str(key)] = value
    return load_settings(None, flat)


def as_path(given: FilePath) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"a {type(given).__name__} is not a path", "give the name of a file")
    return Path(given)


def as_paths(given: FilePaths) -> list[Path]:
    """One path or several."""
    if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable):
        return [as_path(given)]
    return [as_path(each) for each in given]

"""Read a settings file, lay the flags over it and explain what is wrong with either."""

import difflib
import logging
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from bandwatch.errors import InputError
from bandwatch.explain import explain
from bandwatch.files import read_text
from bandwatch.settings.fields import LOWEST_RADIO_HZ, Section
from bandwatch.settings.model import Settings
from bandwatch.settings.sim import Sim

MAX_FILE_BYTES = 256 * 1024
_MAX_PROBLEMS_SHOWN = 10
_CENTRE = ("center_hz", "centre", "center", "freq", "freq_hz", "frequency", "frequency_hz")
# Other spellings of a table's keys.
_SPELLINGS = {
    "radio": {
        **dict.fromkeys((*_CENTRE, "centre_frequency", "center_frequency"), "centre_hz"),
        **dict.fromkeys(("rate", "sample_rate", "sample_rate_hz", "samplerate"), "rate_hz"),
        "gain": "gain_db",
    },
    "channels": {
        **dict.fromkeys(_CENTRE, "frequency_hz"),
        **dict.fromkeys(("width", "bandwidth", "bandwidth_hz"), "width_hz"),
        "centre_hz": "frequency_hz",
        "offset": "offset_hz",
    },
    "bands": {
        **dict.fromkeys(("start", "low_hz", "from_hz"), "start_hz"),
        **dict.fromkeys(("stop", "high_hz", "to_hz", "end_hz"), "stop_hz"),
        **dict.fromkeys(("raster", "step", "step_hz", "spacing", "spacing_hz"), "raster_hz"),
        **dict.fromkeys(("width", "bandwidth", "bandwidth_hz"), "width_hz"),
    },
    "consensus": {"neighbors": "neighbours"},
    "sim": {f"neighbor_{end}": f"neighbour_{end}" for end in ("db", "gap_hz", "period_s")},
}

_log = logging.getLogger(__name__)


def load_settings(
    path: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    flags: Mapping[str, str] | None = None,
    defaults: Mapping[str, Any] | None = None,
) -> Settings:
    """The settings in `path`, under `overrides` such as `{"sensing.pfa": 0.001}`.

    `flags` says what to call each override in an error. `defaults` lie under the file.
    """
    tables = _read(path) if path else {}
    overrides = overrides or {}
    for key, value in {**(defaults or {}), **overrides}.items():
        table, _, name = key.rpartition(".")
        name = _SPELLINGS.get(table, {}).get(name, name)
        home = tables.setdefault(table, {}) if table else tables
        if isinstance(home, dict) and (key in overrides or name not in home):
            home[name] = value.absolute() if isinstance(value, Path) else value
    folder = path.parent if path else Path()
    try:
        settings = Settings.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        labels = {key: (flags or {}).get(key, key) for key in overrides}
        problems = [_explain(p, path, labels) for p in error.errors()[:_MAX_PROBLEMS_SHOWN]]
        raise InputError("\n".join(problems)) from None
    _question_channels(settings)
    return settings


def _question_channels(settings: Settings) -> None:
    """Warn of a place such as 433.96, which is valid in hertz but looks like megahertz."""
    for channel in settings.channels:
        hz = channel.frequency_hz or channel.offset_hz or 0
        odd = channel.frequency_hz or hz % 0.5 or abs(hz * 1e6 - settings.radio.centre_hz) < 1e6
        if odd and 0 < hz < LOWEST_RADIO_HZ < settings.radio.centre_hz:
            _log.warning("a channel's %.10g is read as hertz; did you mean %.10gM?", hz, hz)


def _read(path: Path) -> dict[str, Any]:
    # Text that is copied from a web page often has no-break spaces.
    text = read_text(path, limit_bytes=MAX_FILE_BYTES).replace("\N{NO-BREAK SPACE}", " ")
    try:
        tables: dict[str, Any] = _fold_keys(tomllib.loads(text), path)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply", "settings need two levels") from None
    except InputError:
        raise
    except ValueError as error:
        # For a value without its quotes, only the parser's line and column mean anything to a user.
        why = re.sub(
            r"^(Invalid (value|statement)|Expected newline.*?) \((.*)\)$", r"\3", str(error)
        )
        raise InputError(
            f"{path} is not valid TOML: {why}. Text and numbers with a unit go in straight "
            'quotes, as in rate_hz = "250k"',
            "a decimal mark is a point",
        ) from None
    version = tables.get("version", 1)
    if isinstance(version, str) and re.fullmatch("[0-9]{1,9}", version):
        version = tables["version"] = int(version)
    if isinstance(version, int) and version > 1:
        raise InputError(f"{path} has settings version {version}", "upgrade Bandwatch to read it")
    return tables


def _fold_keys(value: Any, path: Path, table: str = "") -> Any:
    if isinstance(value, list):
        return [_fold_keys(item, path, table) for item in value]
    if not isinstance(value, dict):
        return value
    folded = {}
    for key, item in value.items():
        name = key.strip().lower().replace("-", "_")
        name = _SPELLINGS.get(table, {}).get(name, name)
        if name in folded:
            raise InputError(f"{path} sets {name!r} twice, spelled two ways", "remove one")
        folded[name] = _fold_keys(item, path, name)
    return folded


def _explain(problem: ErrorDetails, path: Path | None, labels: Mapping[str, str]) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    label = next((label for k, label in labels.items() if f"{key}.".startswith(f"{k}.")), None)
    if problem["type"] == "extra_forbidden":
        return f"{path or 'settings'}: unknown key {key[:80]!r}; {_suggest(key)}"
    if problem["type"] == "tuple_type" and key in ("channels", "bands"):
        return f"{path}: write each {key[:-1]} as a [[{key}]] table, with double brackets"
    explained = explain(Settings, problem)
    if not key:
        return explained.cause
    if explained.example is None and "." not in key and problem["type"] != "value_error":
        return f"{path or 'settings'}: {key} is a table; write it like [{key}], above its keys"
    return f"{label or f'{path}: {explained.place}'}: {explained.advice}"


def _suggest(key: str) -> str:
    table, _, name = key.rpartition(".")
    within_sim = (f"sim.{each}" for each in known_keys(Sim) if "." in each)
    known = [known_key.rpartition(".") for known_key in (*known_keys(), *within_sim)]
    beside = [n for t, _, n in known if t == table]
    if name == "password":
        return "put it in a file named by password_file, or in BANDWATCH_PASSWORD"
    # A key without its unit is the most common slip, so a prefix counts as a match.
    for names in (beside, [n for _, _, n in known]):
        matches = [n for n in names if n.startswith(f"{name}_")]
        if matches := matches or difflib.get_close_matches(name[:80], names, 1, 0.7):
            home = table if names is beside else next(t for t, _, n in known if n == matches[0])
            where = "" if home == table else f" under [{home}]" if home else " at the top"
            return f"did you mean {matches[0]!r}{where}?"
    return f"the keys here are {', '.join(beside)}"


def known_keys(model: type[Section] = Settings) -> Iterator[str]:
    """Every table and every `table.key`."""
    for table, field in model.model_fields.items():
        yield table
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                yield from (f"{table}.{name}" for name in kind.model_fields)

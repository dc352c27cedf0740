"""SigMF metadata: JSON within stated limits, and the fields that Bandwatch reads from it."""

import json
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from bandwatch.errors import InputError
from bandwatch.explain import explain
from bandwatch.files import read_text
from bandwatch.settings.fields import ANY_CASE, Count, Hz, Number

MAX_METADATA_BYTES = 16 * 2**20
MAX_DEPTH = 32
MAX_CAPTURES = 100_000
SIGMF_VERSION = "1.2.0"
EXTENSION = {"name": "bandwatch", "version": "1.0.0", "optional": True}

Document = dict[str, Any]
_Index = Annotated[Count, Field(ge=0, lt=2**63)]


def _stated(fields: Any) -> Any:
    """Some writers put null or an empty string where they have no value."""
    if not isinstance(fields, dict):
        raise InputError("expected an object in braces")
    return {key: value for key, value in fields.items() if value not in (None, "")}


class _Part(BaseModel):
    """An object of the metadata, whose keys are in SigMF's core namespace."""

    model_config = ConfigDict(
        alias_generator=lambda name: f"core:{name}", allow_inf_nan=False, frozen=True
    )


class Global(_Part):
    """The fields of the "global" object that Bandwatch reads."""

    datatype: Annotated[str, ANY_CASE] | None = None
    sample_rate: Hz | None = Field(default=None, ge=0)
    num_channels: _Index = 1
    offset: _Index = 0
    trailing_bytes: _Index = 0
    dataset: str | None = None
    radio: str | None = Field(default=None, alias="bandwatch:radio")
    gain_db: Number | None = Field(default=None, alias="bandwatch:gain_db")


class CaptureFields(_Part):
    """The fields of one entry under "captures" that Bandwatch reads."""

    sample_start: _Index = 0
    frequency: Hz | None = None
    header_bytes: _Index = 0
    global_index: _Index | None = None
    datetime: Any = None
    sample_rate: Hz | None = Field(default=None, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _rate_of_any_namespace(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """SigMF has one rate for a recording, so SDRangel adds its own to each capture."""
        rates = (value for key, value in fields.items() if key.endswith(":sample_rate"))
        return {"core:sample_rate": next(rates, None), **fields}


class Metadata(BaseModel):
    """A SigMF document, checked."""

    top: Annotated[Global, BeforeValidator(_stated)] = Field(alias="global")
    captures: list[Annotated[CaptureFields, BeforeValidator(_stated)]] = Field(
        default=[], fail_fast=True
    )


def read_document(path: Path) -> Document:
    return parse_document(read_text(path, limit_bytes=MAX_METADATA_BYTES), str(path))


def parse_document(text: str, origin: str) -> Document:
    """Metadata as it was written, with every field. `origin` names it in errors."""
    too_deep = InputError(f"{origin} is nested over the limit of {MAX_DEPTH} levels", "flatten it")
    if not text.strip():
        raise InputError(f"{origin} is empty", "restore the recording's metadata")
    try:
        document = json.loads(text, object_pairs_hook=_without_conflicts)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{origin} is not valid JSON: {error}", "mend it there") from None
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise InputError(f'{origin} has no "global" object, so it is not SigMF', "check the path")
    level: list[Any] = [document]
    for _ in range(MAX_DEPTH):
        inside = (part.values() if isinstance(part, dict) else part for part in level)
        level = [value for values in inside for value in values if isinstance(value, dict | list)]
    if level:
        raise too_deep
    return document


def _without_conflicts(pairs: list[tuple[str, Any]]) -> Document:
    fields: Document = {}
    for key, value in pairs:
        if fields.setdefault(key, value) is not value and fields[key] != value:
            raise ValueError(f"{key[:80]!r} has two different values in one object")
    return fields


def interpret(document: Document, origin: str) -> Metadata:
    if isinstance(captures := document.get("captures"), list) and len(captures) > MAX_CAPTURES:
        raise InputError(f"{origin} is over the limit of {MAX_CAPTURES:,} captures", "split it")
    try:
        return Metadata.model_validate(_stated(document))
    except ValidationError as error:
        problem = error.errors()[0]
        where = " ".join(f"entry {p + 1}" if isinstance(p, int) else p for p in problem["loc"])
        raise InputError(
            f"{origin}: {where} is {ascii(problem['input'])[:60]}: "
            f"{explain(Metadata, problem).cause}",
            "mend it there",
        ) from None


def encode(document: Document) -> bytes:
    # A lone surrogate, which UTF-8 cannot hold, comes out as JSON's own escape.
    text = json.dumps(document, indent=2, ensure_ascii=False)
    return f"{text}\n".encode(errors="backslashreplace")


def annotation(first: int, end: int, centre_hz: float, width_hz: float, label: str) -> Document:
    """A box from one sample to before another."""
    return {
        "core:sample_start": first,
        "core:sample_count": end - first,
        "core:freq_lower_edge": centre_hz - width_hz / 2,
        "core:freq_upper_edge": centre_hz + width_hz / 2,
        "core:label": label,
        "core:generator": "Bandwatch",
    }


def emission_label(snr_db: float, *, standing: bool = False) -> str:
    return f"{'standing' if standing else 'emission'} {snr_db:.1f} dB"

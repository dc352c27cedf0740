"""What the sections of the settings have in common."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo

from bandwatch.errors import InputError
from bandwatch.units import parse_hz


class Section(BaseModel):
    """One table of the settings file."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True
    )


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("expected a number, not true or false")
    return value


def _frequency(value: Any) -> Any:
    return parse_hz(value) if isinstance(value, str) else _no_boolean(value)


def _folded(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _located(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Hz = Annotated[float, BeforeValidator(_frequency)]
Number = Annotated[float, BeforeValidator(_no_boolean)]
Count = Annotated[int, BeforeValidator(_no_boolean)]
# A relative path starts from the folder of the settings file that holds it.
FilePath = Annotated[Path, AfterValidator(_located)]
ANY_CASE = BeforeValidator(_folded)

"""What the sections of the settings have in common."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo

from bandwatch.errors import InputError
from bandwatch.quantities import COUNT, HERTZ, quantity_of

# No radio service has a band below this.
LOWEST_RADIO_HZ = 8300


class Section(BaseModel):
    """One table of the settings file."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True
    )


def _read(value: Any, read: Callable[[str], float]) -> Any:
    if isinstance(value, bool):
        raise InputError("expected a number, not true or false")
    return read(value) if isinstance(value, str) else value


def read_number(value: Any, info: ValidationInfo) -> Any:
    """Text may carry any unit of the kind that ends the field's name."""
    return _read(value, quantity_of(info.field_name or "").read)


def _written_hz(text: str) -> float:
    """A program groups no digits, so its comma may be its locale's decimal mark."""
    if "," in text:
        raise InputError("expected a frequency with no comma")
    return HERTZ.read(text)


def _needing_prefix(prefixes_for: Callable[[float], str]) -> BeforeValidator:
    """Refuse a bare number for which `prefixes_for` names the prefixes that it may lack."""

    def check(value: Any) -> Any:
        hz = _read(value, HERTZ.read)
        bare = not (isinstance(value, str) and value.strip()[-1].isalpha())
        small = isinstance(hz, int | float) and 0 < hz < LOWEST_RADIO_HZ
        if bare and small and (prefixes := prefixes_for(hz)):
            meant = " or ".join(f"{hz:.10g}{prefix}" for prefix in prefixes)
            raise InputError(f"{hz:.10g} is read as hertz", f"did you mean {meant}?")
        return hz

    return BeforeValidator(check)


def _for_centre(hz: float) -> str:
    return "MG" if hz < 6 else "M" if hz < 2500 else "kM"


def _for_rate(hz: float) -> str:
    return "M" if hz < 8 else "kM" if hz < 62 else "k" if hz < 1000 else ""


def _for_frequency(hz: float) -> str:
    # A capture that is centred on 0 Hz may hold a channel at a few whole kilohertz.
    return _for_centre(hz) if hz < 1000 or hz != math.floor(hz) else ""


def _folded(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _located(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    try:
        return folder / path.expanduser()
    except (RuntimeError, ValueError):
        raise InputError("the ~ at its start names no user's home folder") from None


Hz = Annotated[float, BeforeValidator(lambda value: _read(value, _written_hz))]
SpanHz = Annotated[float, BeforeValidator(lambda value: _read(value, HERTZ.read))]
CentreHz = Annotated[float, _needing_prefix(_for_centre)]
RateHz = Annotated[float, _needing_prefix(_for_rate)]
FrequencyHz = Annotated[float, _needing_prefix(_for_frequency)]
Number = Annotated[float, BeforeValidator(read_number)]
Count = Annotated[int, BeforeValidator(lambda value: _read(value, COUNT.read))]
# A relative path starts from the folder of the settings file that holds it.
FilePath = Annotated[Path, AfterValidator(_located)]
ANY_CASE = BeforeValidator(_folded)

"""Deciding with neighbours in place of a fusion host: `[consensus]`."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from bandwatch.addresses import Address, parse_address
from bandwatch.errors import InputError
from bandwatch.settings.fields import FilePath, Number, Section

MAX_NEIGHBOURS = 16


def split_address(address: str) -> Address:
    return parse_address(address, form="HOST:PORT, like 192.168.1.20:7447 or [fd00::20]:7447")


def _checked(address: str) -> str:
    split_address(address)
    return address


_Checked = Annotated[str, AfterValidator(_checked)]


class Consensus(Section):
    """A node's neighbours, their shared key and the protocol's timing."""

    listen: _Checked = "127.0.0.1:7447"
    neighbours: tuple[_Checked, ...] = Field(default=(), examples=['["192.168.1.20:7447"]'])
    key_file: FilePath | None = None
    round_s: Number = Field(default=0.05, ge=0.005, le=10)
    wait_s: Number = Field(default=2, gt=0, le=300)
    deadline_s: Number = Field(default=6, gt=0, le=600)

    @property
    def enabled(self) -> bool:
        return bool(self.neighbours)

    @field_validator("neighbours", mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return value.replace(",", " ").split() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _workable(self) -> Self:
        if len(self.neighbours) > MAX_NEIGHBOURS:
            raise InputError(f"list at most {MAX_NEIGHBOURS} neighbours", "they relay for the rest")
        if self.wait_s < 10 * self.round_s:
            raise InputError("wait_s must be at least 10 × round_s, to outlast lost packets")
        if self.deadline_s < 2 * self.wait_s:
            raise InputError("deadline_s must be at least 2 × wait_s, to outlast a dead neighbour")
        return self

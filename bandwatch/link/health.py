"""What a host says of itself, to logins that may not read its decisions."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from bandwatch.errors import Fault
from bandwatch.messages import MAX_FAULTS
from bandwatch.names import Name

HEALTH_S = 2.0


class HostHealth(BaseModel):
    """A host's sign of life. It is never retained, so one that is heard is current."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    v: Literal[1] = 1
    sent_s: float
    channels: tuple[Name, ...] = ()
    """The channels that it takes. Empty if it takes all."""
    deciding: tuple[Name, ...] = ()
    """The channels that have lately had a live decision on evidence."""
    unclaimed: tuple[Name, ...] = ()
    """The channels that nodes watch, and that no host decides."""
    faults: tuple[Fault, ...] = Field(default=(), max_length=MAX_FAULTS)

    def takes(self, channel: str) -> bool:
        return not self.channels or channel in self.channels

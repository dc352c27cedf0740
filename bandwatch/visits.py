"""When a hopping node listens to one hop."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

MAX_CYCLE_SLOTS = 100_000
MAX_HOP_SLOTS = 128


class Visits(BaseModel):
    """One hop's part of a schedule. Time is cut into slots from time 0, and they repeat in cycles.

    A visit is one slot: the radio settles, and an epoch fills the rest. Visits are numbered without
    gaps, so that all which counts epochs counts only the time that was observed.
    """

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    schedule: str = Field(pattern=r"^[0-9a-z]{1,16}$")
    """A digest of the whole plan, the same on all nodes that hop in step."""
    slot_s: float = Field(ge=0.001, le=7200)
    cycle: int = Field(ge=1, le=MAX_CYCLE_SLOTS)
    """The number of slots in a cycle."""
    slots: tuple[int, ...] = Field(min_length=1, max_length=MAX_HOP_SLOTS)
    """This hop's slots in each cycle, in rising order."""

    @model_validator(mode="after")
    def _within_a_cycle(self) -> Self:
        if any(a >= b for a, b in pairwise((-1, *self.slots, self.cycle))):
            raise ValueError("slots must rise, from 0 to less than the cycle")
        return self

    @property
    def mean_s(self) -> float:
        """The mean time from one visit to the next."""
        return self.slot_s * self.cycle / len(self.slots)

    @property
    def longest_s(self) -> float:
        wrapped = (*self.slots, self.slots[0] + self.cycle)
        return self.slot_s * max(b - a for a, b in pairwise(wrapped))

    def end_s(self, visit: int) -> float:
        cycles, index = divmod(visit, len(self.slots))
        return (cycles * self.cycle + self.slots[index] + 1) * self.slot_s

    def last_ended(self, time_s: float) -> int:
        """The last visit that has ended by this time."""
        # The time may be the end of a visit itself, less a rounding error.
        cycles, slot = divmod(math.floor((time_s + 1e-6) / self.slot_s) - 1, self.cycle)
        return cycles * len(self.slots) + bisect_right(self.slots, slot) - 1

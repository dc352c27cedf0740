"""Step 1 on a node that hops: retune at each slot, and cut its epoch from the clean samples."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from bandwatch.errors import Fault
from bandwatch.hopping import HopPlan
from node_agent.sensing.epochs import MIN_LOSS_S, SLACK_S
from sdr.source import Block, Iq

# A fast slew moves the time on by less than this between blocks, though no sample is lost.
_SLEWED_S = 0.05
# No visit is planned further ahead than two slots, so a longer wait means that time went back.
_MOST_SLOTS_AHEAD = 2.5
_JUDGED_VISITS = 20
# Each try of a centre that the radio could not tune to costs the next hop its visit.
_RETRY_CYCLES = 20
_SPARE_S = 0.05
# A longer wait for samples is an outage, which no settling time would cover.
_OUTAGE_S = 2.0


class VisitCutter:
    """Keeps a radio on a plan's schedule, and cuts one epoch from each slot.

    The blocks' own times drive it. A visit counts only if one unbroken run of blocks with its
    hop's centre covers its whole epoch. Any other is dropped and counted.
    """

    def __init__(self, plan: HopPlan, retune: Callable[[float], None]) -> None:
        self._plan, self._retune = plan, retune
        self._profile = profile = plan.hops[0].profile
        self._size = profile.window * profile.windows
        self._buffer: Iq = np.empty((0, 2))
        self._filled = 0
        self._slot: int | None = None
        self._centre_hz: float | None = None
        self._settling = False
        self._moved_s = self._steady_end_s = 0.0
        self._late_s: deque[float] = deque(maxlen=_JUDGED_VISITS)
        """For each recent retune, how long after its epoch's start the clean samples began."""
        self._avoided: dict[float | None, tuple[int, Fault]] = {}
        """The centres that the radio could not tune to, each with that slot and the fault."""
        self._skipped = 0
        self.dropped = 0

    def push(self, block: Block) -> tuple[int, int, Iq] | None:
        """The hop's index, the epoch and its samples as [L, window, 2], if this block ends a visit.

        The samples are valid until the next call. The radio is already on its way to the next hop.
        """
        plan = self._plan
        broken, stepped = self._follow(block)
        if self._slot is None:
            self._resume(block)
            return None
        wait_s = self._slot * plan.slot_s + plan.settle_s - block.start_s
        tuned = block.centre_hz == self._centre_hz
        if tuned and self._settling:
            self._settling = False
            if not stepped and -wait_s < _OUTAGE_S:
                self._late_s.append(-wait_s)
        if self._filled:
            lost = broken or not tuned or block.iq.dtype != self._buffer.dtype
        else:
            lost = -wait_s > (_SLEWED_S if tuned and not broken else SLACK_S)
        if lost or wait_s > (_MOST_SLOTS_AHEAD + self._skipped) * plan.slot_s:
            missed = self._slot
            self._resume(block)
            # The slots that a moving clock passes over cost no samples.
            self.dropped += 0 if stepped else max(self._slot - self._skipped - missed, 0)
            return None
        if not tuned:
            return None
        first = 0 if self._filled else max(round(wait_s * self._profile.rate_hz), 0)
        return self._fill(self._slot, block.iq[first:])

    def avoid(self, fault: Fault) -> None:
        """The radio cannot tune to the present hop, which must not hold up the others."""
        if self._slot is not None:
            self._avoided[self._centre_hz] = self._slot, fault
            self._go_to(self._slot)

    def problem(self, late_visits: int) -> Fault | None:
        """What to do, if the radio cannot tune, or has been late for so many recent visits."""
        if self._avoided:
            return next(iter(self._avoided.values()))[1]
        late_s = [seconds for seconds in self._late_s if seconds > SLACK_S]
        if len(late_s) < late_visits:
            return None
        needed_s = math.ceil((self._plan.settle_s + max(late_s)) / _SPARE_S + 1) * _SPARE_S
        return Fault(
            "slow_retune",
            f"the radio missed {len(late_s)} of its last {len(self._late_s)} slots, as it was not "
            f"ready within the settling time of {self._plan.settle_s:g} s",
            f"set --settle-s {needed_s:.3g} on every node",
        )

    def _follow(self, block: Block) -> tuple[bool, bool]:
        """Whether this block does not continue the last one, and whether the clock was stepped."""
        steady_s = block.start_s - block.moved_s
        broken = block.after_gap or abs(steady_s - self._steady_end_s) > MIN_LOSS_S
        stepped = block.after_gap and abs(block.moved_s - self._moved_s) > _SLEWED_S
        self._steady_end_s = steady_s + len(block.iq) / self._profile.rate_hz
        self._moved_s = block.moved_s
        return broken, stepped

    def _fill(self, slot: int, iq: Iq) -> tuple[int, int, Iq] | None:
        if self._buffer.dtype != iq.dtype or not len(self._buffer):
            self._buffer = np.empty((self._size, 2), iq.dtype)
        part = iq[: self._size - self._filled]
        self._buffer[self._filled : self._filled + len(part)] = part
        self._filled += len(part)
        if self._filled < self._size:
            return None
        self._go_to(slot + 1)
        return *self._plan.visit_in(slot), self._buffer.reshape(-1, self._profile.window, 2)

    def _resume(self, block: Block) -> None:
        """Go to the first slot that starts after this block."""
        end_s = block.start_s + len(block.iq) / self._profile.rate_hz
        self._go_to(max(math.ceil(end_s / self._plan.slot_s), 0))

    def _go_to(self, slot: int) -> None:
        """Go to this slot, or to the first after it that is not avoided."""
        plan, cycle = self._plan, len(self._plan.cycle)
        self._avoided = {
            hz: failure
            for hz, failure in self._avoided.items()
            if abs(slot - failure[0]) < _RETRY_CYCLES * cycle
        }
        centres_hz = (plan.hops[plan.cycle[(slot + n) % cycle]].centre_hz for n in range(cycle))
        usable = ((n, hz) for n, hz in enumerate(centres_hz) if hz not in self._avoided)
        own_hz = plan.hops[plan.cycle[slot % cycle]].centre_hz
        self._skipped, centre_hz = next(usable, (0, own_hz))
        self._slot, self._filled = slot + self._skipped, 0
        self.dropped += self._skipped
        if centre_hz is not None and centre_hz != self._centre_hz:
            self._centre_hz, self._settling = centre_hz, True
            self._retune(centre_hz)

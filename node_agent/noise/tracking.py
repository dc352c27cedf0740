"""Follow slow change in a channel's own noise, without learning a source as noise.

A source switches on, and drift creeps. So the null learns only from epochs that are followed by a
long stretch at the level it already expects; after a step it learns nothing until the level is
back.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from node_agent.noise.bins import Mask
from node_agent.noise.scores import Null, Scored
from node_agent.sensing.energies import Floats

BLOCK_EPOCHS = 64
_LOOK_AHEAD_BLOCKS = 4
# All in standard deviations of one epoch.
_STEP = 0.35
_BURST = 3.5
_DRIFT_PER_BLOCK = 0.02
_SETTLED = 0.1
# How many epochs the variance between epochs is worth: at most at the start, and ever.
_FIRST_MEMORY, _MEMORY = 256, 2000


@dataclass(frozen=True)
class _Block:
    """Each field has one value for each channel."""

    level: Floats
    """The mean log ratio; NaN if too many epochs were far from the expected one."""
    low: Mask
    below: Floats
    """How many epochs were under the expected level."""
    excess: Floats
    """Their mean square, beyond what the windows explain."""


class Tracker:
    def __init__(self, null: Null, margin: float) -> None:
        """A change of up to `margin` in the log ratio is noise by the user's word."""
        self.null = null
        self._margin = margin
        self._epochs: list[tuple[Floats, Floats]] = []
        self._blocks: deque[_Block] = deque(maxlen=_LOOK_AHEAD_BLOCKS)
        self._memory = np.minimum(null.freedom, _FIRST_MEMORY)
        self.held_blocks = np.zeros(len(null.offset), int)
        """For how long each channel has been away from its noise level."""
        self.fell = np.zeros(len(null.offset), bool)
        """The channels that are away from it downwards, which no source can cause."""
        self.confirmed = False
        """Whether the last full block found some channel at its noise level."""

    def add(self, scored: Scored, measured: Mask) -> None:
        self._epochs.append((np.where(measured, scored.shift, np.nan), scored.shift_variance))
        if len(self._epochs) < BLOCK_EPOCHS:
            return
        shifts, variances = (np.array(column) for column in zip(*self._epochs, strict=True))
        self._epochs.clear()
        variance = np.median(variances, axis=0)
        self._blocks.append(self._summarise(shifts, variances, variance))
        if len(self._blocks) == _LOOK_AHEAD_BLOCKS:
            steady = self._judge(variance)
            self._learn_offset(steady, variance)
            self._learn_wander(steady)

    def _summarise(self, shifts: Floats, variances: Floats, variance: Floats) -> _Block:
        null = self.null
        # Trimming both sides keeps the mean unbiased while brief sources come and go.
        deviation = np.sqrt(variance + null.offset_variance)
        calm = np.abs(shifts) < _BURST * deviation + self._margin
        # A source only adds power, so the spread below the level is the noise's own.
        settled = (null.offset_variance < _SETTLED**2 * variance) & (self._margin == 0)
        below = calm & (shifts < 0) & settled
        return _Block(
            level=np.where(calm.mean(axis=0) > 0.75, _mean(shifts, calm) + null.offset, np.nan),
            low=(shifts < -deviation - self._margin).mean(axis=0) > 0.5,
            below=below.sum(axis=0),
            excess=_mean(shifts**2 - variances, below) + null.wander - null.offset_variance,
        )

    def _judge(self, variance: Floats) -> Mask:
        """The channels that have been at their noise level through all the blocks held."""
        surprises = np.array([block.level for block in self._blocks]) - self.null.offset
        gate = np.sqrt(_STEP**2 * variance + 9 * self.null.offset_variance) + self._margin
        steady = (np.abs(surprises.mean(axis=0)) < gate) & (
            np.abs(surprises).max(axis=0) < gate + 2 * np.sqrt(variance / BLOCK_EPOCHS)
        )
        self.held_blocks = np.where(steady, 0, self.held_blocks + 1)
        self.fell = ~steady & np.all([block.low for block in self._blocks], axis=0)
        self.confirmed = bool(steady.any())
        return steady

    def _learn_offset(self, steady: Mask, variance: Floats) -> None:
        null = self.null
        prior = null.offset_variance + _DRIFT_PER_BLOCK**2 * variance
        gain = prior / (prior + variance / BLOCK_EPOCHS)
        offset = null.offset + gain * (self._blocks[0].level - null.offset)
        self.null = replace(
            null,
            offset=np.where(steady, offset, null.offset),
            offset_variance=np.where(steady, prior * (1 - gain), null.offset_variance),
        )

    def _learn_wander(self, steady: Mask) -> None:
        null, block = self.null, self._blocks[0]
        count = block.below * steady
        self._memory = np.minimum(self._memory + count, _MEMORY)
        wander = null.wander + count / self._memory * (block.excess - null.wander)
        freedom = np.maximum(null.freedom, self._memory)
        self.null = replace(null, wander=np.maximum(wander, 0), freedom=freedom)


def _mean(values: Floats, chosen: Mask) -> Floats:
    return np.where(chosen, values, 0).sum(axis=0) / np.maximum(chosen.sum(axis=0), 1)

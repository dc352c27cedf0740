"""Follow slow change in a channel's own noise, without learning a transmitter as noise.

A transmitter switches on at once, while drift is gradual. So the null learns only from epochs that
are followed by a long stretch at the level it already expects. After a step it learns nothing
until the level is back.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bandwatch.arrays import Floats, Mask
from node_agent.noise.scores import Null, Scored

# A block's mean is good to an eighth of one epoch's standard deviation, well under a step.
BLOCK_EPOCHS = 64
# A block is learned once it and those after it, this many in all, were steady. A transmitter that
# starts late in a block has shown itself by then.
_STEADY_BLOCKS = 4
# The least change that counts as a step, in standard deviations of one epoch. It is over five
# standard errors of the mean of the blocks held, so noise alone does not stop the tracking.
_STEP_SIGMAS = 0.35
# A step must also exceed this many standard errors of the offset, or a short calibration's own
# error would never be corrected.
_OFFSET_SIGMAS = 3
# One block may stray further than the mean of all, by this many of its own standard errors.
_BLOCK_SIGMAS = 2
# An epoch this many standard deviations away is a burst. Noise loses one epoch in 2,000 to it.
_BURST_SIGMAS = 3.5
# With a smaller share of its epochs free of bursts, weaker ones are likely to hide in a block.
_LEAST_QUIET = 0.75
# Noise puts 16% of epochs a standard deviation low. This share of them means that the level fell.
_LOW_SHARE = 0.5
# The drift expected in a block, in standard deviations of one epoch. It makes the offset an
# average of about six blocks, whose error adds under 1% to an epoch's variance.
_DRIFT_SIGMAS = 0.02
# The spread below the level is learned only when the level is known to this many standard
# deviations of one epoch, or the level's error would be taken for spread.
_SETTLED_SIGMAS = 0.1
# How many epochs the variance between epochs is worth. At the start it is few, as a calibration
# may have missed slow wander. Later it is enough to know the variance to 3%.
_FIRST_MEMORY_EPOCHS, _MEMORY_EPOCHS = 256, 2000


@dataclass(frozen=True)
class _Block:
    """What the tracker keeps of one block of epochs. Each field has a value for each channel."""

    level: Floats
    """The mean log ratio; NaN if too many epochs were far from the expected one."""
    low: Mask
    """Whether most epochs were well under the expected level."""
    below: Floats
    """How many epochs were under the expected level."""
    excess: Floats
    """Their mean square, beyond what the windows explain."""


class Tracker:
    """Keeps each channel's null distribution current, and says when a channel has left it."""

    def __init__(self, null: Null, margin: Floats | float) -> None:
        """A change of up to `margin` in the log ratio counts as noise: the stated uncertainty."""
        self.null = null
        self._margin = margin
        self._epochs: list[tuple[ArrayLike, Floats, Floats]] = []
        self._blocks: deque[_Block] = deque(maxlen=_STEADY_BLOCKS)
        self._memory = np.minimum(null.freedom, _FIRST_MEMORY_EPOCHS)
        self.held_blocks = np.zeros(len(null.offset), int)
        """For how long each channel has been away from its noise level."""
        self.fell = np.zeros(len(null.offset), bool)
        """The channels that are away from it downwards, which no transmitter can cause."""
        self.confirmed = False
        """Whether the last full block found some channel at its noise level."""

    def add(self, scored: Scored, measured: ArrayLike) -> None:
        self._epochs.append((measured, scored.shift, scored.shift_variance))
        if len(self._epochs) < BLOCK_EPOCHS:
            return
        kept, shifts, variances = (np.array(column) for column in zip(*self._epochs, strict=True))
        shifts = np.where(kept, shifts, np.nan)
        self._epochs.clear()
        variance = np.median(variances, axis=0)
        self._blocks.append(self._summarise(shifts, variances, variance))
        if len(self._blocks) == _STEADY_BLOCKS:
            steady = self._find_steady(variance)
            self._learn_offset(steady, variance)
            self._learn_wander(steady)

    def _summarise(self, shifts: Floats, variances: Floats, variance: Floats) -> _Block:
        null = self.null
        # Trimming both sides keeps the mean unbiased while brief transmissions come and go.
        deviation = np.sqrt(variance + null.offset_variance)
        quiet = np.abs(shifts) < _BURST_SIGMAS * deviation + self._margin
        # A transmitter only adds power, so the spread below the level is the noise's own.
        settled = (null.offset_variance < _SETTLED_SIGMAS**2 * variance) & (self._margin == 0)
        below = quiet & (shifts < 0) & settled
        return _Block(
            level=np.where(
                quiet.mean(axis=0) > _LEAST_QUIET, _mean(shifts, quiet) + null.offset, np.nan
            ),
            low=(shifts < -deviation - self._margin).mean(axis=0) > _LOW_SHARE,
            below=below.sum(axis=0),
            excess=_mean(shifts**2 - variances, below) + null.wander - null.offset_variance,
        )

    def _find_steady(self, variance: Floats) -> Mask:
        """The channels that have been at their noise level through all the blocks held."""
        errors = np.array([block.level for block in self._blocks]) - self.null.offset
        offset_term = _OFFSET_SIGMAS**2 * self.null.offset_variance
        gate = np.sqrt(_STEP_SIGMAS**2 * variance + offset_term) + self._margin
        steady = (np.abs(errors.mean(axis=0)) < gate) & (
            np.abs(errors).max(axis=0) < gate + _BLOCK_SIGMAS * np.sqrt(variance / BLOCK_EPOCHS)
        )
        self.held_blocks = np.where(steady, 0, self.held_blocks + 1)
        self.fell = ~steady & np.all([block.low for block in self._blocks], axis=0)
        self.confirmed = bool(steady.any())
        return steady

    def _learn_offset(self, steady: Mask, variance: Floats) -> None:
        null = self.null
        prior = null.offset_variance + _DRIFT_SIGMAS**2 * variance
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
        self._memory = np.minimum(self._memory + count, _MEMORY_EPOCHS)
        wander = null.wander + count / self._memory * (block.excess - null.wander)
        freedom = np.maximum(null.freedom, self._memory)
        self.null = replace(null, wander=np.maximum(wander, 0), freedom=freedom)


def _mean(values: Floats, chosen: Mask) -> Floats:
    return np.where(chosen, values, 0).sum(axis=0) / np.maximum(chosen.sum(axis=0), 1)

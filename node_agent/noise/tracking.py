"""Follow slow change in a channel's own noise, without learning a source as noise.

A source switches on, and drift creeps. So the null's offset learns only from epochs that are
followed by a long stretch at the level it already expects; after a step it learns nothing until
the level is back.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from node_agent.energies import Floats
from node_agent.noise.bins import Mask
from node_agent.noise.scores import Null, Scored

BLOCK_EPOCHS = 64
_LOOK_AHEAD_BLOCKS = 4
# All in standard deviations of one epoch.
_STEP = 0.35
_BURST = 3.5
_DRIFT_PER_BLOCK = 0.02


class Tracker:
    def __init__(self, null: Null, margin: float) -> None:
        """A change of up to `margin` in the log ratio is noise by the user's word."""
        self.null = null
        self._margin = margin
        self._epochs: list[tuple[Floats, Floats]] = []
        self._lows: deque[Mask] = deque(maxlen=_LOOK_AHEAD_BLOCKS)
        self._blocks: deque[Floats] = deque(maxlen=_LOOK_AHEAD_BLOCKS)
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
        # Trimming both sides keeps the mean unbiased while brief sources come and go.
        deviation = np.sqrt(variance + self.null.offset_variance)
        calm = np.abs(shifts) < _BURST * deviation + self._margin
        means = np.where(calm, shifts, 0).sum(axis=0) / np.maximum(calm.sum(axis=0), 1)
        self._blocks.append(np.where(calm.mean(axis=0) > 0.75, means + self.null.offset, np.nan))
        self._lows.append((shifts < -deviation - self._margin).mean(axis=0) > 0.5)
        if len(self._blocks) == _LOOK_AHEAD_BLOCKS:
            self._learn(variance)

    def _learn(self, variance: Floats) -> None:
        null = self.null
        surprises = np.array(self._blocks) - null.offset
        gate = np.sqrt(_STEP**2 * variance + 9 * null.offset_variance) + self._margin
        steady = (np.abs(surprises.mean(axis=0)) < gate) & (
            np.abs(surprises).max(axis=0) < gate + 2 * np.sqrt(variance / BLOCK_EPOCHS)
        )
        prior = null.offset_variance + _DRIFT_PER_BLOCK**2 * variance
        gain = prior / (prior + variance / BLOCK_EPOCHS)
        self.null = replace(
            null,
            offset=np.where(steady, null.offset + gain * surprises[0], null.offset),
            offset_variance=np.where(steady, prior * (1 - gain), null.offset_variance),
        )
        self.held_blocks = np.where(steady, 0, self.held_blocks + 1)
        self.fell = ~steady & np.all(self._lows, axis=0)
        self.confirmed = bool(steady.any())

"""Step 1: cut a stream of blocks into epochs, aligned to the clock."""

import math
from collections.abc import Iterator

import numpy as np

from bandwatch.messages import Profile
from sdr.source import Block, Iq

# The sample count may stray this far from the clock before samples are skipped or used twice.
SLACK_S = 0.0005
# The most of an epoch that may be borrowed from the one before it, when the crystal runs slow.
_MAX_OVERLAP = 0.25
# Unbroken blocks follow each other more closely than this, once the clock's moves are taken out.
MIN_LOSS_S = 0.005
# A slew moves the time back by less than this from one block to the next.
_MAX_SLEWED_S = 0.5


class EpochCutter:
    """Cuts blocks into epochs.

    Epoch k is the L windows from time k·T. One with a gap in it is dropped and counted.
    While the clock is slewed, epochs overlap or leave samples out between them. The numbers that
    a moving clock passes over are not counted as dropped, since no samples were lost.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._size = profile.window * profile.windows
        self._slack = max(min(SLACK_S * profile.rate_hz, self._size * _MAX_OVERLAP / 2), 1)
        self._buffer: Iq = np.empty((0, 2))
        self._filled = 0
        self._epoch: int | None = None
        self._last: int | None = None
        self._earliest = 0
        self._steady_end_s = self._moved_s = self._last_moved_s = 0.0
        self._lost = False
        self.dropped = 0

    def restart(self) -> None:
        """Take the next block as the start of a new stream, and not as the end of a gap."""
        self._epoch = self._last = None
        self._earliest = 0

    def push(self, block: Block) -> Iterator[tuple[int, Iq]]:
        """Yield each finished epoch as [L, window, 2], valid until the next one is asked for."""
        if self._buffer.dtype != block.iq.dtype or not len(self._buffer):
            self._buffer = np.empty((self._size, 2), block.iq.dtype)
            self._epoch = None
        self._note_loss(block)
        if block.after_gap:
            self._epoch, self._earliest = None, 0
        used = 0
        while used < len(block.iq):
            if self._epoch is None or self._filled == self._size:
                used = self._begin(block, used)
                if self._epoch is None or self._filled == self._size:
                    return
            part = block.iq[used : used + self._size - self._filled]
            self._buffer[self._filled : self._filled + len(part)] = part
            self._filled += len(part)
            used += len(part)
            if self._filled == self._size:
                self._count_dropped(self._epoch)
                yield self._epoch, self._buffer.reshape(-1, self._profile.window, 2)

    def _note_loss(self, block: Block) -> None:
        steady_s = block.start_s - block.moved_s
        self._lost |= abs(steady_s - self._steady_end_s) > MIN_LOSS_S
        self._lost |= block.after_gap and block.moved_s == self._moved_s
        self._steady_end_s = steady_s + len(block.iq) / self._profile.rate_hz
        self._moved_s = block.moved_s

    def _count_dropped(self, finished: int) -> None:
        if self._last is not None and self._lost:
            passed = round((self._moved_s - self._last_moved_s) / self._profile.epoch_s)
            self.dropped += max(finished - self._last - 1 - passed, 0)
        self._last, self._last_moved_s, self._lost = finished, self._moved_s, False
        self._earliest = finished + 1

    def _begin(self, block: Block, used: int) -> int:
        """Open the next epoch if it starts in this block. Returns where its samples start."""
        profile = self._profile
        if self._epoch is not None:
            early = round((profile.start_s(self._epoch + 1) - block.start_s) * profile.rate_hz)
            early -= used
            if -self._size * _MAX_OVERLAP <= early <= self._slack:
                if overlap := (-early if early < -self._slack else 0):
                    self._buffer[:overlap] = self._buffer[self._size - overlap :]
                self._epoch, self._filled = self._epoch + 1, overlap
                return used
        now_s = block.start_s + (used - self._slack) / profile.rate_hz
        epoch = max(math.ceil(now_s / profile.epoch_s), 0)
        if 0 < (self._earliest - epoch) * profile.epoch_s < _MAX_SLEWED_S:
            epoch = self._earliest
        start = max(round((profile.start_s(epoch) - block.start_s) * profile.rate_hz), used)
        self._epoch, self._filled = (epoch if start < len(block.iq) else None), 0
        return start

"""The floor under whatever is on the air, which shows what total power cannot.

A receiver with automatic gain holds its total power still, so a strong signal does not raise
that power. It pushes the floor down.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.special import gammaincinv

from bandwatch.arrays import Floats
from node_agent.noise.capture import Capture
from node_agent.noise.gamma import TINY
from node_agent.noise.reference import HELD, Ratios
from sdr.source import Iq

# An epoch is sampled in so many pieces of this length, which costs far less than its full FFT.
_PIECES, _PIECE_SAMPLES = 16, 256
# A periodic Hann window, whose leakage falls fast enough to leave the floor in view.
_TAPER = (np.sin(np.pi * np.arange(_PIECE_SAMPLES) / _PIECE_SAMPLES) ** 2).astype(np.float32)
# The standard deviation of the logarithm of one piece's share, under noise.
_PIECE_DEVIATION = 0.12
# The lower tail of that logarithm is longer than a normal one, hence more than the usual six.
_SIGMAS = 8
# A floor's own shape moves its share by less than this, which is 1.8 dB.
_LEAST_FALL = 1.5
# A narrower channel rises under automatic gain by 3 dB or more, and needs no help.
_WIDE_SHARE = 0.5
# A signal outside the channel pushes the channel down with the floor, to under this.
_CHANNEL_HELD = 0.75
# The usual share is a mean over about this many epochs.
_MEMORY_EPOCHS = 64


def floor_shares(iq: Iq) -> Floats:
    """The floor over the mean power, in pieces spread through an epoch. White noise gives 1."""
    samples = iq.reshape(-1, 2)
    count = len(samples) // _PIECE_SAMPLES
    chosen = np.linspace(0, count - 1, min(count, _PIECES)).astype(int)
    pieces = samples[: count * _PIECE_SAMPLES].reshape(count, _PIECE_SAMPLES, 2)[chosen]
    values = pieces.astype(np.float32).view(np.complex64)[:, :, 0]
    values -= values.mean(axis=1, keepdims=True)
    power = np.abs(fft.fft(values * _TAPER)).astype(float) ** 2
    quartile = np.partition(power, _PIECE_SAMPLES // 4)[:, _PIECE_SAMPLES // 4]
    total = power.mean(axis=1)
    shares = quartile / gammaincinv(1, 0.25) / np.maximum(total, TINY)
    return np.maximum(shares[total > 0], TINY)


class CaptureFloor:
    """Watches the floor under a channel that takes most of the capture, and so has no guard."""

    def __init__(self, capture: Capture) -> None:
        shares = capture.bins.channels.mean(axis=1)
        self._channel = int(shares.argmax())
        self._watches = capture.setup.noise == "known" and shares.max() > _WIDE_SHARE
        self.usual: float | None = None
        """The floor's share of the power at the calibrated level, once that has been seen."""
        self.present = 1.0
        self._shares: Floats = np.empty(0)
        self._epochs = 0

    def look(self, iq: Iq) -> None:
        if self._watches:
            self._shares = floor_shares(iq)
        if len(self._shares):
            self.present = float(np.exp(np.log(self._shares).mean()))

    def learn(self) -> None:
        """Take the epoch last looked at as noise, unless a signal has clearly lowered its share."""
        if not len(self._shares):
            return
        limit = _limit(len(self._shares))
        if self.usual is None or self.present > self.usual * limit:
            self.usual, self._epochs = self.present, 1
        elif self.present > self.usual / limit:
            self._epochs = min(self._epochs + 1, _MEMORY_EPOCHS)
            self.usual += (self.present - self.usual) / self._epochs

    def restored(self, ratios: Ratios) -> Ratios:
        """The ratios as they would be had the gain not been turned down."""
        power = float(ratios.mean[self._channel])
        if power < HELD or not len(self._shares):
            return ratios
        if power < 1 / HELD:
            self.learn()
        if self.usual is None:
            return ratios
        gains = self._shares / self.usual * max(power, 1)
        whole = self.present / self.usual * max(power, 1)
        gains = np.where(
            gains < 1 / _limit(1), gains, whole if whole < 1 / _limit(len(gains)) else 1
        )
        if (gains == 1).all():
            return ratios
        windows = ratios.windows.shape[1]
        # With fewer windows than pieces, a window takes the mean of its own.
        starts = np.arange(windows) * len(gains) // windows
        lifts = np.add.reduceat(1 / gains, starts) / np.maximum(
            np.diff(starts, append=len(gains)), 1
        )
        lifted, mean = ratios.windows.copy(), ratios.mean.copy()
        row = lifted[self._channel]
        row *= np.where(row > _CHANNEL_HELD * min(power, 1), lifts, 1)
        mean[self._channel] = row.mean()
        return replace(ratios, windows=lifted, mean=mean)


def _limit(pieces: int) -> float:
    return max(math.exp(_SIGMAS * _PIECE_DEVIATION / math.sqrt(pieces)), _LEAST_FALL)

"""What one node measured of one transmission, and how likely that is at each true level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, ndtr

from bandwatch.arrays import Floats
from bandwatch.errors import InputError

MAX_LEVEL_DB = 200.0
# What a node reads with no transmitter scatters about its floor, logistically, with this scale.
_FLOOR_SCALE_DB = 2.75
# Further under the floor than this, one reading says the same as any other.
_DEPTH_DB = 5.0
# The likelihood of a reading that has nothing to do with the model, which limits one node's say.
_WILD = 1e-6


@dataclass(frozen=True)
class Reading:
    """One node's SNR for one transmission: the power beyond its noise, over that noise."""

    snr_db: float | None
    """None if the node listened and heard nothing."""
    clipped: bool = False
    """The true SNR is at least `snr_db`."""
    floor_db: float = -2.0
    """The error of a weak reading: the SNR that noise alone typically seems to have."""

    def __post_init__(self) -> None:
        for name, level_db in (("snr_db", self.snr_db), ("floor_db", self.floor_db)):
            if level_db is not None and not abs(level_db) <= MAX_LEVEL_DB:
                raise InputError(f"{name} is {level_db:g}", f"give dB within ±{MAX_LEVEL_DB:g}")
        if self.clipped and self.snr_db is None:
            raise InputError("a clipped reading has no snr_db", "give the least that it can be")

    @classmethod
    def under(cls, limit_db: float) -> Self:
        """Of a node that heard nothing, and would have heard an SNR of `limit_db`."""
        return cls(None, floor_db=limit_db + _DEPTH_DB)

    @property
    def level_db(self) -> float:
        """The SNR, or the level under which all readings are alike."""
        lowest_db = self.floor_db - _DEPTH_DB
        return lowest_db if self.snr_db is None else max(self.snr_db, lowest_db)

    @property
    def silent(self) -> bool:
        return not self.clipped and self.level_db <= self.floor_db - _DEPTH_DB

    @property
    def heard(self) -> bool:
        return self.clipped or self.level_db > self.floor_db + _DEPTH_DB


class Likelihood:
    """The model of a list of readings. Each is the larger of the signal and of a draw of noise.

    The signal is normal in dB. With densities p and distributions P, a level y has the likelihood
    p_signal(y)·P_noise(y) + P_signal(y)·p_noise(y). Silence has P_signal(y)·P_noise(y), and a
    clipped reading has 1 − P_signal(y).
    """

    def __init__(self, readings: Sequence[Reading]) -> None:
        self._levels_db = np.array([each.level_db for each in readings])
        floors_db = np.array([each.floor_db for each in readings])
        silent = np.array([each.silent for each in readings])
        self._clipped = np.array([each.clipped for each in readings])
        under = expit((self._levels_db - floors_db) / _FLOOR_SCALE_DB)
        self._as_signal = np.where(silent, 0, under)
        self._as_noise = np.where(silent, under, under * (1 - under) / _FLOOR_SCALE_DB)

    def log(self, mean_db: Floats, deviation_db: Floats | float) -> Floats:
        """At these mean SNRs, given as [..., readings], with this standard deviation."""
        z = (self._levels_db - mean_db) / deviation_db
        density, below = np.exp(-z * z / 2) / (np.sqrt(2 * np.pi) * deviation_db), ndtr(z)
        measured = density * self._as_signal + below * self._as_noise
        return np.log(np.where(self._clipped, 1 - below, measured) + _WILD)

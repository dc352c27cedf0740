"""The paper's set-up, and runs of it drawn straight as energies."""

import math
from dataclasses import dataclass, field

import numpy as np

from bandwatch.arrays import Floats
from bandwatch.detection import Fading
from bandwatch.errors import InputError
from bandwatch.simulation.propagation import Geometry
from bandwatch.study.limits import SNR_RANGE_DB, check_count, check_number
from bandwatch.study.sources import Gaussian, Ofdm
from bandwatch.units import from_db, to_db

MAX_RUN_VALUES = 1_000_000


@dataclass(frozen=True)
class Scenario:
    """The defaults are the paper's Table I.

    The SNR sets the source's power, so the last four fields cancel in every miss rate. They only
    say which power that is: see `source_dbm`.
    """

    fading: Fading = "slow"
    source: Gaussian | Ofdm = field(default_factory=Gaussian)
    nodes: int = 100
    windows: int = 20
    geometry: Geometry = field(default_factory=Geometry)
    path_gain_db: float = -37
    reference_m: float = 10
    bandwidth_hz: float = 5e6
    noise_dbm_hz: float = -174

    def __post_init__(self) -> None:
        if self.fading not in ("slow", "fast"):
            raise InputError(f"the fading must be 'slow' or 'fast', not {self.fading!r}")
        check_count("the count of nodes", self.nodes, 1, 100_000)
        check_count("the count of windows", self.windows, 1, 100_000)
        if self.run_values > MAX_RUN_VALUES:
            raise InputError(
                f"one run would hold {self.run_values:,} values, over the limit of "
                f"{MAX_RUN_VALUES:,}",
                "take fewer windows, fewer nodes or a shorter window",
            )
        check_number("the nearest distance", self.geometry.near_m, 1, 1e6)
        check_number("the farthest distance", self.geometry.far_m, self.geometry.near_m, 1e6)
        check_number("the path-loss exponent", self.geometry.exponent, 0, 10)
        check_number("the shadowing", self.geometry.shadowing_db, 0, 30)
        check_number("the path gain", self.path_gain_db, -300, 100)
        check_number("the reference distance", self.reference_m, 0.001, 1e6)
        check_number("the bandwidth", self.bandwidth_hz, 1, 1e12)
        check_number("the noise density", self.noise_dbm_hz, -300, 100)

    @property
    def m(self) -> int:
        return self.source.m

    @property
    def run_values(self) -> int:
        """The size of the largest array that one run needs."""
        return max(self.nodes, self.m) * self.windows

    def mean_strength(self, snr_db: float) -> float:
        """The source's energy in a window, in noise units. The paper's SNR is this over √M."""
        return from_db(check_number("the SNR", snr_db, *SNR_RANGE_DB)) * math.sqrt(self.m)

    def source_dbm(self, snr_db: float) -> float:
        """The transmitted power that gives this SNR, with the gain averaged over placements."""
        place = self.geometry
        span = place.exponent * math.log(place.far_m / place.near_m)
        gain_db = self.path_gain_db - place.exponent * to_db(place.near_m / self.reference_m)
        gain_db += to_db(-math.expm1(-span) / span if span else 1)
        gain_db += place.shadowing_db**2 * math.log(10) / 20
        return snr_db - to_db(self.m) / 2 + self.noise_dbm_hz + to_db(self.bandwidth_hz) - gain_db

    def draw_gains(self, rng: np.random.Generator, runs: int) -> Floats:
        """[runs, N]: each node's mean gain σ², over the mean of its run."""
        distances_m = self.geometry.draw_distances_m(rng, runs, self.nodes)
        gains = self.geometry.draw_gains(rng, distances_m)
        return gains / gains.mean(axis=1, keepdims=True)


SCENARIOS = {"slow": Scenario(), "fast": Scenario("fast"), "ofdm": Scenario(source=Ofdm())}


class Runs:
    """Monte Carlo runs, each with its own placement, fading, source and noise.

    They can be heard at any SNR. No IQ is drawn, and nothing is approximated: white noise looks
    the same in every basis, so a node's energy depends on the source only through its energy in
    that window. All nodes share that energy, which is the whole of their dependence.
    """

    def __init__(self, scenario: Scenario, rng: np.random.Generator, count: int) -> None:
        self._scenario = scenario
        shape = (count, scenario.nodes, scenario.windows)
        self._gains = scenario.draw_gains(rng, count)
        slow = scenario.fading == "slow"
        faded = self._gains[..., None] * rng.standard_exponential(
            (*shape[:2], 1) if slow else shape
        )
        self._faded_gains = faded[..., 0] if slow else self._gains
        self._amplitudes = np.sqrt(faded * scenario.source.draw_energies(rng, count, 1, shape[2]))
        # The one real dimension of the noise that lies along the source, and the other 2M − 1.
        self._along = rng.normal(0, math.sqrt(0.5), shape)
        self._across = rng.standard_gamma(scenario.m - 0.5, shape)

    def energies(self, snr_db: float) -> Floats:
        """x as [runs, N, L], in noise units."""
        x = self._amplitudes * math.sqrt(self._scenario.mean_strength(snr_db))
        x += self._along
        x *= x
        x += self._across
        return x

    def strengths(self, snr_db: float, fading: Fading) -> Floats:
        """[runs, N]: what the CSI detector for `fading` is told, c for slow and d for fast.

        A fast scenario has no one c, so there both are told d.
        """
        gains = self._faded_gains if fading == "slow" else self._gains
        return gains * self._scenario.mean_strength(snr_db)

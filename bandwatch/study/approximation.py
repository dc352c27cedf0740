"""How far the factorized density can be from the true one, against the count of nodes.

The paper's bound is (2π)^−N·∫|Ψ − Ψ̂|dω, for energies E = x/β with β = M^(1/2 − ε) and a noise
power of 1. It is integrated by importance sampling, with a new placement in each trial.
"""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from bandwatch.arrays import Floats
from bandwatch.errors import InputError
from bandwatch.simulation.streams import stream
from bandwatch.study.characteristic import approximate_factor, exact_factor
from bandwatch.study.limits import MAX_RUNS, MAX_SEED, check_count, check_number, check_points
from bandwatch.study.scenario import Scenario
from bandwatch.study.sources import Gaussian
from bandwatch.study.workers import Progress, Workers, batches

# More nodes and stronger sources leave ever fewer trials to carry the integral.
MAX_NODES = 40
_SNR_RANGE_DB = (-40, 20)
_BATCH_TRIALS = 4000
_FEWEST_EFFECTIVE_TRIALS = 100

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ErrorBound:
    """How far the paper's factorized density can be from the exact one, for one network size."""

    fading: str
    nodes: int
    bound: float
    """No value of the density is off by more than this."""
    bound_low: float
    bound_high: float
    """A 95% interval."""
    theorem: float
    """The theorem's rate, M^−Nε for slow fading and M^(1 − Nε) for fast. It has no constant."""
    relative: float
    """`bound` over the same integral of |Ψ̂|, which bounds the approximate density itself."""
    trials: int


def error_bounds(
    scenario: Scenario,
    nodes: Iterable[int] = range(2, 21, 2),
    *,
    snr_db: float = 10,
    epsilon: float = 0.25,
    trials: int = 100_000,
    seed: int = 0,
    jobs: int = 1,
    progress: Progress = lambda _: None,
) -> list[ErrorBound]:
    """A row for each count of nodes, which takes the place of the scenario's own."""
    source = scenario.source
    if not isinstance(source, Gaussian):
        raise InputError("the bound is known only for a Gaussian source", "use slow or fast")
    whole = (check_count("the count of nodes", count, 1, MAX_NODES) for count in nodes)
    counts = [int(count) for count in check_points("the count of nodes", whole, 1, MAX_NODES)]
    strength = scenario.mean_strength(check_number("the SNR", snr_db, *_SNR_RANGE_DB))
    epsilon = check_number("epsilon", epsilon, 0, 0.5)
    trials = check_count("the count of trials", trials, 1000, MAX_RUNS)
    seed = check_count("the seed", seed, 0, MAX_SEED)
    rows = []
    with Workers(jobs) as workers:
        for count in counts:
            work = partial(_integrate, replace(scenario, nodes=count), source, strength, seed)
            sums = np.zeros(4)
            for part in workers.map(work, batches(trials, _BATCH_TRIALS)):
                sums += part
                progress(part[0] * count / (trials * sum(counts)))
            _, mean, square, peak = (sums / trials).tolist()
            reach = 1.96 * math.sqrt(max(square - mean**2, 0) / (trials - 1))
            if trials * mean**2 < _FEWEST_EFFECTIVE_TRIALS * square:
                _log.warning(
                    "with %d nodes a few trials carry the bound, so it and its interval may be "
                    "too low; raise the count of trials",
                    count,
                )
            unit = (source.m ** (0.5 - epsilon) / (2 * math.pi)) ** count
            rows.append(
                ErrorBound(
                    fading=scenario.fading,
                    nodes=count,
                    bound=mean * unit,
                    bound_low=max(mean - reach, 0) * unit,
                    bound_high=(mean + reach) * unit,
                    theorem=source.m ** ((scenario.fading == "fast") - count * epsilon),
                    relative=mean / peak,
                    trials=trials,
                )
            )
    return rows


def _integrate(
    scenario: Scenario, source: Gaussian, strength: float, seed: int, batch: tuple[int, int]
) -> Floats:
    """The count of trials, and their sums of the error, of its square and of |Ψ̂|."""
    index, count = batch
    rng = stream(seed, "study", "bound", scenario.nodes, index)
    strengths = strength * scenario.draw_gains(rng, count)
    if scenario.fading == "slow":
        strengths *= rng.standard_exponential(strengths.shape)
    # Roughly how much narrower than that of noise a node's own function is.
    curvature = 2 * strengths if scenario.fading == "slow" else 2 * strengths + strengths**2 / 4
    omega, weights = _draw_omega(rng, source.m, np.sqrt(1 + curvature / source.m))
    approximate = approximate_factor(omega, strengths, scenario.fading)
    errors = weights * np.abs(exact_factor(omega, strengths, source, scenario.fading) - approximate)
    return np.array([count, errors.sum(), errors @ errors, weights @ np.abs(approximate)])


def _draw_omega(rng: np.random.Generator, m: int, narrowing: Floats) -> tuple[Floats, Floats]:
    """Points, and weights that hold |Ψ| of noise alone over the points' density.

    That |Ψ| is a Student's t in each ω. Each node mixes it with two narrower copies, and keeping
    the wide one bounds the weights.
    """
    stretches = narrowing ** np.array([0, 0.5, 1])[:, None, None]
    omega = rng.standard_t(m - 1, narrowing.shape) / math.sqrt(m - 1)
    omega /= narrowing ** (rng.integers(3, size=narrowing.shape) / 2)
    densities = stretches * ((1 + omega**2) / (1 + (stretches * omega) ** 2)) ** (m / 2)
    return omega, (special.beta(0.5, (m - 1) / 2) / densities.mean(axis=0)).prod(axis=1)

"""The joint characteristic function E[exp(j·Σ ωₙxₙ)] of the nodes' energies in one window.

Energies are in noise units. With wₙ = jωₙ/(1 − jωₙ) and S the source's energy over its mean, noise
alone gives Π(1 − jωₙ)^−M, and a source multiplies that by the mean over S of

    slow fading:  exp(S·Σ cₙwₙ)        fast fading:  Π 1/(1 − S·dₙwₙ)

The paper's approximation amounts to setting S = 1, which makes the nodes independent.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, special

from bandwatch.arrays import Floats
from bandwatch.detection import Fading
from bandwatch.errors import InputError
from bandwatch.study.sources import Gaussian

Complexes = NDArray[np.complex128]

_NEGLIGIBLE_WEIGHT = 1e-20


def exact_cf(
    omega: ArrayLike, strengths: ArrayLike, source: Gaussian, fading: Fading = "slow"
) -> Complexes:
    """The paper's Lemma 1, averaged over Rayleigh gains if the fading is fast.

    `omega` and `strengths` broadcast to [..., N]. Strengths of 0 give the function of noise alone.
    """
    omega, strengths = _checked(omega, strengths, source, fading)
    return _noise_cf(omega, source.m) * exact_factor(omega, strengths, source, fading)


def approximate_cf(
    omega: ArrayLike, strengths: ArrayLike, source: Gaussian, fading: Fading = "slow"
) -> Complexes:
    """The product over nodes that the GLRTs rest on. The arguments are those of `exact_cf`."""
    omega, strengths = _checked(omega, strengths, source, fading)
    return _noise_cf(omega, source.m) * approximate_factor(omega, strengths, fading)


def exact_factor(omega: Floats, strengths: Floats, source: Gaussian, fading: Fading) -> Complexes:
    """What a source multiplies the function of noise alone by."""
    z = _exponents(omega, strengths)
    if fading == "slow":
        total = z.sum(axis=-1)
        factor = np.ones_like(total)
        for share in source.shares:
            factor = factor / (1 - share * total)
        return factor
    factor = np.zeros(z.shape[:-1], np.complex128)
    for energy, weight in zip(*_energy_rule(source, z.shape[-1]), strict=True):
        factor += weight * (1 / (1 - energy * z)).prod(axis=-1)
    return factor


def approximate_factor(omega: Floats, strengths: Floats, fading: Fading) -> Complexes:
    z = _exponents(omega, strengths)
    return np.exp(z.sum(axis=-1)) if fading == "slow" else (1 / (1 - z)).prod(axis=-1)


def _exponents(omega: Floats, strengths: Floats) -> Complexes:
    return np.asarray(strengths * (1j * omega / (1 - 1j * omega)), np.complex128)


def _noise_cf(omega: Floats, m: int) -> Complexes:
    return np.exp(-m * np.log(1 - 1j * omega).sum(axis=-1))


@lru_cache(maxsize=64)
def _energy_rule(source: Gaussian, nodes: int) -> tuple[Floats, Floats]:
    """Points and weights for a mean over S: the trapezoid rule in log S, which converges fast.

    S is a sum of exponentials. Each is a geometric count of exponentials of the smallest scale, so
    S is a mixture of gammas. Unlike partial fractions, that stays exact for close eigenvalues.
    """
    shares, m = source.shares, source.m
    scale, spread = shares[0], math.sqrt(shares @ shares)
    top = 1 + 10 * spread + 50 * shares[-1]
    size = fft.next_fast_len(math.ceil(top / scale) + 64)
    turns, transform = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size), np.ones(1, complex)
    for chance in scale / shares:
        transform = transform * chance / (1 - (1 - chance) * turns)
    mixture = fft.irfft(transform, size)
    # What is smaller than this is the transform's rounding.
    counts = np.flatnonzero(mixture > 1e-15)
    shapes, mixture = m + counts, mixture[counts]
    bottom = special.gammaincinv(shapes[0], _NEGLIGIBLE_WEIGHT) * scale
    logs = np.arange(math.log(bottom), math.log(top), 0.5 / math.sqrt(m + nodes + 4))
    offsets = special.gammaln(shapes)
    weights = np.array(
        [mixture @ np.exp(shapes * t - math.exp(t) - offsets) for t in logs - math.log(scale)]
    )
    return np.exp(logs), weights / weights.sum()


def _checked(
    omega: ArrayLike, strengths: ArrayLike, source: Gaussian, fading: Fading
) -> tuple[Floats, Floats]:
    if not isinstance(source, Gaussian):
        raise InputError("the characteristic function is known only for a Gaussian source")
    if fading not in ("slow", "fast"):
        raise InputError(f"the fading must be 'slow' or 'fast', not {fading!r}")
    try:
        at, given = np.broadcast_arrays(np.asarray(omega, float), np.asarray(strengths, float))
    except (TypeError, ValueError):
        raise InputError("omega and strengths must be real, and broadcast to [..., N]") from None
    if at.ndim == 0 or not (np.isfinite(at) & np.isfinite(given) & (given >= 0)).all():
        raise InputError(
            "omega and strengths must be finite and [..., N], and strengths at least 0"
        )
    return at, given

"""A node's fit: the source strength that best explains one epoch's energies."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bandwatch.arrays import Floats
from bandwatch.detection._checks import (
    Fading,
    Reals,
    check_energies,
    check_fading,
    check_m,
    check_windows,
)
from bandwatch.detection._model import model_for
from bandwatch.detection._table import CHUNK
from bandwatch.errors import InputError


@dataclass(frozen=True)
class Fit:
    """The largest log-likelihood ratio, and the strength that gives it. Both are at least 0."""

    llr: Floats
    strength: Floats


def fit(x: ArrayLike, m: float, fading: Fading = "slow") -> Fit:
    """Maximise the log-likelihood ratio of "source" against "noise only" over the strength.

    `x` is [..., L]: window energies in noise units, so that noise alone is Gamma(m, 1).
    The results are [...]. The strength is the source's mean energy in a window, in the same
    units; strength / m is the per-sample SNR.

    >>> result = fit([240] * 7 + [345], m=256, fading="fast")
    >>> print(f"{result.llr:.4f} at {result.strength:.1f}")
    3.1944 at 12.6
    """
    energies, model = check_windows(x), model_for(check_m(m), check_fading(fading))
    shape = energies.shape[:-1]
    llr, strength = np.empty(shape), np.empty(shape)
    for part, rows in _blocks(energies, model.block_values):
        height, peak = model.fit(rows)
        # A peak can be lower than the 0 that no source gives.
        llr.reshape(-1)[part] = np.maximum(height, 0)
        strength.reshape(-1)[part] = peak * (height > 0)
    return Fit(llr[()], strength[()])


def log_ratio(x: ArrayLike, strength: ArrayLike, m: float, fading: Fading = "slow") -> Floats:
    """The log-likelihood ratio at a given strength, summed over the windows.

    `x` is [..., L], and `strength` broadcasts against [...]. A window contributes
    log ₀F₁(; m; a·x) − a in slow fading and log ₁F₁(1; m; x·b/(1 + b)) − log(1 + b) in fast.
    """
    energies, given = check_windows(x), check_energies("strength", strength)
    model = model_for(check_m(m), check_fading(fading))
    try:
        shape = np.broadcast_shapes(energies.shape[:-1], given.shape)
    except ValueError:
        raise InputError(
            f"strength has shape {given.shape}, but x has {energies.shape[:-1]} rows of windows",
            "give one strength, or one for each row",
        ) from None
    given, llr = np.broadcast_to(given, shape), np.empty(shape)
    for part, rows in _blocks(np.broadcast_to(energies, (*shape, energies.shape[-1])), CHUNK):
        strengths = given.flat[part].astype(np.float64)
        # Exactly 0 with no source, whatever the rounding.
        llr.reshape(-1)[part] = np.where(strengths > 0, model.log_ratio(rows, strengths), 0)
    return llr[()]


def _blocks(x: Reals, values: int) -> Iterator[tuple[slice, Floats]]:
    """The rows of x as [rows, L] blocks of about so many values. It never copies all of x."""
    windows = x.shape[-1]
    rows, step = x.size // windows, max(values // windows, 1)
    viewable = x.ndim <= 2 or x.flags.c_contiguous or rows <= step
    for first in range(0, rows, step):
        part = slice(first, min(first + step, rows))
        if viewable:
            block = x.reshape(rows, windows)[part]
        else:
            block = x[np.unravel_index(np.arange(first, part.stop), x.shape[:-1])]
        yield part, np.ascontiguousarray(block, dtype=np.float64)

"""The ten detectors of the paper's Table II.

Each takes `x` as [..., N, L], the energies of N nodes in L windows in noise units, where noise
alone is Gamma(m, 1). It returns its statistic as [...]; a large one speaks for a source.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bandwatch.arrays import Floats
from bandwatch.detection import Fading, fit, log_ratio
from bandwatch.errors import InputError
from bandwatch.study.limits import check_number


def glrt_sf(x: ArrayLike, m: float) -> Floats:
    """The sum of the nodes' best log-likelihood ratios for slow fading, as the product has it."""
    return fit(_checked(x, m), m, "slow").llr.sum(axis=-1)


def glrt_ff(x: ArrayLike, m: float) -> Floats:
    """The same for fast fading."""
    return fit(_checked(x, m), m, "fast").llr.sum(axis=-1)


def csi_sf(x: ArrayLike, m: float, strengths: ArrayLike) -> Floats:
    """GLRT-SF with each node's true strength c, given as [..., N], in place of its fit."""
    return log_ratio(_checked(x, m), strengths, m, "slow").sum(axis=-1)


def csi_ff(x: ArrayLike, m: float, strengths: ArrayLike) -> Floats:
    """GLRT-FF with each node's true mean strength d, given as [..., N], in place of its fit."""
    return log_ratio(_checked(x, m), strengths, m, "fast").sum(axis=-1)


def md(x: ArrayLike, m: float) -> Floats:
    """Mean detector: the mean of x."""
    return _checked(x, m).mean(axis=(-2, -1))


def sd(x: ArrayLike, m: float) -> Floats:
    """Square detector: the mean of x²."""
    return np.square(_checked(x, m)).mean(axis=(-2, -1))


def me(x: ArrayLike, m: float) -> Floats:
    """Maximum eigenvalue of Z·Zᵀ/L, where z = (x − m)/√m.

    >>> float(me([[6, 6], [8, 8]], m=4).round(9))
    5.0
    """
    return _eigenvalues(x, m).max(axis=-1)


def sse(x: ArrayLike, m: float) -> Floats:
    """Subspace eigenvalues: Σ(λ − 1 − log λ) over the eigenvalues of Z·Zᵀ/L that are above 1.

    The paper prints a form that takes log 0 for every other eigenvalue.
    """
    eigenvalues = np.maximum(_eigenvalues(x, m), 1)
    return (eigenvalues - 1 - np.log(eigenvalues)).sum(axis=-1)


def sc(x: ArrayLike, m: float) -> Floats:
    """Selection combining: the largest of the nodes' means of z."""
    return _node_means(x, m).max(axis=-1)


def ssc(x: ArrayLike, m: float) -> Floats:
    """Selection square combining: the sum of the squares of the nodes' positive means of z."""
    return np.square(np.maximum(_node_means(x, m), 0)).sum(axis=-1)


DETECTORS = ("GLRT-SF", "GLRT-FF", "CSI-SF", "CSI-FF", "MD", "SD", "ME", "SSE", "SC", "SSC")

_BLIND = {
    "GLRT-SF": glrt_sf,
    "GLRT-FF": glrt_ff,
    "MD": md,
    "SD": sd,
    "ME": me,
    "SSE": sse,
    "SC": sc,
    "SSC": ssc,
}


def fading_of(label: str) -> Fading | None:
    """The fading that a detector is built for, if any."""
    return "slow" if label.endswith("-SF") else "fast" if label.endswith("-FF") else None


def needs_strengths(label: str) -> bool:
    return label not in _BLIND


def statistic(label: str, x: Floats, m: float, strengths: Callable[[Fading], Floats]) -> Floats:
    """A detector by its label. Only the CSI detectors ask for the `strengths`."""
    if label == "CSI-SF":
        return csi_sf(x, m, strengths("slow"))
    if label == "CSI-FF":
        return csi_ff(x, m, strengths("fast"))
    return _BLIND[label](x, m)


def _node_means(x: ArrayLike, m: float) -> Floats:
    return (_checked(x, m).mean(axis=-1) - m) / math.sqrt(m)


def _eigenvalues(x: ArrayLike, m: float) -> Floats:
    centred = _checked(x, m) - m
    nodes, windows = centred.shape[-2:]
    # Z·Zᵀ and Zᵀ·Z differ only in eigenvalues of 0, so the smaller one serves.
    product = centred @ centred.mT if nodes <= windows else centred.mT @ centred
    return np.linalg.eigvalsh(product) / (m * windows)


def _checked(x: ArrayLike, m: float) -> Floats:
    check_number("m", m, 2, 65_536)
    try:
        array = np.asarray(x).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError("x must be an array of real energies") from None
    if array.ndim < 2 or 0 in array.shape[-2:]:
        raise InputError("x must be [..., nodes, windows]", f"its shape is {array.shape}")
    if array.size and not 0 <= array.min() <= array.max() <= 1e100:
        raise InputError("x must hold energies from 0 to 1e100, and no NaN")
    return array

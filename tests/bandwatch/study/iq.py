"""The paper's model sample by sample, y = h·s + v, as an oracle for the studies' shortcuts."""

import numpy as np
from scipy import linalg


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def covariance(m, correlation):
    return linalg.toeplitz(correlation ** np.arange(m))


def gaussian(rng, shape, m, correlation):
    return normal(rng, *shape, m) @ np.linalg.cholesky(covariance(m, correlation)).T


def ofdm(rng, shape, subcarriers=12, prefix=3):
    levels = np.arange(-7, 8, 2)
    points = (levels[:, None] + 1j * levels).ravel()
    symbols = rng.choice(points / np.sqrt(np.mean(np.abs(points) ** 2)), (*shape, subcarriers))
    times = np.arange(-prefix, subcarriers)
    tones = np.exp(2j * np.pi * np.outer(np.arange(subcarriers), times) / subcarriers)
    return symbols @ tones / np.sqrt(subcarriers)


def energies(rng, source, snrs, fading):
    """[runs, N, L], from the source as [runs, L, M] and mean per-sample SNRs as [runs, N]."""
    runs, windows, m = source.shape
    h = normal(rng, *snrs.shape, windows if fading == "fast" else 1) * np.sqrt(snrs)[..., None]
    y = h[..., None] * source[:, None] + normal(rng, runs, snrs.shape[1], windows, m)
    return (np.abs(y) ** 2).sum(axis=-1)

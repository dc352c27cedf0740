"""Two estimates of a false-alarm rate, neither of which uses the threshold's own simulation."""

import numpy as np
from scipy import special, stats

from bandwatch.detection import fit, log_ratio

CONFIDENCE = 0.99


def noise_statistics(rng, count, m, windows, fading):
    step = max(2**19 // windows, 1)
    sizes = [min(step, count - first) for first in range(0, count, step)]
    return np.concatenate([fit(rng.gamma(m, size=(n, windows)), m, fading).llr for n in sizes])


def counted_rate(sums, level):
    """The share of sums above the level, with its Clopper-Pearson interval."""
    result = stats.binomtest(int((sums > level).sum()), len(sums))
    return result.statistic, *result.proportion_ci(CONFIDENCE)


def source_energies(rng, strength, m, windows, fading):
    """The paper's model of a node that hears a source: one epoch for each strength."""
    energy = np.repeat(np.asarray(strength, float)[..., None], windows, axis=-1)
    if fading == "fast":
        energy *= rng.exponential(size=energy.shape)
    return rng.noncentral_chisquare(2 * m, 2 * energy) / 2


def weighted_rate(rng, level, nodes, m, windows, fading, epochs):
    """P(sum > level) by importance sampling from epochs with a source, and a normal interval."""
    scores = np.arange(0, 8.0, 1.5)
    strengths = special.gammainccinv(m * windows, special.ndtr(-scores)) / windows - m
    strengths[0] = 0
    # A score s adds about s²/2 to a node's statistic: aim the mixture's mean at the level.
    priors = special.softmax(-np.linspace(0, 4, 400)[:, None] * scores**2, axis=1)
    prior = priors[np.abs(priors @ scores**2 / 2 + 0.25 - level / nodes).argmin()]
    values = []
    step = max(2**19 // (nodes * windows), 1)
    for _ in range(-(-epochs // step)):
        drawn = rng.choice(strengths, (min(step, epochs), nodes), p=prior)
        x = source_energies(rng, drawn, m, windows, fading)
        x = x[fit(x, m, fading).llr.sum(axis=1) > level]
        ratios = log_ratio(x[:, :, None, :], strengths, m, fading)
        weights = np.exp(-special.logsumexp(ratios, axis=2, b=prior).sum(axis=1))
        values.append(np.r_[weights, np.zeros(len(drawn) - len(x))])
    values = np.concatenate(values)
    margin = stats.norm.isf((1 - CONFIDENCE) / 2) * stats.sem(values)
    return values.mean(), values.mean() - margin, values.mean() + margin

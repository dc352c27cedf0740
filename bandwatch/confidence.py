"""Confidence intervals for rates that are counted."""

import math

from scipy.special import betaincinv, gammaincinv


def binomial_interval(hits: float, trials: float, confidence: float = 0.95) -> tuple[float, float]:
    """The Clopper-Pearson interval, which never covers less than it says."""
    tail = round((1 - confidence) / 2, 15)
    low = betaincinv(hits, trials - hits + 1, tail) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 1 - tail) if hits < trials else 1.0
    return float(low), float(high)


def poisson_interval(count: int, confidence: float = 0.95) -> tuple[float, float]:
    """The exact interval for the mean of a count of independent events."""
    tail = (1 - confidence) / 2
    low = gammaincinv(count, tail) if count else 0.0
    return float(low), float(gammaincinv(count + 1, 1 - tail))


def independent_trials(hits: float, trials: int, changes: int) -> float:
    """What so many trials in a row are worth, if hits come in runs, as a transmitter's epochs do.

    `changes` counts the trials that differ from the one before. The model is a Markov chain.
    """
    if not 0 < hits < trials:
        return trials
    # Few runs say little of their own length, so their number is taken one deviation lower.
    changes_at_least = max(changes - math.sqrt(2 * changes), 1)
    mixing = min(changes_at_least / 2 * (1 / hits + 1 / (trials - hits)), 1)
    return trials * mixing / (2 - mixing)


def correlated_interval(hits: float, trials: int, changes: int) -> tuple[float, float]:
    """The 95% interval of a rate whose hits come in runs."""
    worth = independent_trials(hits, trials, changes)
    return binomial_interval(hits / max(trials, 1) * worth, worth)

"""The accuracy figures of docs/method.md, in minutes: run this module with `python -m`."""

import itertools

import numpy as np

from bandwatch.detection import fit, threshold
from bandwatch.detection._monte_carlo import simulate
from tests.bandwatch.detection.oracle import exact_maximum
from tests.bandwatch.detection.rates import (
    counted_rate,
    noise_statistics,
    source_energies,
    weighted_rate,
)

FADINGS = ("slow", "fast")


def fit_errors(rng):
    for fading in FADINGS:
        errors = []
        for m, snr_db in itertools.product(2 ** np.arange(1, 17, 3), range(-40, 51, 10)):
            x = source_energies(rng, m * 10 ** (snr_db / 10), m, 8, fading)
            x *= max(1, (m + 0.3 * np.sqrt(m)) / x.mean())
            exact = exact_maximum(x, int(m), fading)
            errors.append(abs(fit(x, m, fading).llr - exact) / max(exact, 1))
        print(f"{fading}: largest error of {len(errors)} fits {max(errors):.1e}")


def rates(rng):
    for fading in FADINGS:
        for m, windows, draws, counted in (
            (10, 20, 8_000_000, [(1e-2, 8), (1e-3, 1), (1e-3, 2)]),
            (100, 1000, 200_000, [(1e-2, 1)]),
        ):
            statistics = noise_statistics(rng, draws, m, windows, fading)
            for pfa, nodes in counted:
                sums = statistics.reshape(-1, nodes).sum(axis=1)
                rate = counted_rate(sums, threshold(pfa, nodes, m, windows, fading))
                show("counted", fading, m, windows, nodes, pfa, rate)
        for m, windows, nodes, pfa, epochs in (
            (1024, 1000, 1, 1e-3, 15_000),
            (1024, 1000, 1, 1e-6, 15_000),
            (10, 20, 8, 1e-6, 100_000),
            (10, 20, 100, 1e-6, 20_000),
            (65_536, 8, 8, 1e-9, 100_000),
            (2, 2, 8, 1e-9, 100_000),
        ):
            level = threshold(pfa, nodes, m, windows, fading)
            rate = weighted_rate(rng, level, nodes, m, windows, fading, epochs)
            show("weighted", fading, m, windows, nodes, pfa, rate)


def show(method, fading, m, windows, nodes, pfa, rate):
    estimate, low, high = np.divide(rate, pfa)
    case = f"{fading} M={m} L={windows} N={nodes} pfa={pfa:g}"
    print(f"{method} {case}: {estimate:.2f} ({low:.2f} to {high:.2f})", flush=True)


def mean_errors():
    for fading in FADINGS:
        cases = itertools.product((2, 10, 1024, 65_536), (2, 4, 8, 20, 100, 1000))
        error, *case = max((simulate(*case, fading).mean_error, *case) for case in cases)
        print(f"{fading}: largest standard error of the mean {error:.1e}, at M, L = {case}")


if __name__ == "__main__":
    fit_errors(np.random.default_rng(100))
    rates(np.random.default_rng(101))
    mean_errors()

"""The core's passes for the paper's test. sensing/energies.py has the same in NumPy."""

import numpy as np

from bandwatch.arrays import Floats, Indices, Singles
from node_agent.core.arrays import epoch, parts, source, target
from node_agent.core.library import Core
from sdr.source import Iq


def extremes(core: Core, iq: Iq) -> list[float]:
    """The lowest and the highest of an epoch's values, which must not be NaN."""
    if not len(iq):
        raise ValueError("expected at least one window")
    found = np.array([np.inf, -np.inf])
    core.run("extremes", *epoch(iq), found)
    return found.tolist()


def count_at_rails(core: Core, iq: Iq, bottom: float, top: float) -> Indices:
    """How many values of each window are at or beyond these two."""
    counts = np.empty(len(iq), np.intp)
    core.run("count_at_rails", *epoch(iq), bottom, top, counts)
    return counts


def sum_windows(core: Core, iq: Iq, step: int) -> complex:
    """The sum of the samples of iq[::step]."""
    if step < 1:
        raise ValueError("expected a step forwards")
    total = np.zeros(2)
    core.run("sum_windows", *epoch(iq), step, total)
    return complex(*total.tolist())


def variations(core: Core, iq: Iq, dc: complex) -> Singles:
    """Each window's energy about its own mean. `dc` need only be near that mean."""
    energies = np.empty(len(iq), np.float32)
    core.run("variations", *epoch(iq), *parts(dc), energies)
    return energies


def spectra(
    core: Core, iq: Iq, dc: complex, taper: Singles, power: Singles
) -> tuple[Floats, list[float] | None]:
    """Fill `power` with |FFT((iq − dc)·taper)|².

    Returns its sum over the windows and, if the samples are whole numbers, their `extremes`.
    """
    values, code, windows, size = epoch(iq)
    total, found = np.zeros(size), np.array([np.inf, -np.inf])
    arrays = source(taper, np.float32, size), target(power, np.float32, windows, size), total
    core.run("spectra", values, code, windows, size, *parts(dc), core.plan(size), *arrays, found)
    return total, None if values.dtype.kind == "f" else found.tolist()


def weigh(
    core: Core, power: Singles, weights: Floats, bins: Indices, starts: Indices, scale: float
) -> Floats:
    """scale · weights @ power.T, from the fields of a `Weights`. `power` is in the FFT's order."""
    (windows, size), count, values = power.shape, len(starts), len(weights)
    sums = np.empty((count, windows))
    runs = source(weights, float, values), source(bins, np.intp, values)
    arrays = source(power, np.float32, windows, size), *runs, source(starts, np.intp, count), sums
    if not core.run("weigh", windows, size, count, values, scale, *arrays):
        raise ValueError("expected runs that fit among the bins")
    return sums

"""The core's passes from samples and powers to cells. search/passes.py says what each one does."""

import numpy as np
from numpy.typing import NDArray

from bandwatch.arrays import Singles
from node_agent.core.arrays import epoch, parts, source, target
from node_agent.core.library import Core
from sdr.source import Iq


def kurtosis(core: Core, iq: Iq, dc: complex, scale: float) -> Singles:
    out = np.empty(len(iq), np.float32)
    core.run("kurtosis", *epoch(iq), *parts(dc), scale, out)
    return out


def limited_power(
    core: Core,
    iq: Iq,
    dc: complex,
    scale: float,
    taper: Singles,
    limits: tuple[float, float],
    peaky: float,
) -> Singles:
    values, code, windows, size = epoch(iq)
    out = np.empty((windows, size), np.float32)
    numbers = *parts(dc), scale, *limits, peaky
    arrays = source(taper, np.float32, size), out
    core.run("limited_power", values, code, windows, size, *numbers, core.plan(size), *arrays)
    return out


def whiten(
    core: Core,
    power: Singles,
    factors: Singles,
    blocks: tuple[int, int],
    spread: float,
    least_gain: float,
    free: NDArray[np.bool_],
    out: Singles,
) -> tuple[Singles, Singles]:
    (windows, size), (block, rank) = power.shape, blocks
    if not (0 < block <= size and 0 <= rank < size // block):
        raise ValueError("expected a block that fits among the bins, and the rank of one")
    levels, sums = np.empty((4, windows), np.float32), np.zeros(size, np.float32)
    given = source(power, np.float32, windows, size), source(factors, np.float32, size)
    usable = source(free, bool, size // block)
    filled = target(out, np.float32, windows, size), levels, sums
    core.run("whiten", windows, size, *blocks, spread, least_gain, *given, usable, *filled)
    return levels, sums


def sharpen(
    core: Core,
    iq: Iq,
    dc: complex,
    taper: Singles,
    factors: Singles,
    gains: Singles,
    lines: Singles,
    out: Singles,
) -> Singles:
    values, code, windows, size = epoch(iq)
    taper, factors, lines = (source(each, np.float32, size) for each in (taper, factors, lines))
    given = taper, factors, source(gains, np.float32, windows), lines
    peaks = np.empty(windows, np.float32)
    filled = target(out, np.float32, windows, size), peaks
    core.run("sharpen", values, code, windows, size, *parts(dc), core.plan(size), *given, *filled)
    return peaks


def constant(core: Core, iq: Iq) -> NDArray[np.bool_]:
    out = np.empty(len(iq), bool)
    core.run("constant", *epoch(iq), out)
    return out


def damp_bins(core: Core, cells: Singles, bins: NDArray[np.intp], factors: Singles) -> None:
    (windows, size), count = cells.shape, len(bins)
    bins = source(bins, np.intp, count)
    if count and not 0 <= bins.min() <= bins.max() < size:
        raise ValueError("expected bins that lie within the cells")
    arrays = target(cells, np.float32, windows, size), bins, source(factors, np.float32, count)
    core.run("damp_bins", windows, size, count, *arrays)

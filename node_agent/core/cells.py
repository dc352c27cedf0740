"""The core's passes from samples and powers to cells. search/passes.py says what each one does."""

import numpy as np
from numpy.typing import NDArray

from node_agent.core.arrays import Singles, epoch, parts, source, target
from node_agent.core.library import Core
from sdr.source import Iq


def kurtosis(core: Core, iq: Iq, dc: complex, scale: float) -> Singles:
    out = np.empty(len(iq), np.float32)
    core.run("kurtosis", *epoch(iq), *parts(dc), float(scale), out)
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
    out, (first, second) = np.empty((windows, size), np.float32), limits
    numbers = map(float, (dc.real, dc.imag, scale, first, second, peaky))
    arrays = source(taper, np.float32, size), out
    core.run("limited_power", values, code, windows, size, *numbers, core.plan(size), *arrays)
    return out


def whiten(core: Core, power: Singles, factors: Singles, block: int, out: Singles) -> Singles:
    windows, size = power.shape
    if block < 1:
        raise ValueError("a block needs at least one bin")
    means = np.empty((windows, size // block), np.float32)
    given = source(power, np.float32, windows, size), source(factors, np.float32, size)
    filled = target(out, np.float32, windows, size), means
    core.run("whiten", windows, size, int(block), *given, *filled)
    return means


def rank_blocks(core: Core, blocks: Singles, spread: float) -> Singles:
    windows, count = blocks.shape
    if not count:
        raise ValueError("a window needs at least one block")
    out, given = np.empty((4, windows), np.float32), source(blocks, np.float32, windows, count)
    core.run("rank_blocks", windows, count, float(spread), given, out)
    return out


def scale_windows(core: Core, cells: Singles, factors: Singles) -> Singles:
    windows, size = cells.shape
    sums = np.zeros(size, np.float32)
    arrays = target(cells, np.float32, windows, size), source(factors, np.float32, windows), sums
    core.run("scale_windows", windows, size, *arrays)
    return sums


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

"""The core's passes over each window of each channel."""

from collections.abc import Sequence

import numpy as np

from bandwatch.arrays import Floats, Mask
from node_agent.core.arrays import source
from node_agent.core.library import Core


def normal_scores(
    core: Core, ratios: Floats, moments: Sequence[Floats], factor: Floats | float
) -> Floats:
    """As in noise/scores.py. The four `moments` and `factor` each have one value, or one a row."""
    rows, windows = ratios.shape
    table, scores = np.empty((rows, 5)), np.empty((rows, windows))
    table[:, 0:1], table[:, 1:2], table[:, 2:3], table[:, 3:4] = moments
    table[:, 4:] = factor
    core.run("normal_scores", rows, windows, source(ratios, float, rows, windows), table, scores)
    return scores


def score(
    core: Core, ratios: Floats, usable: Mask, variances: Floats, nulls: Floats
) -> tuple[Floats, Floats, Floats]:
    """As `Scorer`, from its table of `nulls`. `variances` are the reference's."""
    rows, windows = ratios.shape
    given = source(ratios, float, rows, windows), source(usable, bool, rows, windows)
    by_row = source(variances, float, rows), source(nulls, float, rows, 10)
    scored = np.empty((rows, windows)), np.empty(rows), np.empty(rows)
    core.run("score", rows, windows, *given, *by_row, *scored)
    return scored


def noise_units(core: Core, scores: Floats, table: Floats) -> Floats:
    """As `NoiseUnits`, from its table."""
    (rows, windows), x = scores.shape, np.empty(scores.shape)
    given = source(scores, float, rows, windows), source(table, float, rows, 4)
    core.run("noise_units", rows, windows, *given, x)
    return x

"""The core's fit for slow fading."""

import numpy as np

from bandwatch.arrays import Floats
from bandwatch.detection import _slow
from node_agent.core.arrays import source
from node_agent.core.library import Core


def fit_slow(core: Core, x: Floats, model: _slow.SlowFading) -> tuple[Floats, Floats]:
    """`model.fit`, from that model's own tables, with 0 for a peak that is not above 0."""
    rows, windows = x.shape
    llrs, strengths = np.empty(rows), np.empty(rows)
    tables = model._derivative, model._remainder
    cubics = [source(table._cubics, float, _slow._PIECES, 4) for table in tables]
    sizes = rows, windows, _slow._PIECES, _slow._MAX_STEPS
    numbers = model._m, tables[0].scale, _slow._LAST_STEP
    core.run(
        "fit_slow", *sizes, *numbers, source(x, float, rows, windows), *cubics, llrs, strengths
    )
    return llrs, strengths

"""Step 4, the paper's fit, in the compiled core where that has it."""

from bandwatch import detection
from bandwatch.arrays import Floats
from bandwatch.detection._checks import Fading
from bandwatch.detection._model import model_for
from bandwatch.detection._slow import SlowFading
from node_agent.core import library
from node_agent.core.fit import fit_slow


def fit(x: Floats, m: int, fading: Fading) -> detection.Fit:
    """`detection.fit` for the [channels, L] energies that a node has made, and so trusts."""
    model = model_for(float(m), fading)
    if (core := library.in_use()) and isinstance(model, SlowFading):
        return detection.Fit(*fit_slow(core, x, model))
    return detection.fit(x, m, fading)

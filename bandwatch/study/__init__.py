"""The paper's experiments: ten detectors, their miss rates, and the error of its approximation."""

from bandwatch.study.approximation import ErrorBound, error_bounds
from bandwatch.study.characteristic import approximate_cf, exact_cf
from bandwatch.study.detectors import (
    DETECTORS,
    csi_ff,
    csi_sf,
    glrt_ff,
    glrt_sf,
    md,
    me,
    sc,
    sd,
    ssc,
    sse,
)
from bandwatch.study.misses import MissRate, miss_rates
from bandwatch.study.scenario import SCENARIOS, Runs, Scenario
from bandwatch.study.sources import Gaussian, Ofdm

__all__ = [
    "DETECTORS",
    "SCENARIOS",
    "ErrorBound",
    "Gaussian",
    "MissRate",
    "Ofdm",
    "Runs",
    "Scenario",
    "approximate_cf",
    "csi_ff",
    "csi_sf",
    "error_bounds",
    "exact_cf",
    "glrt_ff",
    "glrt_sf",
    "md",
    "me",
    "miss_rates",
    "sc",
    "sd",
    "ssc",
    "sse",
]

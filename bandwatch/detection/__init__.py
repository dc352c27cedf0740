"""The paper's two detectors: each node's fit, and the threshold for the sum over nodes."""

from bandwatch.detection._checks import Fading
from bandwatch.detection._fit import Fit, fit, log_ratio
from bandwatch.detection._null import NullDistribution, null_distribution, threshold

__all__ = [
    "Fading",
    "Fit",
    "NullDistribution",
    "fit",
    "log_ratio",
    "null_distribution",
    "threshold",
]

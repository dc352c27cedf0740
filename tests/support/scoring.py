"""Scores a list of emissions against the truth, and reads the labels of real signals."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from tests.support.needs import recordings


class Label(NamedTuple):
    start_s: float
    duration_s: float
    offset_hz: float
    width_hz: float
    snr_db: float | None = None
    """Within its own width, if known."""
    kind: str = ""


class Score(NamedTuple):
    right: list[Label]
    missed: list[Label]
    left_over: list


class Labelled(NamedTuple):
    path: Path
    rate_hz: float
    centre_hz: float | None
    labels: list[Label]


def air():
    """The recordings of real signals, by file name."""
    return {
        entry["path"]: Labelled(
            entry["file"],
            entry["sample_rate"],
            entry["centre_frequency"],
            [Label(snr_db=each.pop("peak_db", None), **each) for each in entry["labels"]],
        )
        for entry in recordings("air")
    }


def score(labels, rows):
    """Pairs as many labels as can be with a row that fits, each row with one label at most.

    Every other row is left over, except a standing line that touches no label: that is a spur.
    """
    fitting = np.array([[fits(label, row) for row in rows] for label in labels], bool)
    fitting = fitting.reshape(len(labels), len(rows))
    pairs = zip(*linear_sum_assignment(fitting, maximize=True), strict=True)
    label_of = {row: label for label, row in pairs if fitting[label, row]}
    right = set(label_of.values())
    others = [row for index, row in enumerate(rows) if index not in label_of]
    return Score(
        [label for index, label in enumerate(labels) if index in right],
        [label for index, label in enumerate(labels) if index not in right],
        [row for row in others if not row.standing or any(touch(row, each) for each in labels)],
    )


def fits(label, row):
    return (
        _shared_s(label, row) >= 0.6 * max(label.duration_s, row.duration_s) - 1e-3
        and abs(row.offset_hz - label.offset_hz) <= max(label.width_hz / 3, 2e3)
        and label.width_hz / 3.5 <= row.width_hz <= 2 * label.width_hz + 4e3
    )


def touch(a, b, margin_s=0.0, margin_hz=0.0):
    """Whether two boxes overlap, or lie within the margins of each other."""
    apart_hz = abs(a.offset_hz - b.offset_hz) - (a.width_hz + b.width_hz) / 2
    return apart_hz <= margin_hz and _shared_s(a, b) >= -margin_s


def _shared_s(a, b):
    """Negative if there is a gap between them."""
    return min(a.start_s + a.duration_s, b.start_s + b.duration_s) - max(a.start_s, b.start_s)

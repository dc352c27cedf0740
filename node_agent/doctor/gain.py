"""Does the noise sit well between the converter's smallest step and its rails?"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bandwatch.messages import Report
from bandwatch.units import to_db
from node_agent.doctor.finding import Finding
from node_agent.sensing.energies import inspect_input
from node_agent.sensing.sensor import MAX_CALIBRATION_CLIPPED
from node_agent.status import input_problems
from sdr.source import Iq, zero_and_full_scale

_PIECE_SAMPLES = 4096
_NOTABLE_CLIPPED = 1e-4
# Under half a step, rounding no longer acts like noise, and weak signals vanish in it.
_LEAST_STEPS, _GOOD_STEPS = 0.5, 1.0
_AIM_STEPS = 2.0
_LOWER = "lower --gain-db, or filter out the strong signal"


class Levels:
    """Gathers the converter's state, block by block."""

    def __init__(self) -> None:
        self._faults: Counter[str | None] = Counter()
        self._clipped = 0.0
        self._spreads: list[float] = []
        self._dtype = np.dtype(np.uint8)
        self._step = 0

    def add(self, iq: Iq) -> None:
        converter = inspect_input(iq[None])
        self._dtype = iq.dtype
        self._faults[converter.fault] += len(iq)
        self._clipped += converter.clipped * len(iq)
        if converter.fault is None:
            variances = iq[:_PIECE_SAMPLES].var(axis=0, dtype=float)
            self._spreads.append(math.sqrt(variances.mean()))
            if iq.dtype.kind == "i":
                self._step = math.gcd(self._step, _converter_step(iq[:_PIECE_SAMPLES]))

    def finding(self, reports: Sequence[Report] = (), *, bypassed: bool = False) -> Finding:
        """`reports` show what only a calibration can tell, such as a lost antenna.

        With the tuner `bypassed`, there is no gain to advise on.
        """
        found = self._judge(reports)
        if bypassed and "--gain-db" in (found.fix or ""):
            fix = "direct sampling has no gain setting, so change the antenna, amplifier or filter"
            return replace(found, fix=fix)
        return found

    def _judge(self, reports: Sequence[Report]) -> Finding:
        count = self._faults.total()
        clipped = self._clipped / count
        if self._faults["bad_samples"]:
            return Finding("gain", "fail", "the samples are not finite numbers", "check --format")
        if self._faults["dead"] > count / 2:
            fix = "replug the dongle, and check that the driver suits it"
            return Finding("gain", "fail", "the input is dead: every sample is the same", fix)
        clipping = f"the converter is clipping: {clipped:.2%} of the values are at its rails"
        if clipped > MAX_CALIBRATION_CLIPPED:
            return Finding("gain", "fail", clipping, _LOWER)
        if problem := next(input_problems(reports), None):
            return Finding.failure("gain", problem, _LOWER)
        if clipped > _NOTABLE_CLIPPED:
            return Finding("gain", "warn", clipping, _LOWER)
        return self._noise()

    def _noise(self) -> Finding:
        # The lower quartile is still noise when a source is on for much of the time.
        steps = float(np.quantile(self._spreads, 0.25))
        level_dbfs = to_db(max(2 * (steps / zero_and_full_scale(self._dtype)[1]) ** 2, 1e-30))
        detail = f"the noise is {level_dbfs:.1f} dBFS"
        if self._dtype.kind == "f":
            return Finding("gain", "ok", detail)
        steps /= self._step or 1
        detail += f", or {steps:.2f} ADC steps rms"
        if steps >= _GOOD_STEPS:
            return Finding("gain", "ok", detail)
        more_db = math.ceil(2 * to_db(_AIM_STEPS / max(steps, _LEAST_STEPS / 2)))
        return Finding(
            "gain",
            "fail" if steps < _LEAST_STEPS else "warn",
            f"{detail}: under one step, which costs sensitivity",
            f"check the antenna, and raise --gain-db by about {more_db} dB",
        )


def _converter_step(iq: Iq) -> int:
    """A 12-bit converter's values are 16 apart in an int16, but for its upper rail."""
    bits = int(np.bitwise_or.reduce(iq[iq < np.iinfo(iq.dtype).max]))
    return bits & -bits

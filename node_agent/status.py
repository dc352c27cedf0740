"""What a node tells its operator: its spectrum, what is wrong, and what its settings cost."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from bandwatch.messages import MAX_SPECTRUM_POINTS, Profile, Report, Spectrum
from bandwatch.units import from_db, to_db
from node_agent.energies import Analyser
from node_agent.sensor import Sensor

_REPEAT_S = 600
_ADVICE = {
    "dead": "the input is dead or 10 dB under its calibration; check the antenna and the driver",
    "clipping": "the converter is clipping; lower --gain-db or filter out the strong signal",
    "swamped": "other signals hide the noise floor; lower --gain-db or move --centre",
    "bad_samples": "the samples are not finite numbers; check --format",
}

_log = logging.getLogger(__name__)


def spectrum_of(sensor: Sensor) -> Spectrum | None:
    """A coarse spectrum of the latest samples, with the use of each part."""
    if sensor.recent_iq is None:
        return None
    bins, setup = sensor.capture.bins, sensor.capture.setup
    points = min(bins.size, MAX_SPECTRUM_POINTS)
    starts = np.arange(points) * bins.size // points
    counts = np.diff(starts, append=bins.size)
    power, channel, guard = (
        np.add.reduceat(np.asarray(values, float), starts) / counts
        for values in (
            Analyser(len(sensor.recent_iq), bins.taper)(sensor.recent_iq).mean,
            bins.channels.any(axis=0),
            sensor.guard_in_use,
        )
    )
    return Spectrum(
        centre_hz=setup.centre_hz,
        span_hz=setup.rate_hz,
        level_dbfs=tuple(round(to_db(level), 1) for level in power.tolist()),
        roles="".join(np.where(channel > 0, "c", np.where(guard >= 0.5, "g", "."))),
    )


def input_problems(reports: Sequence[Report]) -> Iterator[tuple[str, str]]:
    """The faults that kept a channel from being measured in all of these reports."""
    measured = {report.channel for report in reports if report.status == "ok"}
    for status in sorted({r.status for r in reports if r.channel not in measured} & set(_ADVICE)):
        yield status, _ADVICE[status]


def describe_reference(sensor: Sensor, pfa: float) -> str:
    """The noise reference in use, and the price of its uncertainty."""
    uncertainty_db = sensor.uncertainty_db
    if sensor.capture.setup.noise == "guard" and not uncertainty_db:
        return "noise reference: guard"
    if not uncertainty_db:
        return (
            "noise reference: known, taken as exact; if the gain drifts, the false-alarm rate "
            "needs a --channel that leaves guard spectrum, or --noise-uncertainty-db"
        )
    exact_db, wall_db = weakest_snr_db(sensor.capture.profile, pfa, uncertainty_db)
    return (
        f"noise reference: {sensor.capture.setup.noise}, uncertain by {uncertainty_db:g} dB, which "
        f"costs {wall_db - exact_db:.1f} dB of sensitivity: one node finds about {wall_db:.1f} dB "
        f"SNR in place of {exact_db:.1f} dB"
    )


def weakest_snr_db(profile: Profile, pfa: float, uncertainty_db: float) -> tuple[float, float]:
    """The steady source that one node finds nine times in ten: with exact noise, and without."""
    exact = float(ndtri(0.9) - ndtri(pfa)) / math.sqrt(profile.m * profile.windows)
    return to_db(exact), to_db((1 + exact) * from_db(uncertainty_db) - 1)


class ProblemLog:
    """Logs each problem when it appears, and not again for a while if it flaps."""

    def __init__(self) -> None:
        self._present: set[str] = set()
        self._said_s: dict[str, float] = {}

    def update(self, problems: Mapping[str, str], monotonic_s: float) -> None:
        self._said_s = {k: s for k, s in self._said_s.items() if monotonic_s - s < _REPEAT_S}
        self._present &= set(problems)
        for key, text in problems.items():
            if key not in self._present and key not in self._said_s:
                _log.warning("%s", text)
                self._present.add(key)
                self._said_s[key] = monotonic_s

"""What a node tells its operator: its spectrum, what is wrong, and what its settings cost."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from bandwatch.errors import Fault
from bandwatch.hopping import HopPlan
from bandwatch.messages import MAX_SPECTRUM_POINTS, Profile, Report, Spectrum
from bandwatch.throttle import Throttle
from bandwatch.units import format_hz, from_db, to_db
from node_agent.sensing.energies import Analyser
from node_agent.sensing.sensor import Sensor

_REPEAT_S = 600
_INPUT_FAULTS = (
    Fault("bad_samples", "the samples are not finite numbers", "check --format"),
    Fault(
        "clipping", "the converter is clipping", "lower --gain-db or filter out the strong signal"
    ),
    Fault(
        "dead",
        "the input is dead or 10 dB under its calibration",
        "check the antenna and the driver",
    ),
    Fault("swamped", "other signals hide the noise floor", "lower --gain-db or move --centre"),
)
"""Each code is the status of the reports that it leaves without evidence."""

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


def at_hop(sensor: Sensor) -> str:
    """Words that tell a sensor from the others of a hopping node. Empty on any other node."""
    capture = sensor.capture
    return f" at {format_hz(capture.setup.centre_hz or 0)}Hz" if capture.profile.visits else ""


def describe_plan(plan: HopPlan) -> str:
    """Where a node listens, in one line."""
    channels = f"{len(plan.channels):,} channel{'s' * (len(plan.channels) > 1)}"
    centres = [f"{format_hz(hz)}Hz" for hz in sorted(hop.centre_hz or 0 for hop in plan.hops)]
    if not (visits := plan.hops[0].profile.visits):
        return f"tuned to {centres[0]}, where one capture suits the {channels}"
    revisit_s = max(hop.profile.revisit_s for hop in plan.hops)
    return (
        f"hopping over {channels} in {len(centres)} hops from {centres[0]} to {centres[-1]}, "
        f"each at least every {revisit_s:.3g} s, on schedule {visits.schedule}"
    )


def input_problems(reports: Sequence[Report]) -> Iterator[Fault]:
    """The faults that kept a channel from being measured in all of these reports."""
    measured = {report.channel for report in reports if report.status == "ok"}
    statuses = {report.status for report in reports if report.channel not in measured}
    return (fault for fault in _INPUT_FAULTS if fault.code in statuses)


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
    """The steady SNR that one node finds nine times in ten: with exact noise, and without."""
    exact = float(ndtri(0.9) - ndtri(pfa)) / math.sqrt(profile.m * profile.windows)
    return to_db(exact), to_db((1 + exact) * from_db(uncertainty_db) - 1)


class ProblemLog:
    """Logs each problem when it appears, and not again for a while if it flaps."""

    def __init__(self) -> None:
        self._present: set[str] = set()
        self._throttle = Throttle(_log, _REPEAT_S)

    def update(self, problems: Mapping[str, Fault], monotonic_s: float) -> None:
        """Each key stays the same while its problem lasts, though the wording may change."""
        self._present &= set(problems)
        for key, fault in problems.items():
            if key not in self._present and self._throttle.warn(key, fault, monotonic_s):
                self._present.add(key)

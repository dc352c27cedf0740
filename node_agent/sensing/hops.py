"""One radio's sensors, one for each hop of its plan."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from bandwatch.channels import place_channels
from bandwatch.errors import Fault, InputError
from bandwatch.hopping import Hop, HopPlan, plan_for_tuning, plan_hops
from bandwatch.settings import Settings
from node_agent.sensing.epochs import EpochCutter
from node_agent.sensing.scratch import Scratch
from node_agent.sensing.sensor import Sensor
from node_agent.sensing.visits import VisitCutter
from sdr.opening import is_live, open_source
from sdr.simulated import SimulatedSource
from sdr.source import NOT_TUNED, Block, Iq, Source, Tunable, Tuning

# A dongle's gain moves by about this much as it warms, and `known` has nothing to cancel that.
LIVE_UNCERTAINTY_DB = 0.5
# Unless `calibrate_s` is set, a hop that is seldom visited calibrates on less, so as to be done in
# this time. With fewer visits than these, the calibration's error would cost over 0.25 dB.
_USUAL_CALIBRATION_S, _FEWEST_VISITS = 300.0, 10
# A machine that stalls once, as when a calibration is fitted, misses fewer slots than this.
_LATE_VISITS = 4


class Sensors:
    """Gives each epoch of a radio to the sensor of its hop, and retunes the radio as planned."""

    def __init__(self, settings: Settings, source: Source, plan: HopPlan) -> None:
        """`plan` comes from `plan_for_radio`."""
        self.plan, self.tuning, self._source = plan, source.tuning, source
        scratch = Scratch()
        self.all = [sensor_for_hop(settings, source.tuning, hop, scratch) for hop in plan.hops]
        self.latest = self.all[0]
        """The sensor that was last given an epoch."""
        self._visits: VisitCutter | None = None
        if plan.hopping and isinstance(source, Tunable):
            self._visits = VisitCutter(plan, source.retune)

    @property
    def dropped(self) -> int:
        """How many epochs were lost."""
        return (self._visits or self.latest.cutter).dropped

    @property
    def calibrating(self) -> bool:
        return any(sensor.calibrator is not None for sensor in self.all)

    def problem(self, *, few: bool = False) -> Fault | None:
        """Why hops go unheard. With `few` visits to go by, two late ones are enough."""
        return self._visits.problem(2 if few else _LATE_VISITS) if self._visits else None

    def hear(self, fault: Fault) -> None:
        """Take note of what the radio gave in place of a block."""
        if self._visits and fault.code == NOT_TUNED:
            self._visits.avoid(fault)

    def epochs(self, block: Block) -> Iterator[tuple[Sensor, int, Iq]]:
        """Each epoch that this block completes, with the sensor that is to measure it."""
        if self._visits is None:
            yield from ((self.latest, *each) for each in self.latest.cutter.push(block))
        elif visit := self._visits.push(block):
            hop, epoch, iq = visit
            self.latest = self.all[hop]
            yield self.latest, epoch, iq

    def silent_epochs(self, sensor: Sensor) -> Iterator[tuple[int, Iq]]:
        """A simulated silence for one sensor, at once, for as long as that is calibrating."""
        source, capture = self._source, sensor.capture
        if sensor.calibrator is None or not isinstance(source, SimulatedSource):
            return
        if self._visits and capture.setup.centre_hz is not None:
            source.retune(capture.setup.centre_hz)
        unbroken = capture.profile.model_copy(update={"visits": None})
        cutter = EpochCutter(unbroken)
        for block in source.silent_blocks(sensor.calibrator.epochs * unbroken.epoch_s):
            for epoch, iq in cutter.push(block):
                if self._visits:
                    epoch = capture.profile.epoch_at(unbroken.start_s(epoch))
                yield epoch, iq
                if sensor.calibrator is None:
                    return


def open_radio(settings: Settings) -> Source:
    """The settings' radio. A real one is opened on its first hop, and not at an unused centre."""
    if is_live(settings) and settings.radio.source != "-":
        # Whoever plans for the radio tells what is wrong with the channels.
        with suppress(InputError):
            settings = settings.changed("radio", centre_hz=plan_hops(settings).hops[0].centre_hz)
    return open_source(settings)


def plan_for_radio(settings: Settings, source: Source) -> HopPlan:
    """The plan that this radio is to follow. Call it before its blocks are read.

    Raises InputError if the radio cannot follow it.
    """
    rate_hz, centre_hz = source.tuning.rate_hz, source.tuning.centre_hz
    if not isinstance(source, Tunable):
        plan = plan_for_tuning(settings, rate_hz, centre_hz)
        if plan.hopping:
            raise InputError(
                f"the channels need {len(plan.hops)} hops, and a recording or standard input "
                "cannot be retuned",
                "give a dongle or rtl_tcp as --source, or watch only what one capture holds",
            )
        return HopPlan((_as_tuned(settings, source.tuning),))
    plan = plan_for_tuning(settings, rate_hz, settings.radio.centre_hz)
    if centre_hz not in (settings.radio.centre_hz, plan.hops[0].centre_hz):
        plan = plan_for_tuning(settings, rate_hz, centre_hz)
    for hop in plan.hops:
        if hop.centre_hz is not None and hop.centre_hz != settings.radio.centre_hz:
            source.check_reach(hop.centre_hz, hop.centre_hz)
    if plan.hopping and source.settle_s > plan.settle_s:
        raise InputError(
            f"this radio takes {source.settle_s:.3g} s to retune, and the settling time is "
            f"{plan.settle_s:g} s",
            f"set --settle-s {math.ceil(source.settle_s * 10 + 1) / 10:g} on every node",
        )
    if not plan.hopping and (own_hz := plan.hops[0].centre_hz) and own_hz != centre_hz:
        source.retune(own_hz)
    return plan


def sensor_for_hop(
    settings: Settings, tuning: Tuning, hop: Hop, scratch: Scratch | None = None
) -> Sensor:
    """The sensor that a node with this radio runs on one hop, with the uncertainty it needs."""
    sensing, profile = settings.sensing, hop.profile
    if profile.visits and "calibrate_s" not in sensing.model_fields_set:
        visits = max(_USUAL_CALIBRATION_S // profile.visits.mean_s, _FEWEST_VISITS)
        seconds = min(sensing.calibrate_s, visits * profile.epoch_s)
        settings = settings.changed("sensing", calibrate_s=seconds)
    return Sensor(
        settings,
        replace(tuning, centre_hz=hop.centre_hz),
        known_uncertainty_db=LIVE_UNCERTAINTY_DB if is_live(settings) else 0.0,
        channels=hop.channels,
        scratch=scratch,
    )


def sensor_for_tuning(settings: Settings, tuning: Tuning) -> Sensor:
    """The sensor of a radio that stays as it is tuned."""
    return sensor_for_hop(settings, tuning, _as_tuned(settings, tuning))


def _as_tuned(settings: Settings, tuning: Tuning) -> Hop:
    return Hop(tuning.centre_hz, place_channels(settings, tuning.rate_hz, tuning.centre_hz))

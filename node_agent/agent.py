"""The node's loop: a radio on one side, an uplink on the other, and the sensor between."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import replace

from bandwatch.emissions.omissions import Omissions
from bandwatch.errors import Fault
from bandwatch.messages import MAX_FAULTS, MAX_NAMED_CHANNELS, Heartbeat, Report
from bandwatch.settings import Settings
from bandwatch.systemd import notify_alive
from node_agent.calibration.hops import Calibrations
from node_agent.gps.reader import Gps
from node_agent.sensing.hops import LIVE_UNCERTAINTY_DB as LIVE_UNCERTAINTY_DB
from node_agent.sensing.hops import Sensors, plan_for_radio
from node_agent.sensing.hops import sensor_for_tuning as sensor_for_tuning
from node_agent.sensing.sensor import Sensor
from node_agent.sensing.thinning import Thinning
from node_agent.status import (
    ProblemLog,
    at_hop,
    describe_plan,
    describe_reference,
    input_problems,
    spectrum_of,
)
from node_agent.uplink.protocol import EpochUplink, Uplink
from sdr.listening import listening
from sdr.simulated import SimulatedSource, with_simulated_position
from sdr.source import LATE_SAMPLES, Block, Iq, Source, Tunable, is_paced
from sdr.wall_time import ClockWatch

HEARTBEAT_S = 2.0
_MAX_PROBLEM_LENGTH = 500

_log = logging.getLogger(__name__)


class Agent:
    """Runs one node.

    Building one checks the settings against the radio, before anything is sent.
    """

    def __init__(self, settings: Settings, source: Source) -> None:
        self._settings, self._source = settings, source
        self._plan = plan_for_radio(settings, source)
        self._sensors = Sensors(settings, source, self._plan)
        self._calibrations: Calibrations | None = None
        self._saver = None
        if settings.search.save_iq_mb:
            # Imported here, so that other nodes do not carry the code of the recordings.
            from node_agent.clips.saver import ClipSaver

            self._saver = ClipSaver(settings)
        self._problem_log = ProblemLog()
        self._fault: Fault | None = None
        self._clock = ClockWatch()
        self._clock_faults: dict[str, Fault] = {}
        self._beat_due_s = 0.0
        self._reports: dict[Sensor, list[Report]] = {}
        """Those since the last heartbeat or, if the node hops, of each hop's last visit."""
        self._dropped = 0
        self._omissions = Omissions()
        self._thinning: Thinning | None = None

    def prepare(self, stop: threading.Event) -> None:
        """Calibrate a simulated radio at once: it can be silenced, as a real band cannot."""
        if self._calibrations is not None or not isinstance(self._source, SimulatedSource):
            return
        self._take_up_tuning()
        for sensor in self._sensors.all:
            for epoch, iq in self._sensors.silent_epochs(sensor):
                if stop.is_set() or sensor.measure(epoch, iq)[0].status != "calibrating":
                    break

    def run(self, uplink: Uplink, stop: threading.Event) -> None:
        """Sense until `stop` is set or the samples end."""
        with contextlib.ExitStack() as stack:
            stack.callback(self._finish)
            gps = stack.enter_context(Gps(with_simulated_position(self._settings).gps))
            stack.enter_context(self._saver or contextlib.nullcontext())
            self.prepare(stop)

            def on_fault(fault: Fault) -> None:
                # A new fault may have given way to another before the next heartbeat is due.
                if fault != self._fault and fault.code != LATE_SAMPLES:
                    self._beat_due_s = 0.0
                self._fault = fault
                self._sensors.hear(fault)
                self._beat_if_due(uplink, gps)

            for block in stack.enter_context(listening(self._source, stop, on_fault=on_fault)):
                self._fault, epochs = None, self._measure(block)
                self._beat_if_due(uplink, gps)
                for reports in epochs:
                    _send(uplink, reports)
        if self._sensors.calibrating and not stop.is_set():
            _log.warning("the samples ended during calibration; lower --calibrate-s")

    def _beat_if_due(self, uplink: Uplink, gps: Gps) -> None:
        if news := self._clock.news():
            self._clock_faults[news.code] = news
        if time.monotonic() >= self._beat_due_s:
            self._beat_due_s = time.monotonic() + HEARTBEAT_S
            uplink.beat(self._heartbeat(gps))
            notify_alive()

    def _measure(self, block: Block) -> list[list[Report]]:
        """The reports of each epoch that this block completes."""
        # A radio knows its serial and its true gain only once it is open.
        if self._calibrations is None or self._source.tuning != self._sensors.tuning:
            self._take_up_tuning()
        if self._thinning:
            end_s = block.start_s + len(block.iq) / self._source.tuning.rate_hz
            self._thinning.note_block(time.time() - end_s, time.monotonic())
        epochs = []
        for sensor, epoch, iq in self._sensors.epochs(block):
            epochs.append(self._measure_epoch(sensor, epoch, iq))
            if self._saver:
                self._saver.add(iq, epochs[-1], self._source.tuning)
            earlier = [] if self._plan.hopping else self._reports.get(sensor, [])
            self._reports[sensor] = earlier + epochs[-1]
        return epochs

    def _measure_epoch(self, sensor: Sensor, epoch: int, iq: Iq) -> list[Report]:
        search = self._thinning is None or self._thinning.may_search(sensor)
        began_s = time.monotonic()
        reports = sensor.measure(epoch, iq, search=search)
        ended_s = time.monotonic()
        if self._thinning:
            self._thinning.note_epoch(sensor, began_s, ended_s, searched=search)
        for report in reports:
            self._omissions.add(report.view, ended_s)
        return reports

    def _take_up_tuning(self) -> None:
        self._finish()
        settings, source = self._settings, self._source
        before, now = self._sensors.tuning, source.tuning
        if (before.rate_hz, before.centre_hz) != (now.rate_hz, now.centre_hz):
            self._plan = plan_for_radio(settings, source)
        self._sensors = Sensors(settings, source, self._plan)
        self._dropped, self._reports = 0, {}
        if settings.search.enabled and is_paced(source):
            self._thinning = Thinning(self._plan.hops[0].profile, settings.fusion.deadline_s)
        moved = self._plan.hops[0].centre_hz not in (settings.radio.centre_hz, None)
        if self._plan.hopping or (moved and isinstance(source, Tunable)):
            _log.info("%s", describe_plan(self._plan))
        pfa = settings.sensing.pfa
        for text in dict.fromkeys(describe_reference(each, pfa) for each in self._sensors.all):
            _log.info("%s", text)
        self._calibrations = Calibrations(settings, self._sensors.all)
        self._calibrations.restore()

    def _finish(self) -> None:
        if self._calibrations is not None:
            self._calibrations.maintain(time.time(), closing=True)

    def _heartbeat(self, gps: Gps) -> Heartbeat:
        now_s = time.time()
        if self._calibrations is not None:
            self._calibrations.maintain(now_s)
        problems = dict(self._problems(gps, now_s))
        self._problem_log.update(problems, time.monotonic())
        if not self._plan.hopping:
            self._reports.clear()
        self._clock_faults.clear()
        self._dropped = self._sensors.dropped
        names = tuple(channel.name for channel in self._plan.channels)
        return Heartbeat(
            node=self._settings.node.id,
            sent_s=now_s,
            channels=names[:MAX_NAMED_CHANNELS],
            more_channels=len(names[MAX_NAMED_CHANNELS:]) or None,
            problem=" · ".join(map(str, problems.values()))[:_MAX_PROBLEM_LENGTH] or None,
            faults=tuple(problems.values())[:MAX_FAULTS] or None,
            calibration_age_s=self._calibrations.age_s(now_s) if self._calibrations else None,
            dropped_epochs=self._dropped,
            spectrum=None if self._fault else spectrum_of(self._sensors.latest),
            location=gps.location(),
        )

    def _problems(self, gps: Gps, now_s: float) -> Iterator[tuple[str, Fault]]:
        if self._fault:
            yield f"radio {self._fault.cause}", self._fault
        if caution := self._source.tuning.caution:
            yield caution.code, caution
        yield from self._clock_faults.items()
        for sensor, reports in self._reports.items():
            for fault in input_problems(reports):
                yield fault.code, replace(fault, cause=fault.cause + at_hop(sensor))
        if late := self._sensors.problem():
            yield late.code, late
        elif self._sensors.dropped > self._dropped:
            text = f"{self._sensors.dropped} epochs were dropped for lost samples"
            yield "dropped", Fault("dropped_epochs", text, "if that keeps growing, lower --rate")
        if self._thinning and (thinned := self._thinning.fault()):
            yield thinned.code, thinned
        if omitted := self._omissions.fault(time.monotonic()):
            yield omitted.code, omitted
        if self._calibrations is not None:
            yield from self._calibrations.problems(now_s)
        if self._saver and (unsaved := self._saver.problem()):
            yield unsaved.code, unsaved
        if problem := gps.problem():
            yield "gps", problem


def _send(uplink: Uplink, reports: list[Report]) -> None:
    if isinstance(uplink, EpochUplink):
        uplink.send_epoch(reports)
    else:
        for report in reports:
            uplink.send(report)


def make_sensor(settings: Settings, source: Source) -> Sensor:
    return sensor_for_tuning(settings, source.tuning)

"""The node's loop: a radio on one side, an uplink on the other, and the sensor between."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator

from bandwatch.errors import Fault
from bandwatch.messages import MAX_FAULTS, Heartbeat, Report
from bandwatch.settings import Settings
from bandwatch.systemd import notify_alive
from node_agent.calibration.manager import CalibrationManager
from node_agent.gps.reader import Gps
from node_agent.sensing.sensor import Sensor
from node_agent.status import ProblemLog, describe_reference, input_problems, spectrum_of
from node_agent.uplink.protocol import Uplink
from sdr.listening import listening
from sdr.opening import is_live
from sdr.simulated import SimulatedSource
from sdr.source import LATE_SAMPLES, Block, Source, Tuning
from sdr.wall_time import ClockWatch

HEARTBEAT_S = 2.0
# A dongle's gain moves by about this much as it warms, and `known` has nothing to cancel that.
LIVE_UNCERTAINTY_DB = 0.5
_MAX_PROBLEM_LENGTH = 500

_log = logging.getLogger(__name__)


class Agent:
    """Runs one node.

    Building one checks the settings against the radio, before anything is sent.
    """

    def __init__(self, settings: Settings, source: Source) -> None:
        self._settings, self._source = settings, source
        self._tuning = source.tuning
        self._sensor = make_sensor(settings, source)
        self._calibrations: CalibrationManager | None = None
        self._problem_log = ProblemLog()
        self._fault: Fault | None = None
        self._clock = ClockWatch()
        self._clock_faults: dict[str, Fault] = {}
        self._beat_due_s = 0.0
        self._reports: list[Report] = []
        self._dropped = 0

    def prepare(self, stop: threading.Event) -> None:
        """Calibrate a simulated radio at once: it can be silenced, as a real band cannot."""
        if self._calibrations is not None or not isinstance(self._source, SimulatedSource):
            return
        self._take_up_tuning()
        blocks = self._source.silent_blocks(self._settings.sensing.calibrate_s)
        while self._sensor.calibrator is not None and not stop.is_set():
            reports = self._sensor.push(next(blocks))
            if reports and reports[0].status != "calibrating":
                break
        self._sensor.cutter.restart()

    def run(self, uplink: Uplink, stop: threading.Event) -> None:
        """Sense until `stop` is set or the samples end."""
        with contextlib.ExitStack() as stack:
            stack.callback(self._finish)
            gps = stack.enter_context(Gps(self._settings.gps))
            self.prepare(stop)

            def on_fault(fault: Fault) -> None:
                # A new fault may have given way to another before the next heartbeat is due.
                if fault != self._fault and fault.code != LATE_SAMPLES:
                    self._beat_due_s = 0.0
                self._fault = fault
                self._beat_if_due(uplink, gps)

            for block in stack.enter_context(listening(self._source, stop, on_fault=on_fault)):
                self._fault, reports = None, self._measure(block)
                self._reports += reports
                self._beat_if_due(uplink, gps)
                for report in reports:
                    uplink.send(report)
        if self._sensor.calibrator is not None and not stop.is_set():
            _log.warning("the samples ended during calibration; lower --calibrate-s")

    def _beat_if_due(self, uplink: Uplink, gps: Gps) -> None:
        if news := self._clock.news():
            self._clock_faults[news.code] = news
        if time.monotonic() >= self._beat_due_s:
            self._beat_due_s = time.monotonic() + HEARTBEAT_S
            uplink.beat(self._heartbeat(gps))
            notify_alive()

    def _measure(self, block: Block) -> list[Report]:
        # A radio knows its serial and its true gain only once it is open.
        if self._calibrations is None or self._source.tuning != self._tuning:
            self._take_up_tuning()
        return self._sensor.push(block)

    def _take_up_tuning(self) -> None:
        self._finish()
        self._tuning, self._sensor = self._source.tuning, make_sensor(self._settings, self._source)
        self._dropped = 0
        _log.info("%s", describe_reference(self._sensor, self._settings.sensing.pfa))
        self._calibrations = CalibrationManager(self._settings, self._sensor)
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
        self._reports.clear()
        self._clock_faults.clear()
        self._dropped = self._sensor.cutter.dropped
        return Heartbeat(
            node=self._settings.node.id,
            sent_s=now_s,
            channels=tuple(channel.name for channel in self._sensor.capture.channels),
            problem=" · ".join(map(str, problems.values()))[:_MAX_PROBLEM_LENGTH] or None,
            faults=tuple(problems.values())[:MAX_FAULTS] or None,
            calibration_age_s=self._calibrations.age_s(now_s) if self._calibrations else None,
            dropped_epochs=self._dropped,
            spectrum=None if self._fault else spectrum_of(self._sensor),
            location=gps.location(),
        )

    def _problems(self, gps: Gps, now_s: float) -> Iterator[tuple[str, Fault]]:
        if self._fault:
            yield f"radio {self._fault.cause}", self._fault
        if caution := self._source.tuning.caution:
            yield caution.code, caution
        yield from self._clock_faults.items()
        yield from ((fault.code, fault) for fault in input_problems(self._reports))
        if self._sensor.cutter.dropped > self._dropped:
            text = f"{self._sensor.cutter.dropped} epochs were dropped for lost samples"
            yield "dropped", Fault("dropped_epochs", text, "if that keeps growing, lower --rate")
        if self._calibrations is not None:
            yield from self._calibrations.problems(now_s)
        if problem := gps.problem():
            yield "gps", problem


def make_sensor(settings: Settings, source: Source) -> Sensor:
    return sensor_for_tuning(settings, source.tuning)


def sensor_for_tuning(settings: Settings, tuning: Tuning) -> Sensor:
    """The sensor that a node runs, with the noise uncertainty that its kind of radio needs."""
    known_uncertainty_db = LIVE_UNCERTAINTY_DB if is_live(settings) else 0.0
    return Sensor(settings, tuning, known_uncertainty_db=known_uncertainty_db)

"""The calibrations of all of a node's hops, told to the operator as one."""

import logging
from collections.abc import Iterator, Sequence
from itertools import islice

from bandwatch.errors import Fault
from bandwatch.settings import Settings
from node_agent.calibration.manager import CalibrationManager
from node_agent.sensing.sensor import Sensor

# With a thousand channels, the first few problems say what is wrong.
_MOST_PROBLEMS = 8

_log = logging.getLogger(__name__)


class Calibrations:
    """Restores and maintains each hop's calibration."""

    def __init__(self, settings: Settings, sensors: Sequence[Sensor]) -> None:
        self._sensors = sensors
        self._managers = [CalibrationManager(settings, sensor) for sensor in sensors]

    def restore(self) -> None:
        if len(self._managers) == 1:
            self._managers[0].restore()
            return
        if self._sensors[0].noise_is_given:
            return
        lacking = [manager for manager in self._managers if not manager.load()]
        if restored := len(self._managers) - len(lacking):
            _log.info("using the stored calibrations of %d hops", restored)
        if lacking:
            lacking[0].warn_of_mismatch()
            _log.info(
                "calibrating %d hops, which takes %.0f s; the bands should be silent",
                len(lacking),
                max(map(calibration_time_s, self._sensors)),
            )

    def maintain(self, now_s: float, *, closing: bool = False) -> None:
        for manager in self._managers:
            manager.maintain(now_s, closing=closing)

    def age_s(self, now_s: float) -> float | None:
        """That of the oldest, once every hop has one."""
        ages_s = [age_s for m in self._managers if (age_s := m.age_s(now_s)) is not None]
        return max(ages_s) if len(ages_s) == len(self._managers) else None

    def problems(self, now_s: float) -> Iterator[tuple[str, Fault]]:
        return islice((each for m in self._managers for each in m.problems(now_s)), _MOST_PROBLEMS)


def calibration_time_s(sensor: Sensor) -> float:
    """How long a sensor's calibration takes by the clock, with the time spent on other hops."""
    profile = sensor.capture.profile
    epochs = sensor.calibrator.epochs if sensor.calibrator else 0
    return epochs * (profile.visits.mean_s if profile.visits else profile.epoch_s)

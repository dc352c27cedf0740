"""A running node's calibration: reuse it, save it as it is tracked, and say when to renew it."""

import logging
from collections.abc import Iterator

from bandwatch.errors import Fault, InputError, StorageError
from bandwatch.settings import Settings
from bandwatch.units import DAY_S
from node_agent.calibration.stored import Calibration, CalibrationStore
from node_agent.noise.tracking import BLOCK_EPOCHS
from node_agent.sensing.sensor import Sensor
from node_agent.status import at_hop

# Seldom enough to spare an SD card.
_SAVE_EVERY_S = 3600
_LONG_HELD_S = 3600
_RENEW = "stop the node and run `bandwatch calibrate` while the band is silent"

_log = logging.getLogger(__name__)


class CalibrationManager:
    """Moves calibrations between a sensor and the disk, and reports what is wrong with them."""

    def __init__(self, settings: Settings, sensor: Sensor) -> None:
        self._sensor = sensor
        self._store = CalibrationStore(settings.node.folder)
        self._max_age_s = settings.sensing.calibration_max_age_days * DAY_S
        self._stored: Calibration | None = None
        self._save_error: Fault | None = None

    def restore(self) -> None:
        """Give the sensor the stored calibration, or say why it has to make one."""
        sensor = self._sensor
        if sensor.calibrator is None:
            return
        seconds = sensor.calibrator.epochs * sensor.capture.profile.epoch_s
        if self.load():
            _log.info("using the calibration in %s", self._store.path(sensor.capture.setup))
            return
        self.warn_of_mismatch()
        _log.info("calibrating for %.3g s; the band should be silent", seconds)

    def load(self) -> bool:
        """Give the sensor the stored calibration, if there is one."""
        setup = self._sensor.capture.setup
        try:
            self._stored = self._store.load(setup)
        except InputError as error:
            _log.warning("%s", error)
            self._store.set_aside(setup)
        if self._stored is not None:
            self._sensor.use(self._stored)
        return self._stored is not None

    def warn_of_mismatch(self) -> None:
        capture = self._sensor.capture
        if changes := self._store.mismatch(capture.setup, hop=bool(capture.profile.visits)):
            _log.warning("the stored calibration does not match this set-up: %s", changes)

    def maintain(self, now_s: float, *, closing: bool = False) -> None:
        """Save a new calibration at once, and a tracked one now and then."""
        sensor, calibration = self._sensor, self._sensor.calibration
        if calibration is None or sensor.noise_is_given:
            return
        if self._stored is None or self._stored.made_s != calibration.made_s:
            self._save(calibration)
            _log.info("calibrated%s", at_hop(sensor))
            for warning in () if calibration.suspect else calibration.warnings:
                _log.info("note: %s", warning)
        elif calibration.suspect and sensor.tracker.fell.any():
            # A transmitter only adds power, so the suspect calibration did hold one.
            _log.info(
                "the band%s is quieter than during calibration; calibrating again", at_hop(sensor)
            )
            sensor.recalibrate()
        elif sensor.tracker.confirmed and (
            closing or abs(now_s - self._stored.confirmed_s) > _SAVE_EVERY_S
        ):
            if newer := self._replacement(self._stored):
                self._stored = newer
                sensor.use(newer)
            else:
                self._save(calibration.tracked(sensor.tracker.null, now_s))

    def age_s(self, now_s: float) -> float | None:
        return None if self._stored is None else max(now_s - self._stored.made_s, 0)

    def problems(self, now_s: float) -> Iterator[tuple[str, Fault]]:
        """Each as a lasting key and its present wording."""
        if self._save_error:
            yield "save", self._save_error
        if self._stored is None or self._sensor.calibration is None:
            return
        for warning in self._stored.warnings if self._stored.suspect else ():
            yield warning, Fault("calibration_suspect", warning, _RENEW)
        if (unconfirmed_s := now_s - self._stored.confirmed_s) > self._max_age_s:
            days = unconfirmed_s / DAY_S
            cause = f"the calibration is stale, unconfirmed for {days:.3g} days"
            yield "stale", Fault("calibration_stale", cause, _RENEW)
        capture, tracker = self._sensor.capture, self._sensor.tracker
        visits = capture.profile.visits
        epoch_s = visits.mean_s if visits else capture.profile.epoch_s
        held_s = tracker.held_blocks * BLOCK_EPOCHS * epoch_s
        for channel, seconds, fell in zip(capture.channels, held_s, tracker.fell, strict=True):
            if seconds > _LONG_HELD_S:
                what = "quieter than in calibration" if fell else "busy"
                text = f"channel {channel.name!r} has been {what} for {seconds / 3600:.0f} h"
                fix = f"if its noise has changed, {_RENEW}"
                yield f"held {channel.name}", Fault("channel_held", text, fix)

    def _replacement(self, stored: Calibration) -> Calibration | None:
        """What `bandwatch calibrate` has written meanwhile, which must not be overwritten."""
        try:
            found = self._store.load(stored.setup)
        except InputError:
            return None
        return found if found and found.made_s > stored.made_s else None

    def _save(self, calibration: Calibration) -> None:
        self._stored, self._save_error = calibration, None
        try:
            self._store.save(calibration)
        except StorageError as error:
            self._save_error = error.fault

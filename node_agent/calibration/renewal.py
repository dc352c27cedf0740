"""Notice that a calibration held a transmission, and make a new one once that has stopped.

A lost antenna lowers the power too. It takes the floor down with it, where a transmitter that
stops leaves the floor as it was, unless it was strong enough to hide it.
"""

import numpy as np

from bandwatch.arrays import Mask
from node_agent.calibration.calibrator import Calibrator
from node_agent.calibration.stored import Calibration
from node_agent.noise.capture import Capture
from node_agent.noise.floor import CaptureFloor
from node_agent.noise.gamma import floor_of, noise_ceiling
from node_agent.noise.reference import Ratios
from node_agent.sensing.energies import Input, Spectra
from node_agent.sensing.weights import Weights

# A channel has fallen when it is 3 dB under its calibration for this many epochs in a row.
_FALLEN, _FALLEN_EPOCHS = 0.5, 3
# It is back at this level. The gap keeps chance from choosing the epochs, which would bias them.
_BACK = 0.75
# A floor within 3 dB of its calibration is still there.
_FLOOR_KEPT = 0.5
# A signal with 15 dB more power than the whole floor can hide that floor under its skirts.
_DOMINANT = 30.0
# Noise at -10 dBFS would leave a converter no room for signals, so nobody sets a gain for it.
_TOO_LOUD = 0.1
# Power that varies less than half as much as noise's has a constant envelope.
_CARRIER_DISPERSION = 0.5
# Quiet epochs are gathered across interruptions, but not over more than this many calibrations'
# time, in which the gain may have drifted.
_PATIENCE = 30


class Renewal:
    """Gathers a new calibration from the epochs in which a calibrated-in transmitter is off."""

    def __init__(
        self, capture: Capture, calibration: Calibration, seconds: float, floor: CaptureFloor
    ) -> None:
        self._capture, self._seconds, self._floor = capture, seconds, floor
        self._calibration, self._levels = calibration, np.array(calibration.levels)
        # What comes and goes at a marked frequency is known, and no reason to calibrate again.
        members = capture.members & (capture.setup.whole_capture or ~capture.marked)
        members = np.where(members.any(axis=1, keepdims=True), members, capture.members)
        self._members = Weights.of(members / members.sum(axis=1, keepdims=True))
        self._channel_levels = self._members @ self._levels
        self._back_levels = _BACK * self._levels
        self._floor_level = floor_of(self._levels, calibration.level_windows)
        counts = members.sum(axis=1) * capture.level_m * capture.profile.windows
        self._limits = np.array([min(_FALLEN, 1 / noise_ceiling(count)) for count in counts])
        self._low_epochs = np.zeros(len(counts), int)
        self._calibrator: Calibrator | None = None
        self._waited = 0

    def fallen(self, spectra: Spectra, ratios: Ratios) -> Mask:
        """The channels in which a transmission has stopped. Call it once for each epoch."""
        if self._calibrator is not None:
            self._waited += 1
            if self._waited > _PATIENCE * self._calibrator.epochs:
                self._calibrator = None
        # No channel is low unless one of the bins is, which is quicker to see.
        if not np.count_nonzero(spectra.mean < self._back_levels) or not np.count_nonzero(
            (left := self._members @ spectra.mean / self._channel_levels) < _BACK
        ):
            self._low_epochs.fill(0)
            return np.zeros(len(self._low_epochs), bool)
        # A channel must be lower both as it stands and against the guard, or it is only the gain.
        if "dead" not in ratios.status:
            left = np.maximum(left, self._members @ ratios.spectrum / self._channel_levels)
        low = left < np.where(self._low_epochs >= _FALLEN_EPOCHS, _BACK, self._limits)
        if low.any() and not self._held_a_transmission(spectra):
            low[:] = False
        self._low_epochs = np.where(low, self._low_epochs + 1, 0)
        return self._low_epochs >= _FALLEN_EPOCHS

    def add(self, spectra: Spectra, converter: Input, now_s: float) -> Calibration | None:
        """Take an epoch in which some channel has fallen and no other is newly busy."""
        if self._calibrator is None:
            self._calibrator, self._waited = Calibrator(self._capture, self._seconds), 0
        return self._calibrator.add(spectra, converter, now_s)

    def _held_a_transmission(self, spectra: Spectra) -> bool:
        power = float(self._levels.mean())
        if _TOO_LOUD < power <= 1:
            return True
        if not self._capture.setup.whole_capture:
            before, now = self._floor_level, floor_of(spectra.mean, spectra.windows)
        elif self._calibration.suspect or (
            self._calibration.nulls[0].dispersion < _CARRIER_DISPERSION
        ):
            return True
        elif self._floor.usual is None:
            return False
        else:
            before, now = power * self._floor.usual, float(spectra.mean[0]) * self._floor.present
            # The floor has to be a larger share than it was, or all has fallen alike.
            if self._floor.present < self._floor.usual / _BACK:
                return False
        return now > _FLOOR_KEPT * before or power > _DOMINANT * before

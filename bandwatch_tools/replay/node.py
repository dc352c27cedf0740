"""One recording in the part of a node: it is calibrated on its quiet parts, and then reports."""

import math
import threading
from collections.abc import Iterator, Sequence

import numpy as np

from bandwatch.arrays import Mask
from bandwatch.emissions.omissions import Omissions
from bandwatch.errors import InputError
from bandwatch.messages import Report
from bandwatch.names import MAX_NAME_LENGTH
from bandwatch.settings import Settings
from bandwatch.units import to_db
from bandwatch_tools.arguments import Progress, ignore
from bandwatch_tools.replay.quiet import Survey, quiet_epochs
from node_agent.calibration.calibrator import Calibrator
from node_agent.sensing.energies import inspect_input
from node_agent.sensing.epochs import EpochCutter
from node_agent.sensing.sensor import Sensor, unfit
from sdr.recordings import Recording
from sdr.source import Iq

# A survey looks at this many epochs, or so many for each one that it needs, spread over the
# recording. That bounds its memory.
_SURVEY_EPOCHS, _SURVEYED_PER_WANTED = 1024, 8
# A floor that is read from under a signal is a rough one.
_ROUGH_FLOOR_DB = 6.0


class RecordedNode:
    """A sensor, and the recording that it hears."""

    def __init__(self, settings: Settings, index: int, recording: Recording) -> None:
        name = "".join(c if c.isprintable() and c not in "+#" else "_" for c in recording.path.name)
        self.id = f"{index + 1}:{name}"[:MAX_NAME_LENGTH]
        self.recording, self._settings = recording, settings.changed("node", id=self.id)
        self.sensor = Sensor(self._settings, recording.tuning)
        self._profile = self.sensor.capture.profile
        self._size = self._profile.window * self._profile.windows
        self.calibration_epochs = self.sensor.calibrator.epochs if self.sensor.calibrator else 0
        self.quiet_s: list[tuple[float, float]] = []
        """The spans that `calibrate` has used."""
        self.warnings: list[str] = []
        self.omissions = Omissions(memory_s=math.inf)

    def check_length(self, epochs: int) -> None:
        if self.recording.samples < (needed := epochs * self._size):
            raise InputError(
                f"{self.recording.path} is too short: it has {self.recording.samples:,} samples, "
                f"and calibration and one epoch need {needed:,}",
                "lower --calibrate-s, --windows or --window",
            )

    def calibrate(self, named: Sequence[tuple[int, int]], progress: Progress) -> None:
        """Calibrate on the `named` spans of samples, or else on the quiet parts that it finds."""
        capture = self.sensor.capture
        least = Calibrator(capture, 0).epochs
        chosen = self._within(named, least, progress) if named else self._find(least, progress)
        if not chosen:
            return
        self.sensor.recalibrate(len(chosen) * self._profile.epoch_s)
        for epoch, iq in self._epochs(ignore):
            if epoch not in chosen:
                continue
            self.sensor.calibrate_on(epoch, iq, chosen[epoch])
            start_s, stop_s = self._profile.start_s(epoch), self._profile.end_s(epoch)
            if epoch - 1 in chosen:
                start_s = self.quiet_s.pop()[0]
            self.quiet_s.append((start_s, stop_s))
            if self.sensor.calibrator is None:
                break

    def reports(self, progress: Progress, *, search: bool) -> Iterator[Report]:
        if not search:
            self.sensor.searcher = None
        if self.sensor.searcher:
            self.sensor.searcher.prime(iq for _, iq in self._epochs(ignore))
        noted = None
        for block in self.recording.blocks(threading.Event()):
            reports = self.sensor.push(block)
            progress(len(block.iq))
            if (calibration := self.sensor.calibration) is not None and calibration is not noted:
                if noted is not None:
                    self._warn(
                        "a transmission that was on in calibration stopped, so the node had "
                        f"calibrated again by {calibration.made_s:.3g} s"
                    )
                noted = calibration
                for warning in calibration.warnings:
                    self._warn(warning)
            for report in reports:
                self.omissions.add(report.view, 0)
                yield report

    def _find(self, least: int, progress: Progress) -> dict[int, Mask]:
        capture, wanted = self.sensor.capture, self.calibration_epochs
        most = max(_SURVEY_EPOCHS, _SURVEYED_PER_WANTED * wanted)
        step = max(self.recording.samples // self._size // most, 1)
        survey = Survey.of(capture, (each for each in self._epochs(progress) if not each[0] % step))
        if survey.squelched_floor is None:
            return quiet_epochs(capture, survey, wanted, least)
        floor_dbfs = to_db(survey.squelched_floor)
        self._warn(
            "it holds signals and constant samples, but no noise to calibrate on. The floor under "
            f"the signals, {floor_dbfs:.0f} dBFS, is taken for the noise, so no false-alarm rate "
            "holds; give --noise-power-dbfs if you know it"
        )
        rough = self._settings.changed(
            "sensing",
            noise="known",
            noise_power_dbfs=floor_dbfs,
            noise_uncertainty_db=_ROUGH_FLOOR_DB,
        )
        self.sensor = Sensor(rough, self.recording.tuning)
        return {}

    def _within(
        self, spans: Sequence[tuple[int, int]], least: int, progress: Progress
    ) -> dict[int, Mask]:
        fit: list[int] = []
        for epoch, iq in self._epochs(progress):
            first = epoch * self._size
            named = any(start <= first <= stop - self._size for start, stop in spans)
            if named and len(fit) < self.calibration_epochs and not unfit(iq, inspect_input(iq)):
                fit.append(epoch)
        if len(fit) < least:
            raise InputError(
                f"--quiet leaves {len(fit)} whole epochs of {self.recording.path} that are neither "
                f"constant nor clipped, and a calibration needs {least}",
                f"name at least {math.ceil((least + 1) * self._profile.epoch_s * 1000) / 1000:g} s "
                "of noise, or lower --windows",
            )
        return dict.fromkeys(fit, np.zeros(len(self.sensor.capture.channels), bool))

    def _epochs(self, progress: Progress) -> Iterator[tuple[int, Iq]]:
        cutter = EpochCutter(self._profile)
        for block in self.recording.blocks(threading.Event()):
            yield from cutter.push(block)
            progress(len(block.iq))

    def _warn(self, text: str) -> None:
        self.warnings.append(f"{self.recording.path}: {text}")

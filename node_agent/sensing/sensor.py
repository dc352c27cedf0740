"""The node's logic, free of I/O: blocks in, reports out."""

import math

import numpy as np

from bandwatch.arrays import Floats, Mask
from bandwatch.channels import PlacedChannel
from bandwatch.messages import MAX_LLR, Report
from bandwatch.settings import Settings
from bandwatch.units import from_db
from node_agent.calibration.calibrator import Calibrator
from node_agent.calibration.renewal import Renewal
from node_agent.calibration.stored import Calibration, ChannelNull
from node_agent.noise.capture import Capture
from node_agent.noise.floor import CaptureFloor
from node_agent.noise.gamma import EXACT_M
from node_agent.noise.reference import Ratios, SpectrumReference
from node_agent.noise.scores import NoiseUnits, Scored, Scorer
from node_agent.noise.standing import FLOOR_ERROR, with_lines, without_standing
from node_agent.noise.tracking import Tracker
from node_agent.search import Searcher
from node_agent.sensing.energies import Input, Spectra, has_dead_end, inspect_input
from node_agent.sensing.epochs import EpochCutter
from node_agent.sensing.fitting import fit
from node_agent.sensing.reporting import Reporter
from node_agent.sensing.scratch import Scratch
from sdr.source import Block, Iq, Tuning

# With more of its samples at the rails, an epoch is no measure of the noise.
MAX_CALIBRATION_CLIPPED = 0.05
# A channel this many standard deviations over its null is busy. Noise loses one epoch in 4,000.
_BUSY_SIGMAS = 3.5
# Enough for the heartbeat's coarse spectrum, and cheap to copy in each epoch.
_RECENT_SAMPLES = 32_768
# 120 dB is beyond any converter's range, and keeps the fit finite.
_MAX_OVER_NOISE = 1e12


class Sensor:
    """Turns one radio's samples into reports.

    Calibrates on its first epochs, unless it is given a calibration or the noise power. If a
    transmitter was on then, it calibrates again when that stops.
    """

    def __init__(
        self,
        settings: Settings,
        tuning: Tuning,
        *,
        known_uncertainty_db: float = 0.0,
        channels: tuple[PlacedChannel, ...] | None = None,
        scratch: Scratch | None = None,
    ) -> None:
        """`known_uncertainty_db` applies to the `known` reference if the settings state none."""
        self.capture = Capture(settings, tuning, channels, scratch)
        self._sensing = settings.sensing
        self._reporter = Reporter(settings.node.id, self.capture.channels)
        self.cutter = EpochCutter(self.capture.profile)
        m = np.array([channel.profile.m for channel in self.capture.channels])
        kinds = set(m.tolist())
        # A slice takes no copy.
        self._rows_by_m = {each: m == each if len(kinds) > 1 else slice(None) for each in kinds}
        self._noise_units = NoiseUnits(m, _MAX_OVER_NOISE)
        stated_db = self._sensing.noise_uncertainty_db
        usual_db = known_uncertainty_db if self.capture.setup.noise == "known" else 0.0
        self.uncertainty_db = usual_db if stated_db is None else stated_db
        self.searcher = Searcher(settings, self.capture) if settings.search.enabled else None
        # By name, so that nodes which list their channels in another order still agree.
        names = [channel.name for channel in self.capture.channels]
        self._view_index = names.index(min(names))
        self._stated_margin = math.log(from_db(self.uncertainty_db))
        self.recent_iq: Iq | None = None
        self.calibrator: Calibrator | None = None
        self.calibration: Calibration | None = None
        self.recalibrate()
        self.noise_is_given = self._sensing.noise_power_dbfs is not None
        if self._sensing.noise_power_dbfs is not None:
            self.use(self._exact_calibration(from_db(self._sensing.noise_power_dbfs)))

    @property
    def guard_in_use(self) -> Mask:
        if self.calibration is not None and isinstance(self.reference, SpectrumReference):
            return self.reference.guard_in_use
        return np.zeros(self.capture.bins.size, bool)

    def recalibrate(self, seconds: float | None = None) -> None:
        self.calibrator = Calibrator(self.capture, seconds or self._sensing.calibrate_s)
        self.calibration = None
        self._floor = CaptureFloor(self.capture)

    def use(self, calibration: Calibration) -> None:
        if self.calibration is not None:
            self._floor = CaptureFloor(self.capture)
        self.calibrator, self.calibration = None, calibration
        levels, nulls = np.array(calibration.levels), list(calibration.nulls)
        self.standing: Mask = np.zeros(len(nulls), bool)
        """The channels in which the calibration holds a transmitter, and the floor is inferred."""
        if not self.capture.setup.whole_capture:
            levels, self.standing = without_standing(self.capture.bins, levels)
        for index in np.flatnonzero(self.standing):
            # What was measured there is the transmitter's.
            nulls[index] = ChannelNull()
        self._margin = self._stated_margin + self.standing * math.log(FLOOR_ERROR)
        self.reference = self.capture.reference(levels, calibration.level_windows)
        null = calibration.model_copy(update={"nulls": tuple(nulls)}).null()
        self.tracker, self._score = Tracker(null, self._margin), Scorer(self._margin)
        self._renewal = Renewal(self.capture, calibration, self._sensing.calibrate_s, self._floor)

    def calibrate_on(self, epoch: int, iq: Iq, busy: Mask | None = None) -> str:
        """Add an epoch to the calibration in progress, and return the status to report for it.

        `busy` marks the channels that are known to hold a transmitter in it.
        """
        assert self.calibrator is not None
        converter = inspect_input(iq)
        if status := unfit(iq, converter):
            return status
        self._floor.look(iq)
        self._floor.learn()
        now_s = self.capture.profile.start_s(epoch)
        if calibration := self.calibrator.add(self.capture.analyse(iq), converter, now_s, busy):
            self.use(calibration)
        return "calibrating"

    def push(self, block: Block) -> list[Report]:
        """One report for each channel of each epoch that this block completes."""
        return [r for epoch, iq in self.cutter.push(block) for r in self.measure(epoch, iq)]

    def measure(self, epoch: int, iq: Iq, *, search: bool = True) -> list[Report]:
        """The reports of one epoch, given as [L, window, 2]. Without `search`, none has a view."""
        # Whole numbers are safe to analyse before they are inspected, which then needs no pass.
        early = iq.dtype.kind != "f" and not self.calibrator
        spectra = self.capture.analyse(iq) if early else None
        converter = inspect_input(iq, spectra.extremes if spectra else None)
        if converter.fault:
            return self._reporter.left_out(epoch, converter, converter.fault)
        self.recent_iq = iq[: max(_RECENT_SAMPLES // iq.shape[1], 1)].copy()
        if self.calibrator:
            reports = self._reporter.left_out(epoch, converter, self.calibrate_on(epoch, iq))
        else:
            spectra = spectra or self.capture.analyse(iq)
            reports = self._test(epoch, iq, converter, spectra)
        if (
            search
            and self.searcher
            and (view := self.searcher.search(epoch, iq, spectra, converter))
        ):
            reports[self._view_index] = reports[self._view_index].model_copy(update={"view": view})
        return reports

    def _test(self, epoch: int, iq: Iq, converter: Input, spectra: Spectra) -> list[Report]:
        """The paper's test, in each channel."""
        self._floor.look(iq)
        ratios = self._floor.restored(self.reference(spectra, converter))
        if self.capture.marked_lines:
            ratios = with_lines(ratios, self.capture.line_heights(iq, spectra))
        scored = self._score(ratios, self.tracker.null)
        if self._sensing.track and not self.noise_is_given:
            self.tracker.add(scored, [status == "ok" for status in ratios.status])
        if not self.noise_is_given and self._renew(epoch, iq, converter, spectra, ratios, scored):
            return self._reporter.left_out(epoch, converter, "calibrating")
        llrs, strengths = self._fit(scored.scores)
        return self._reporter.measured(epoch, converter, ratios, llrs, strengths)

    def _renew(
        self, epoch: int, iq: Iq, converter: Input, spectra: Spectra, ratios: Ratios, scored: Scored
    ) -> bool:
        """Calibrate again if a transmission has stopped. True if nothing is measured meanwhile."""
        fallen = self._renewal.fallen(spectra, ratios)
        if not np.count_nonzero(fallen) or unfit(iq, converter):
            return False
        lost = "dead" in ratios.status
        deviation = np.sqrt(scored.shift_variance + self.tracker.null.offset_variance)
        busy = ~fallen & ~self.standing & (scored.shift > _BUSY_SIGMAS * deviation + self._margin)
        # Another channel's good calibration must not be traded for one with a transmitter in it.
        if lost or not busy.any():
            now_s = self.capture.profile.start_s(epoch)
            if calibration := self._renewal.add(spectra, converter, now_s):
                self.use(calibration)
        return lost

    def _fit(self, scores: Floats) -> tuple[list[float], list[float]]:
        """Step 4, the paper's fit: one call for all channels that share an M."""
        x, llrs, strengths = self._noise_units(scores), np.empty(len(scores)), np.empty(len(scores))
        for m, rows in self._rows_by_m.items():
            result = fit(x[rows], m=m, fading=self._sensing.fading)
            llrs[rows], strengths[rows] = result.llr, result.strength
        return np.minimum(llrs, MAX_LLR).tolist(), strengths.tolist()

    def _exact_calibration(self, power: float) -> Calibration:
        return Calibration(
            setup=self.capture.setup,
            made_s=0,
            confirmed_s=0,
            level_windows=EXACT_M,
            nulls=(ChannelNull(),) * len(self.capture.channels),
            levels=(power,) * self.capture.members.shape[1],
        )


def unfit(iq: Iq, converter: Input) -> str | None:
    """The status that keeps this epoch out of a calibration, if there is one."""
    if converter.fault:
        return converter.fault
    if converter.clipped > MAX_CALIBRATION_CLIPPED:
        return "clipping"
    return "dead" if has_dead_end(iq) else None

"""One radio's capture: its channels, its noise reference, and how its epochs are analysed."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bandwatch.arrays import Floats
from bandwatch.channels import PlacedChannel, place_channels
from bandwatch.errors import InputError
from bandwatch.settings import Settings
from node_agent.calibration.stored import Setup
from node_agent.noise.bins import MIN_GUARD_BINS, Bins
from node_agent.noise.marks import marked_bins
from node_agent.noise.reference import CaptureReference, SpectrumReference
from node_agent.noise.standing import MarkedLines
from node_agent.sensing.energies import Analyser, PowerMeter, Spectra
from node_agent.sensing.scratch import Scratch
from sdr.source import Iq, Tuning


class Capture:
    """Works out from the settings how a radio's samples are analysed, and with which reference."""

    def __init__(
        self,
        settings: Settings,
        tuning: Tuning,
        channels: tuple[PlacedChannel, ...] | None = None,
        scratch: Scratch | None = None,
    ) -> None:
        """`channels` are those of one hop, in place of all that the settings name."""
        self.channels = channels or place_channels(settings, tuning.rate_hz, tuning.centre_hz)
        self.scratch = scratch or Scratch()
        self.profile = self.channels[0].profile
        window = self.profile.window
        self.bins = Bins(self.channels, marked_bins(settings.search.spurs, tuning, window))
        transmitters = marked_bins(settings.search.transmitters, tuning, window)
        self.marked = transmitters | self.bins.spurs
        """The bins of which the user has said what a line there is."""
        self.marked_lines = MarkedLines(self.bins, transmitters)
        counted = ~self.bins.spurs & (self.bins.frequencies != 0)
        for channel, inside in zip(self.channels, self.bins.channels, strict=True):
            if not (inside & counted).any():
                raise InputError(
                    f"all of channel {channel.name!r} is marked as a spur",
                    "narrow or drop the --spur, or raise --window",
                )
        sensing = settings.sensing
        given = sensing.noise_power_dbfs is not None
        noise = sensing.noise or ("guard" if self.bins.has_guard and not given else "known")
        if noise == "guard" and given:
            raise InputError(
                "guard measures the noise itself", "drop --noise-power-dbfs or --noise"
            )
        if noise == "guard" and not self.bins.has_guard:
            raise InputError(
                f"guard needs a tenth of the capture, and at least {MIN_GUARD_BINS} FFT bins, "
                "free of channels",
                "give a narrower --channel or a longer --window, or use --noise known",
            )
        self.setup = Setup(
            radio=tuning.radio,
            rate_hz=tuning.rate_hz,
            centre_hz=tuning.centre_hz,
            gain_db=tuning.gain_db,
            window=self.profile.window,
            windows=self.profile.windows,
            noise=noise,
            channels_hz=tuple((c.offset_hz, c.profile.width_hz) for c in self.channels),
        )
        self._whole = self.setup.whole_capture
        analyser = partial(Analyser, self.profile.windows, self.bins.taper)
        key = self.bins.taper.tobytes()
        self._by_bin = self.scratch.get(key, analyser) if self._needs_bins else None
        self.analyse: Callable[[Iq], Spectra]
        if not self._whole and self._by_bin:
            self.analyse = self._by_bin
        elif self.bins.spurs.any():
            self.analyse = self._power_without_spurs
        else:
            self.analyse = PowerMeter(self.profile.windows, window)
        self.members = np.ones((1, 1), bool) if self._whole else self.bins.channels
        """[channels, levels]: which of a calibration's levels belong to which channel."""
        self.level_m = self.profile.window - 1 if self._whole else 1
        """The Gamma shape of one level in one window."""

    @property
    def _needs_bins(self) -> bool:
        return not self._whole or bool(self.marked_lines) or bool(self.bins.spurs.any())

    def _power_without_spurs(self, iq: Iq) -> Spectra:
        assert self._by_bin is not None
        counted = ~self.bins.spurs & (self.bins.frequencies != 0)
        power = self._by_bin(iq).weigh(counted[None] / counted.sum()).T
        return Spectra(power.astype(np.float32), power.sum(axis=0), 1.0)

    def line_heights(self, iq: Iq, spectra: Spectra) -> Floats:
        """For each channel, how far a marked transmitter stands over the floor, or 0."""
        if self._whole and self._by_bin:
            spectra = self._by_bin(iq)
        return self.marked_lines.heights(spectra.mean, spectra.windows)

    def reference(
        self, levels: Floats, level_windows: float = math.inf
    ) -> CaptureReference | SpectrumReference:
        if self._whole:
            return CaptureReference(self.profile.window, float(levels[0]))
        guarded = self.setup.noise == "guard"
        return SpectrumReference(
            self.bins, levels, level_windows, self.profile.windows, guarded=guarded
        )

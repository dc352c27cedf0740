"""One radio's capture: its channels, its noise reference, and how its epochs are analysed."""

import math
from collections.abc import Callable

import numpy as np

from bandwatch.channels import place_channels
from bandwatch.errors import InputError
from bandwatch.settings import Settings
from node_agent.calibration.stored import Setup
from node_agent.noise.bins import MIN_GUARD_BINS, Bins
from node_agent.noise.reference import CaptureReference, SpectrumReference
from node_agent.sensing.energies import Analyser, Floats, PowerMeter, Spectra
from sdr.source import Iq, Tuning


class Capture:
    """Works out from the settings how a radio's samples are analysed, and with which reference."""

    def __init__(self, settings: Settings, tuning: Tuning) -> None:
        self.channels = place_channels(settings, tuning.rate_hz, tuning.centre_hz)
        self.profile = self.channels[0].profile
        self.bins = Bins(self.channels)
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
        self.analyse: Callable[[Iq], Spectra] = (
            PowerMeter(self.profile.windows, self.profile.window)
            if self._whole
            else Analyser(self.profile.windows, self.bins.taper)
        )
        self.members = np.ones((1, 1), bool) if self._whole else self.bins.channels
        """[channels, levels]: which of a calibration's levels belong to which channel."""
        self.level_m = self.profile.window - 1 if self._whole else 1
        """The Gamma shape of one level in one window."""

    def reference(
        self, levels: Floats, level_windows: float = math.inf
    ) -> CaptureReference | SpectrumReference:
        if self._whole:
            return CaptureReference(self.profile.window, float(levels[0]))
        guarded = self.setup.noise == "guard"
        return SpectrumReference(
            self.bins, levels, level_windows, self.profile.windows, guarded=guarded
        )

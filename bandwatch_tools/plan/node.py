"""A node as `plan` sees it: its own bins, scores and fit, fed with drawn ratios in place of IQ."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from bandwatch.arrays import Floats
from bandwatch.detection import fit, null_distribution
from bandwatch.hopping import Hop, plan_hops
from bandwatch.messages import Profile
from bandwatch.settings import Settings
from bandwatch.settings.sensing import MAX_WINDOW
from bandwatch.simulation.streams import stream
from bandwatch.study.sensitivity import SEARCHED_DB, Response
from bandwatch.units import from_db, to_db
from node_agent.calibration.null_fit import cautious_null
from node_agent.noise.gamma import EXACT_M
from node_agent.noise.scores import (
    NoiseUnits,
    Null,
    normal_scores,
    ratios_of_scores,
    shrink_mean,
    window_variance,
)
from node_agent.sensing.hops import sensor_for_hop
from sdr.source import Tuning

# A longer epoch is merged into this many windows, which hold nearly all that the fit can use.
_MOST_WINDOWS = {"slow": 32, "fast": 128}
_VALUES, _MOST_EPOCHS = 100_000, 8192


@dataclass(frozen=True)
class NodeModel:
    """One channel of a node on flat, steady noise, just after its calibration."""

    channel: str
    profile: Profile
    noise: str
    channel_m: float
    guard_m: float
    """The effective counts of bins. Without a guard, `guard_m` is all but infinite."""
    kept: float
    """The share of a transmitter's SNR that the taper leaves in the channel's bins."""
    calibration_epochs: float
    uncertainty_db: float

    @classmethod
    def of(cls, settings: Settings) -> list[Self]:
        """One for each channel."""
        return [model for hop in plan_hops(settings).hops for model in cls._of_hop(settings, hop)]

    @classmethod
    def _of_hop(cls, settings: Settings, hop: Hop) -> list[Self]:
        radio = settings.radio
        sensor = sensor_for_hop(settings.without_search(), Tuning("plan", radio.rate_hz), hop)
        capture, uncertainty_db = sensor.capture, sensor.uncertainty_db
        bins, noise = capture.bins, capture.setup.noise
        weights, guard = bins.weights(np.ones(bins.size), math.inf)
        channel_m = capture.reference(np.ones(capture.members.shape[1])).channel_m
        guard_m = float(bins.effective_count(guard)) if noise == "guard" else EXACT_M
        epochs = math.inf if sensor.calibrator is None else sensor.calibrator.measured_epochs
        models = []
        for channel, row, m in zip(capture.channels, weights, channel_m.tolist(), strict=True):
            distances_hz = np.abs(bins.frequencies * radio.rate_hz - channel.offset_hz)
            inside_hz = channel.profile.width_hz / 2 - distances_hz
            filled = np.clip(inside_hz * bins.size / radio.rate_hz + 0.5, 0, 1)
            kept = (
                1.0 if capture.setup.whole_capture else float(row @ bins.leak(filled) / row.sum())
            )
            models.append(
                cls(channel.name, channel.profile, noise, m, guard_m, kept, epochs, uncertainty_db)
            )
        return models

    @property
    def losses_db(self) -> dict[str, float]:
        """What each part of the noise reference costs, for a transmitter well below the noise."""
        return {
            "taper": to_db(self.profile.m / self.channel_m) / 2 - to_db(self.kept),
            "guard": to_db(1 + self.channel_m / self.guard_m) / 2,
            "calibration": to_db(1 + 1 / self.calibration_epochs) / 2,
        }

    @property
    def wall_db(self) -> float | None:
        """The SNR that the noise uncertainty hides, however long the epoch."""
        rise = from_db(self.uncertainty_db) - 1
        return to_db(rise / self.kept) if rise else None


_EXACT_NULL = Null(
    offset=np.zeros(1),
    offset_variance=np.zeros(1),
    dispersion=np.ones(1),
    wander=np.zeros(1),
    freedom=np.full(1, EXACT_M),
)


def _draw_nulls(
    rng: np.random.Generator, count: int, epochs: float, windows: int, epoch_variance: float
) -> Null:
    """What `count` calibrations of so many epochs make of steady noise, by chance."""
    if math.isinf(epochs):
        return _EXACT_NULL
    total, between = epochs * windows, max(epochs - 1, 1)
    dispersion = rng.chisquare(total - 1, count) / total
    # With one window in an epoch, the dispersion already holds the variance between epochs.
    excess = (rng.chisquare(between, count) / between - 1) * (windows > 1)
    return cautious_null(dispersion, excess, epoch_variance, epochs, total)


class DrawnNode:
    """Epochs of one node's noise, which can be heard with a transmitter of any strength."""

    def __init__(self, model: NodeModel, *, fast_fading: bool, seed: int) -> None:
        self._model, profile = model, model.profile
        windows = min(profile.windows, _MOST_WINDOWS[profile.fading])
        merged = profile.windows / windows
        self._channel_m, self._guard_m = model.channel_m * merged, model.guard_m * merged
        self._m = min(round(profile.m * merged), MAX_WINDOW)
        self.null = null_distribution(self._m, windows, profile.fading)
        """The null distribution of the merged epochs, which gives their threshold."""

        rng, epochs = stream(seed, "plan", "node"), min(_VALUES // windows, _MOST_EPOCHS)
        self._fades = np.ones((1, 1))
        if fast_fading:
            self._fades = rng.standard_gamma(merged, (epochs, windows)) / merged
        # An epoch's mean score less the calibration's error decides most, so it is stratified.
        decisive = special.ndtri((np.arange(epochs)[:, None] + 0.5) / epochs)
        rest, share = rng.standard_normal((epochs, 1)), model.calibration_epochs**-0.5
        shrinkage = 1 / math.hypot(1, share)
        unit = shrinkage / math.sqrt(windows)
        self._noise = rng.standard_normal((epochs, windows))
        self._noise += (decisive + share * rest) * unit - self._noise.mean(axis=1, keepdims=True)
        deviation = math.sqrt(window_variance(np.array(self._channel_m), self._guard_m, 1.0))
        self._calibration = np.exp(deviation * share * (share * decisive - rest) * unit)
        self._epoch_deviation = deviation / (shrinkage * math.sqrt(windows))
        # Scores have unit variance, so an epoch's mean score has 1 / windows.
        self._nulls = _draw_nulls(
            rng, epochs, model.calibration_epochs, profile.windows, 1 / windows
        )
        # The calibration's error is in the drawn noise even where no variance is misjudged.
        self._true_null = replace(_EXACT_NULL, offset_variance=np.array([share**2 / windows]))

    def response(self) -> Response:
        """The node's evidence on a grid that is fine where it starts to rise, above the wall."""
        model = self._model
        margin = math.log(from_db(model.uncertainty_db))
        steps = np.r_[np.arange(-6, 6, 0.5), 6 * 1.4 ** np.arange(36)]
        # In short epochs a deviation is a large change of SNR, and needs finer steps.
        logs = margin + min(self._epoch_deviation, 0.2) * steps
        top = math.log1p(100 * from_db(SEARCHED_DB[1]))
        snrs = np.r_[0, np.expm1(np.r_[logs[(logs > 0) & (logs < top)], top])]
        roots = np.array([np.sqrt(2 * self._llrs(snr, margin, self._nulls)) for snr in snrs])
        levels = np.linspace(0, 7, 141)
        tails = [self.null.tail(level**2 / 2) for level in levels]
        bias = self._llrs(0, 0, self._true_null).mean() - np.trapezoid(levels * tails, levels)
        signal_m = model.channel_m * model.profile.windows
        return Response(snrs / model.kept, roots, float(bias), signal_m)

    def _llrs(self, snr: float, margin: float, null: Null) -> Floats:
        snrs = snr * self._fades
        # Given the signal's energy, the channel's is a noncentral gamma; this one has its variance.
        ratios = ratios_of_scores(
            self._noise, self._channel_m * (1 + snrs) ** 2 / (1 + 2 * snrs), self._guard_m
        )
        ratios *= (1 + snrs) * self._calibration * math.exp(-margin)
        scores = normal_scores(ratios, self._channel_m, self._guard_m)
        scores /= np.sqrt(null.dispersion)[:, None]
        scores = shrink_mean(scores, np.ones(1), null).scores
        return fit(NoiseUnits([self._m])(scores), self._m, self._model.profile.fading).llr

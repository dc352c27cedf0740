"""A node as `plan` sees it: its own bins, scores and fit, fed with drawn ratios in place of IQ."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from bandwatch.detection import fit, null_distribution
from bandwatch.messages import Profile
from bandwatch.settings import Settings
from bandwatch.settings.sensing import MAX_WINDOW
from bandwatch.simulation.streams import stream
from bandwatch.study.limits import Floats
from bandwatch.study.sensitivity import SEARCHED_DB, Response
from bandwatch.units import from_db, to_db
from node_agent.agent import LIVE_UNCERTAINTY_DB
from node_agent.calibration.calibrator import Calibrator
from node_agent.noise.capture import Capture
from node_agent.noise.scores import NoiseUnits, normal_scores
from sdr.opening import is_live
from sdr.source import Tuning

# A longer epoch is merged into this many windows, which hold nearly all that the fit can use.
_MOST_WINDOWS = {"slow": 32, "fast": 128}
_VALUES, _MOST_EPOCHS = 100_000, 8192
_EXACT_M = 1e12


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
    """The share of a source's SNR that the taper leaves in the channel's bins."""
    calibration_epochs: float
    uncertainty_db: float

    @classmethod
    def of(cls, settings: Settings) -> list[Self]:
        """One for each channel."""
        radio, sensing = settings.radio, settings.sensing
        capture = Capture(settings, Tuning("plan", radio.rate_hz, radio.centre_hz))
        bins, noise = capture.bins, capture.setup.noise
        weights, guard = bins.weights(np.ones(bins.size), math.inf)
        channel_m = capture.reference(np.ones(capture.members.shape[1])).channel_m
        guard_m = float(bins.effective_count(guard)) if noise == "guard" else _EXACT_M
        epochs: float = Calibrator(capture, sensing.calibrate_s).epochs
        if sensing.noise_power_dbfs is not None:
            epochs = math.inf
        uncertainty_db = sensing.noise_uncertainty_db
        if uncertainty_db is None:
            uncertainty_db = LIVE_UNCERTAINTY_DB if noise == "known" and is_live(settings) else 0.0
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
        """What each part of the noise reference costs, for a source well below the noise."""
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


class _Doubts(NamedTuple):
    """What calibrations make of steady noise by chance, as [epochs, 1]. See the node's `Null`."""

    dispersion: Floats
    wander: Floats
    """Over an epoch's own variance."""
    freedom: Floats


_NO_DOUBTS = _Doubts(np.ones(1), np.zeros(1), np.full(1, _EXACT_M))


def _draw_doubts(rng: np.random.Generator, count: int, epochs: float, windows: int) -> _Doubts:
    """Follow the calibration, which believes a high variance sooner than a low one."""
    if math.isinf(epochs):
        return _NO_DOUBTS
    within, between = epochs * windows - 1, max(epochs - 1, 1)
    measured = rng.chisquare(within, (count, 1)) / (within + 1)
    dispersion = np.maximum(measured, np.minimum(measured * (1 + math.sqrt(8 / within)), 1))
    excess = rng.chisquare(between, (count, 1)) / between - 1
    wanders = (excess > 1.5 * math.sqrt(2 / between)) & (epochs > 1) & (windows > 1)
    return _Doubts(dispersion, excess * wanders, np.where(wanders, between, within))


class DrawnNode:
    """Epochs of one node's noise, which can be heard with a source of any strength."""

    def __init__(self, model: NodeModel, *, fast_fading: bool, seed: int) -> None:
        self._model, profile = model, model.profile
        windows = min(profile.windows, _MOST_WINDOWS[profile.fading])
        merged = profile.windows / windows
        self._channel_m, self._guard_m = model.channel_m * merged, model.guard_m * merged
        self._m = min(round(profile.m * merged), MAX_WINDOW)
        self.null = null_distribution(self._m, windows, profile.fading)
        """The null distribution of the merged epochs, and so the source of their threshold."""

        rng, epochs = stream(seed, "plan", "node"), min(_VALUES // windows, _MOST_EPOCHS)
        self._fades = np.ones((1, 1))
        if fast_fading:
            self._fades = rng.standard_gamma(merged, (epochs, windows)) / merged
        # An epoch's mean score less the calibration's error decides most, so it is stratified.
        decisive = special.ndtri((np.arange(epochs)[:, None] + 0.5) / epochs)
        rest, share = rng.standard_normal((epochs, 1)), model.calibration_epochs**-0.5
        self._narrowing = 1 / math.hypot(1, share)
        unit = self._narrowing / math.sqrt(windows)
        self._noise = rng.standard_normal((epochs, windows))
        self._noise += (decisive + share * rest) * unit - self._noise.mean(axis=1, keepdims=True)
        deviation = math.sqrt(1 / self._channel_m + 1 / self._guard_m)
        self._calibration = np.exp(deviation * share * (share * decisive - rest) * unit)
        self._epoch_deviation = deviation / (self._narrowing * math.sqrt(windows))
        self._doubts = _draw_doubts(rng, epochs, model.calibration_epochs, profile.windows)

    def response(self) -> Response:
        """The node's evidence on a grid that is fine where it starts to rise, above the wall."""
        model = self._model
        margin = math.log(from_db(model.uncertainty_db))
        steps = np.r_[np.arange(-6, 6, 0.5), 6 * 1.4 ** np.arange(36)]
        # In short epochs a deviation is a large change of SNR, and needs finer steps.
        logs = margin + min(self._epoch_deviation, 0.2) * steps
        top = math.log1p(100 * from_db(SEARCHED_DB[1]))
        snrs = np.r_[0, np.expm1(np.r_[logs[(logs > 0) & (logs < top)], top])]
        roots = np.array([np.sqrt(2 * self._llrs(snr, margin, self._doubts)) for snr in snrs])
        levels = np.linspace(0, 7, 141)
        tails = [self.null.tail(level**2 / 2) for level in levels]
        bias = self._llrs(0, 0, _NO_DOUBTS).mean() - np.trapezoid(levels * tails, levels)
        source_m = model.channel_m * model.profile.windows
        return Response(snrs / model.kept, roots, float(bias), source_m)

    def _llrs(self, snr: float, margin: float, doubts: _Doubts) -> Floats:
        snrs = snr * self._fades
        # Given the source's energy, the channel's is a noncentral gamma; this one has its variance.
        ratios = _ratios(
            self._noise, self._channel_m * (1 + snrs) ** 2 / (1 + 2 * snrs), self._guard_m
        )
        ratios *= (1 + snrs) * self._calibration * math.exp(-margin)
        scores = normal_scores(ratios, self._channel_m, self._guard_m)
        scores /= np.sqrt(doubts.dispersion)
        mean, root = scores.mean(axis=1, keepdims=True), math.sqrt(scores.shape[1])
        t = mean * root * self._narrowing / np.sqrt(1 + doubts.wander)
        tail = np.maximum(special.stdtr(doubts.freedom, -np.abs(t)), 1e-300)
        scores += -np.sign(t) * special.ndtri(tail) / root - mean
        return fit(NoiseUnits([self._m])(scores), self._m, self._model.profile.fading).llr


def _ratios(scores: Floats, channel_m: Floats, guard_m: float) -> Floats:
    """The F(2·channel_m, 2·guard_m) ratios that have these normal scores."""
    channel, guard = 1 / (9 * channel_m), 1 / (9 * guard_m)
    # The formula has a pole where the guard's energy would be 0.
    scores = np.clip(scores, -0.9 * (1 - guard) / guard**0.5, 0.9 * (1 - guard) / guard**0.5)
    lead = (1 - guard) ** 2 - scores**2 * guard
    spread = np.sqrt(lead * channel + (1 - channel) ** 2 * guard)
    roots = np.maximum(((1 - guard) * (1 - channel) + scores * spread) / lead, 0)
    return roots * roots * roots

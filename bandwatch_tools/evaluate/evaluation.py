"""Measure a site's false alarms and sensitivity on quiet recordings, and give a verdict."""

import math
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from bandwatch.deciding import Rule
from bandwatch.errors import InputError
from bandwatch.settings import Settings
from bandwatch.study.limits import check_count, check_number
from bandwatch_tools.arguments import (
    FilePath,
    FilePaths,
    Progress,
    SettingsLike,
    as_path,
    as_paths,
    as_settings,
    ignore,
)
from bandwatch_tools.evaluate import stretches
from bandwatch_tools.evaluate.budget import BudgetTally, FalseCount
from bandwatch_tools.evaluate.counting import Rate, Stretch, Tally, count_decisions
from bandwatch_tools.evaluate.limits import Doubt, Limits
from bandwatch_tools.recordings import MAX_RECORDINGS, scaled_to, with_shared_names
from bandwatch_tools.undecided import why_undecided

DEFAULT_SNRS_DB = (-25.0, -20.0, -15.0, -10.0, -5.0, 0.0)
SNR_RANGE_DB = (-80, 60)
_MAX_SNRS = 64
_CALIBRATING_SHARE = 0.5

_Networks = Sequence[Sequence[Stretch]]


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What `evaluate` measured, and whether that meets the limits."""

    verdict: Literal["passed", "inconclusive", "failed"]
    reasons: list[str]
    """Why it failed or is inconclusive."""
    record_s: float | None
    """If inconclusive, how long a recording should settle it. None if none is likely to."""
    false_alarms: list[Rate]
    """One for each channel and then, if there are several, one for all."""
    detections: list[Rate]
    """One for each SNR, from the lowest."""
    pfa: float
    window: int
    windows: int
    """The epoch that was used: this many windows of `window` samples."""
    false_events: list[FalseCount] = field(default_factory=list)
    """Emissions and events in the silence: at the asked budget, and at one high enough to count."""
    warnings: list[str] = field(default_factory=list)
    """How that budget was broken, if the settings did not give it and so make it a limit."""


def evaluate(
    recordings: FilePaths = (),
    settings: SettingsLike = None,
    *,
    quiet: Sequence[stretches.Span] = (),
    manifest: FilePath | None = None,
    nodes: int = 1,
    longest: int | None = None,
    snrs_db: Iterable[float] = DEFAULT_SNRS_DB,
    max_pfa: float | None = None,
    require: Mapping[float, float] | None = None,
    progress: Progress = ignore,
) -> Evaluation:
    """Count false alarms in quiet recordings, and detections of a transmitter added to them.

    Give one recording for each node, and their `quiet` spans in seconds unless all is quiet. Or
    give a `manifest`, whose `longest` stretches form networks of `nodes`. The limits are `max_pfa`
    (twice the asked rate by default) and `require`, the least share to find at each SNR in dB.
    A budget of false events is a limit too, if the settings give one. A missed limit is a verdict;
    only bad input raises `BandwatchError`.
    """
    settings = as_settings(settings)
    limits = _limits(settings.sensing.pfa, max_pfa, require or {})
    snrs_db = _checked_snrs(snrs_db, limits)
    networks = _networks(settings, recordings, quiet, manifest, nodes, longest)
    settings = with_shared_names(settings, [s.recording for network in networks for s in network])
    # One epoch for all, so that the pooled rates mean one thing.
    rate_hz = min(map(_rate_hz, networks))
    shortest = min(map(_length, networks))
    shared = scaled_to(settings, shortest, rate_hz, silent=_CALIBRATING_SHARE).sensing
    window, windows = shared.window, shared.windows_at(rate_hz)
    settings = settings.changed("sensing", window=window, windows=windows)
    epoch_s = window * windows / rate_hz
    budget = BudgetTally(settings, sum(_judged_s(settings, each) for each in networks), epoch_s)
    alarms, detections, left_out = _measure(settings, networks, snrs_db, budget, progress)

    failures = list(limits.failures(alarms, detections))
    if any(row.unknown > row.epochs / 2 for row in alarms):
        failures.append(why_undecided(left_out, Rule.of(settings), len(networks[0])))
    budget_is_limit = "false_per_day" in settings.events.model_fields_set
    failures += budget.failures() if budget_is_limit else ()
    doubts = [] if failures else list(limits.doubts(alarms, detections))
    if budget_is_limit and not failures:
        doubts += [Doubt(text, seconds / epoch_s) for text, seconds in budget.doubts()]
    judged_s = max((doubt.epochs for doubt in doubts), default=math.inf) * epoch_s
    return Evaluation(
        verdict="failed" if failures else "inconclusive" if doubts else "passed",
        reasons=failures or [doubt.text for doubt in doubts],
        record_s=_with_calibration_s(settings, judged_s) if math.isfinite(judged_s) else None,
        false_alarms=alarms,
        detections=detections,
        pfa=limits.pfa,
        window=window,
        windows=windows,
        false_events=budget.rows(),
        warnings=[] if budget_is_limit else list(budget.failures()),
    )


def _limits(pfa: float, max_pfa: float | None, require: Mapping[float, float]) -> Limits:
    if not isinstance(require, Mapping):
        raise InputError("require gives a share for each SNR", "write it like {-15: 0.9}")
    required = {
        check_number("an SNR", snr_db, *SNR_RANGE_DB): check_number("a required share", share, 0, 1)
        for snr_db, share in require.items()
    }
    limit = 2 * pfa if max_pfa is None else check_number("--max-pfa", max_pfa, 0, 1)
    return Limits(pfa, limit, required)


def _checked_snrs(snrs_db: Iterable[float], limits: Limits) -> list[float]:
    if not isinstance(snrs_db, Iterable):
        raise InputError("snrs_db is a list", "write it like [-15, -10]")
    checked = {check_number("an SNR", each, *SNR_RANGE_DB) for each in (*snrs_db, *limits.required)}
    if len(checked) > _MAX_SNRS:
        raise InputError(f"{len(checked)} SNRs are over the limit of {_MAX_SNRS}")
    return sorted(checked)


def _networks(
    settings: Settings,
    recordings: FilePaths,
    quiet: Sequence[stretches.Span],
    manifest: FilePath | None,
    nodes: int,
    longest: int | None,
) -> _Networks:
    paths = as_paths(recordings)
    check_count("--nodes", nodes, 1, MAX_RECORDINGS)
    if longest is not None:
        check_count("--longest", longest, 1, sys.maxsize)
    if bool(paths) == bool(manifest) or (manifest and quiet):
        raise InputError("give either recordings, with --quiet if need be, or --manifest")
    if manifest:
        return stretches.from_manifest(settings, as_path(manifest), nodes, longest)
    if nodes > 1 or longest:
        raise InputError("--nodes and --longest pick from a --manifest", "each recording is a node")
    return stretches.from_spans(settings, paths, [quiet] if isinstance(quiet, str) else quiet)


def _measure(
    settings: Settings,
    networks: _Networks,
    snrs_db: Sequence[float],
    budget: BudgetTally,
    progress: Progress,
) -> tuple[list[Rate], list[Rate], Counter[str]]:
    tally, all_samples = Tally(), sum(_length(network) * len(network) for network in networks)
    for network in networks:
        scaled = scaled_to(settings, _length(network), _rate_hz(network), silent=_CALIBRATING_SHARE)
        count_decisions(
            scaled, network, snrs_db, tally, budget, lambda done: progress(done / all_samples)
        )
    if not tally.quiet:
        raise InputError("no epoch is left after calibration", "lower --calibrate-s or --windows")
    alarms = [Rate.of(channel, None, states) for channel, states in tally.quiet.items()]
    if len(alarms) > 1:
        alarms.append(Rate.of(None, None, sum(tally.quiet.values(), Counter())))
    return (
        alarms,
        [Rate.of(None, snr_db, tally.injected[snr_db]) for snr_db in snrs_db],
        tally.left_out,
    )


def _judged_s(settings: Settings, network: Sequence[Stretch]) -> float:
    samples, rate_hz = _length(network), _rate_hz(network)
    scaled = scaled_to(settings, samples, rate_hz, silent=_CALIBRATING_SHARE)
    return max(samples / rate_hz - scaled.sensing.calibrate_s, 1 / rate_hz)


def _with_calibration_s(settings: Settings, judged_s: float) -> float:
    """The whole seconds of a recording that leaves `judged_s` after its calibration."""
    calibrate_s = settings.sensing.calibrate_s
    if "calibrate_s" not in settings.sensing.model_fields_set:
        calibrate_s = min(calibrate_s, judged_s * _CALIBRATING_SHARE / (1 - _CALIBRATING_SHARE))
    return math.ceil(judged_s + calibrate_s)


def _length(network: Sequence[Stretch]) -> int:
    return min(stretch.count for stretch in network)


def _rate_hz(network: Sequence[Stretch]) -> float:
    return network[0].recording.tuning.rate_hz

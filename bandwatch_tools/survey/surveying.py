"""A whole survey in one call."""

import contextlib
import logging
import math
import threading
from dataclasses import replace
from pathlib import Path

from bandwatch.errors import BandwatchError, Fault, InputError, SourceError
from bandwatch.plotting import check_plot_path
from bandwatch.settings import Settings
from bandwatch.simulation.examples import busy_band
from bandwatch.units import format_hz
from bandwatch_tools.arguments import FilePath, Progress, SettingsLike, as_path, as_settings, ignore
from bandwatch_tools.survey.findings import Findings
from bandwatch_tools.survey.grid import Band, Grid
from bandwatch_tools.survey.plot import draw
from bandwatch_tools.survey.power_csv import PowerCsv, check_writable
from bandwatch_tools.survey.result import SurveyResult
from bandwatch_tools.survey.sweeping import Sweeper
from bandwatch_tools.survey.visits import VisitSearcher
from sdr.opening import is_live, open_source
from sdr.paced import PacedRecording, open_as_set
from sdr.recordings import Recording
from sdr.source import Source, Tunable

DEFAULT_SECONDS = 30.0

_log = logging.getLogger(__name__)


def survey(
    band: Band,
    settings: SettingsLike = None,
    *,
    seconds: float = DEFAULT_SECONDS,
    dwell_s: float | None = None,
    csv: FilePath | None = None,
    plot: FilePath | None = None,
    radio: Source | None = None,
    stop: threading.Event | None = None,
    progress: Progress = ignore,
) -> SurveyResult:
    """Sweep one radio over `band`, which is `"430M:440M"` or `(430e6, 440e6)`.

    It ends with the sweep that is under way after `seconds`, or at once on `stop` or Ctrl-C, and
    returns what it has. `radio` takes the place of the one that the settings name. Bad input, such
    as a band out of reach, raises `InputError` before any file is touched. A radio or a file that
    fails later ends the survey, and is the result's `fault`.
    """
    checked = as_settings(settings)
    if not seconds > 0:
        raise InputError(f"--seconds {seconds:g} leaves nothing to survey", "give a longer time")
    csv_path, plot_path = (None if each is None else as_path(each) for each in (csv, plot))
    _check_outputs(csv_path, plot_path, checked)
    recording = _recording(checked) if radio is None else radio
    if radio is None and isinstance(recording, Recording):
        radio = PacedRecording(recording)
    radio, grid = _prepare(band, checked, dwell_s, radio)
    sweep_s = len(grid.hops) * (
        grid.dwell_s + (radio.settle_s if isinstance(radio, Tunable) else 0)
    )
    hops = f"{len(grid.hops)} hop{'s' * (len(grid.hops) > 1)} of {grid.dwell_s:.3g} s"
    _log.info(
        "%s, in bins of %sHz; a sweep takes about %.3g s", hops, format_hz(grid.bin_hz), sweep_s
    )
    sweeper, findings = Sweeper(radio, grid, seconds), Findings(checked, grid)
    rows = None if csv_path is None else PowerCsv(csv_path, grid)
    stop, fault, visits, done = stop or threading.Event(), None, 0, 0.0
    try:
        with contextlib.ExitStack() as stack:
            if rows:
                stack.callback(rows.close)
            searcher = VisitSearcher(grid)
            if isinstance(recording, Recording):
                with contextlib.closing(Sweeper(recording, grid, math.inf).dwells(stop)) as ahead:
                    searcher.prime(ahead)
            dwells = stack.enter_context(contextlib.closing(sweeper.dwells(stop)))
            for visit in filter(None, map(searcher.search, dwells)):
                visits += 1
                findings.add(visit)
                if rows:
                    rows.add(visit)
                share = _share_done(visits, sweeper.elapsed_s, len(grid.hops), seconds)
                progress(max(share - done, 0))
                done = max(share, done)
    except (BandwatchError, KeyboardInterrupt) as error:
        if not visits:
            raise
        fault = error.fault if isinstance(error, BandwatchError) else None
    if not visits and not stop.is_set():
        raise SourceError(
            f"{checked.radio.source} gave no usable samples for a whole visit",
            "check the radio with `bandwatch doctor`",
        )
    result = findings.result(sweeper.elapsed_s, sweeper.untuned, fault)
    if plot_path and visits:
        try:
            draw(result, findings.waterfall, plot_path)
        except OSError as error:
            cause = f"cannot write {plot_path}: {error.strerror}"
            result = replace(result, fault=fault or Fault("storage", cause, "give another --plot"))
    return result


def _check_outputs(csv: Path | None, plot: Path | None, settings: Settings) -> None:
    if plot:
        check_plot_path(plot)
    paths = [path for path in (csv, plot) if path]
    for path in paths:
        check_writable(path)
    if len({path.resolve() for path in (*paths, Path(settings.radio.source))}) <= len(paths):
        raise InputError("--csv, --plot and --source must be different files", "rename one")


def _recording(settings: Settings) -> Recording | None:
    """The file that the settings name, if they name one. Unlike a radio, it can be read ahead."""
    if is_live(settings) or settings.radio.source.lower() == "sim":
        return None
    return open_as_set(Path(settings.radio.source), settings.radio)


def _prepare(
    band: Band, settings: Settings, dwell_s: float | None, radio: Source | None
) -> tuple[Source, Grid]:
    """The radio, still untouched, and a grid that is within its reach."""
    window, source = settings.sensing.window, settings.radio.source.lower()
    if radio is None:
        grid = Grid.of(band, settings.radio.rate_hz, window, None)
        if source == "sim" and not settings.sim.transmitters and not settings.all_channels:
            settings = settings.changed("sim", transmitters=busy_band(grid.start_hz, grid.stop_hz))
        elif is_live(settings) and source != "-":
            settings = settings.changed("radio", centre_hz=max(grid.centre_hz(0, -grid.shift), 1))
        radio = open_source(settings)
    grid = Grid.of(band, radio.tuning.rate_hz, window, dwell_s)
    if not isinstance(radio, Tunable):
        return radio, grid.fixed_at(radio.tuning.centre_hz)
    radio.check_reach(grid.centre_hz(0, -grid.shift), grid.centre_hz(-1, grid.shift))
    return radio, grid


def _share_done(visits: int, elapsed_s: float, hops: int, seconds: float) -> float:
    """By the pace so far. A survey with no end shows the progress of its first sweep."""
    sweeps = math.ceil(seconds * visits / elapsed_s / hops) if seconds < math.inf else 1
    return min(visits / (sweeps * hops), 1)

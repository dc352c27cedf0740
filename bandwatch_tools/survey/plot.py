"""Draw a survey: its spectrum, its waterfall with the emissions marked, and its occupancy."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bandwatch.plotting import new_figure
from bandwatch_tools.survey.result import SurveyResult
from bandwatch_tools.survey.waterfall import Waterfall

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BURST, _STANDING = "#ff5d4a", "#ffffff"
_BLUE, _GREY = "#1f5fa8", "#a9b4c0"
# A mark is drawn this much larger than its emission, as a share of the plot, to leave it in sight.
_MARGIN = 0.004
_MOST_MARKS, _MOST_LABELS = 5000, 12


def draw(result: SurveyResult, waterfall: Waterfall, path: Path) -> None:
    figure = new_figure(12, 8.5)
    spectrum, picture, shares = figure.subplots(3, sharex=True, height_ratios=(1.2, 4, 1.1))
    edges_mhz, levels_db = np.array(waterfall.edges_hz) / 1e6, waterfall.levels_db
    began_s = waterfall.edges_s[0]
    peaks_db = np.fmax.reduce(levels_db, axis=0)
    top_db = max(float(np.nanmax(peaks_db)), 10)
    spectrum.stairs(peaks_db, edges_mhz, baseline=None, color=_GREY, label="highest")
    spectrum.stairs(waterfall.mean_db, edges_mhz, baseline=None, color=_BLUE, label="mean")
    began = datetime.fromtimestamp(began_s, UTC).strftime("%Y-%m-%d %H:%M:%S")
    spectrum.set(ylabel="over the floor (dB)", ylim=(-3, 1.3 * top_db))
    sweeps = f"{result.sweeps} sweep{'s' * (result.sweeps != 1)}"
    spectrum.set_title(f"{sweeps} in {result.elapsed_s:.0f} s, from {began} UTC", loc="left")
    spectrum.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    _label(spectrum, result, edges_mhz, peaks_db)

    edges_s = np.array(waterfall.edges_s) - began_s
    mesh = picture.pcolormesh(
        edges_mhz, edges_s, levels_db, vmin=0, vmax=min(top_db, 40), rasterized=True
    )
    picture.set(ylabel="time (s)", ylim=(edges_s[-1], 0), facecolor="0.85")
    figure.colorbar(mesh, ax=picture, label="over the floor (dB)", pad=0.01, aspect=35)
    _mark(picture, result, began_s, float(np.ptp(edges_mhz)), float(edges_s[-1]))

    _draw_shares(shares, result)
    shares.set(xlabel="frequency (MHz)", xlim=(edges_mhz[0], edges_mhz[-1]))
    shares.ticklabel_format(axis="x", useOffset=False)
    for axes in (spectrum, shares):
        axes.grid(alpha=0.3)
    figure.savefig(path)


def _label(axes: "Axes", result: SurveyResult, edges_mhz: np.ndarray, peaks_db: np.ndarray) -> None:
    """Name the strongest transmitters, as far as there is room."""
    room_mhz, taken = float(np.ptp(edges_mhz)) / 18, list[float]()
    for each in sorted(result.transmitters, key=lambda each: -each.snr_db):
        mhz = each.centre_hz / 1e6
        if edges_mhz[0] < mhz < edges_mhz[-1] and all(abs(mhz - t) > room_mhz for t in taken):
            near = np.abs(edges_mhz[:-1] - mhz) < room_mhz / 2
            at = (mhz, float(np.fmax.reduce(peaks_db[near], initial=0)))
            axes.annotate(f"{mhz:.3f}", at, (0, 2), textcoords="offset points", ha="center", size=8)
            taken.append(mhz)
            if len(taken) == _MOST_LABELS:
                return


def _mark(axes: "Axes", result: SurveyResult, began_s: float, mhz: float, seconds: float) -> None:
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Patch, Rectangle

    emissions = sorted(result.emissions, key=lambda each: -each.duration_s)[:_MOST_MARKS]
    pad_mhz, pad_s, keys = _MARGIN * mhz, _MARGIN * seconds, []
    for standing, colour, name in ((True, _STANDING, "always on"), (False, _BURST, "emission")):
        boxes = [
            Rectangle(
                ((e.centre_hz - e.width_hz / 2) / 1e6 - pad_mhz, start_s - pad_s),
                e.width_hz / 1e6 + 2 * pad_mhz,
                duration_s + 2 * pad_s,
            )
            for e in emissions
            if e.standing == standing
            for start_s, duration_s in [
                (0, seconds) if standing else (e.start_s - began_s, e.duration_s)
            ]
        ]
        marks = PatchCollection(boxes, facecolor="none", edgecolor=colour, linewidth=0.8)
        axes.add_collection(marks, autolim=False)
        keys.append(Patch(label=name, facecolor="#440154", edgecolor=colour, linewidth=1.5))
    legend = axes.legend(
        handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0
    )
    legend.get_patches()[0].set_edgecolor(_GREY)


def _draw_shares(axes: "Axes", result: SurveyResult) -> None:
    rows = [each.occupancy for each in result.transmitters]
    lows, highs = (np.array([getattr(r, e) for r in rows]) / 1e6 for e in ("low_hz", "high_hz"))
    shares = [100 * row.occupancy for row in rows]
    bounds = ([100 * r.occupancy_low for r in rows], [100 * r.occupancy_high for r in rows])
    axes.vlines((lows + highs) / 2, *bounds, color=_GREY, linewidth=3, label="95% interval")
    axes.hlines(shares, lows, highs, color=_BLUE)
    axes.plot((lows + highs) / 2, shares, "o", color=_BLUE, markersize=3.5)
    axes.set(ylabel="occupancy (%)", ylim=(-6, 106))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)

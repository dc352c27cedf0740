"""The studies' figures. Curves differ in marker and dash as well as in colour."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bandwatch.arrays import Floats
from bandwatch.plotting import new_figure
from bandwatch.study.approximation import ErrorBound
from bandwatch.study.characteristic import Complexes
from bandwatch.study.misses import MissRate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
_BLUE, _SKY, _GREEN, _GREY = "#0072B2", "#56B4E9", "#009E73", "#666666"
_ORANGE, _RED, _PINK = "#E69F00", "#D55E00", "#CC79A7"
_STYLES = {
    "GLRT-SF": ("black", "o", "-"),
    "GLRT-FF": ("black", "s", (0, (6, 1))),
    "CSI-SF": (_GREY, "*", ":"),
    "CSI-FF": (_GREY, "P", ":"),
    "MD": (_BLUE, "v", "--"),
    "SD": (_SKY, "^", "-"),
    "ME": (_GREEN, "D", "-."),
    "SSE": (_PINK, "p", "-"),
    "SC": (_ORANGE, ">", "-."),
    "SSC": (_RED, "x", "--"),
}
_PANEL_IN = (3.9, 4.4)
MAX_PANELS = 12


def miss_figure(
    title: str, sweeps: Sequence[MissRate] = (), rocs: Sequence[MissRate] = ()
) -> "Figure":
    """A panel against SNR for each Pfa in `sweeps`, then a ROC for each SNR in `rocs`."""
    pfas, snrs_db = sorted({row.pfa for row in sweeps}), sorted({row.snr_db for row in rocs})
    figure, panels = _panels(title, len(pfas) + len(snrs_db))
    for axes, pfa in zip(panels, pfas, strict=False):
        _draw_misses(axes, [row for row in sweeps if row.pfa == pfa], "snr_db")
        axes.set(title=f"Pfa = {pfa:g}", xlabel="SNR (dB)")
        axes.locator_params(axis="x", nbins=6, steps=[1, 3, 6, 10])
    for axes, snr_db in zip(panels[len(pfas) :], snrs_db, strict=True):
        _draw_misses(axes, [row for row in rocs if row.snr_db == snr_db], "pfa")
        axes.set(title=f"SNR = {snr_db:g} dB", xlabel="false-alarm probability", xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside right center", handlelength=3
    )
    figure.supxlabel("Bands: 95% intervals. Points with no miss are left out.", fontsize="small")
    return figure


def error_figure(title: str, rows: Sequence[ErrorBound]) -> "Figure":
    fadings = list(dict.fromkeys(row.fading for row in rows))
    figure, panels = _panels(title, len(fadings) + 1, legend_in=0)
    for axes, fading in zip(panels, fadings, strict=False):
        own = [row for row in rows if row.fading == fading]
        nodes = [row.nodes for row in own]
        colour, marker = (_BLUE, "o") if fading == "slow" else (_RED, "s")
        axes.plot(nodes, [row.bound for row in own], color=colour, marker=marker, label="computed")
        ends = [row.bound_low for row in own], [row.bound_high for row in own]
        axes.fill_between(nodes, *ends, color=colour, alpha=0.2, linewidth=0)
        # The theorem has no constant, so its line starts from the first point.
        slope = [row.theorem * own[0].bound / own[0].theorem for row in own]
        axes.plot(nodes, slope, "k--", label="the theorem's slope")
        axes.set(title=f"{fading.capitalize()} fading", ylabel="bound on the density's error")
        relative = [row.relative for row in own]
        panels[-1].plot(nodes, relative, color=colour, marker=marker, label=f"{fading} fading")
        axes.set_yscale("log")
    panels[-1].set(
        title="Relative to the density", ylabel="error bound / density bound", ylim=(0, None)
    )
    for axes in panels:
        axes.set_xlabel("nodes, N")
        axes.locator_params(axis="x", integer=True)
        axes.legend()
    return figure


def characteristic_figure(
    title: str, omega: Floats, exact: Complexes, approximate: Complexes
) -> "Figure":
    figure, panels = _panels(title, 2, legend_in=0)
    panels[0].plot(omega, np.abs(exact), color="black", label="exact")
    panels[0].plot(omega, np.abs(approximate), "--", color=_RED, label="approximate")
    panels[0].set(title="Magnitude", xlabel="ω, the same at every node")
    panels[0].legend()
    panels[1].plot(omega, np.abs(exact - approximate), color=_BLUE)
    panels[1].set(title="|exact − approximate|", xlabel="ω, the same at every node")
    for axes in panels:
        axes.locator_params(axis="x", nbins=5)
    return figure


def network_figure(title: str, distances_m: Floats, bearings_rad: Floats) -> "Figure":
    figure = new_figure(6.0, 3.7)
    axes = figure.subplots()
    east_km, north_km = (distances_m / 1000 * part(bearings_rad) for part in (np.cos, np.sin))
    axes.plot(east_km, north_km, "k.", label="node")
    axes.plot(0, 0, "^", color=_RED, markersize=9, label="source")
    axes.set(title=title, xlabel="x (km)", ylabel="y (km)", aspect="equal")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _panels(title: str, count: int, legend_in: float = 1.4) -> tuple["Figure", list["Axes"]]:
    columns = min(count, 3)
    lines = math.ceil(count / columns)
    width_in = max(columns * _PANEL_IN[0], 6) + legend_in
    figure = new_figure(width_in, lines * _PANEL_IN[1] + 0.6)
    figure.suptitle(title)
    panels = [figure.add_subplot(lines, columns, index + 1) for index in range(count)]
    for axes in panels:
        axes.grid(alpha=0.3)
    return figure, panels


def _draw_misses(axes: "Axes", rows: Sequence[MissRate], along: str) -> None:
    for label in dict.fromkeys(row.detector for row in rows):
        seen = [row for row in rows if row.detector == label and row.pmd > 0]
        places = [getattr(row, along) for row in seen]
        colour, marker, dash = _STYLES[label]
        style: dict[str, Any] = {"marker": marker, "linestyle": dash, "markerfacecolor": "none"}
        # Wider, so that it still shows under a detector that ties with it.
        style |= {"linewidth": 3, "ms": 8} if label.startswith("GLRT") else {"ms": 5}
        axes.plot(places, [row.pmd for row in seen], color=colour, label=label, **style)
        ends = [row.pmd_low for row in seen], [row.pmd_high for row in seen]
        axes.fill_between(places, *ends, color=colour, alpha=0.1, linewidth=0)
    lowest = min((row.pmd for row in rows if row.pmd > 0), default=1 / rows[0].runs)
    # The limits come first, so that a panel with no miss at all still has a scale.
    axes.set_ylim(min(lowest * 0.7, 0.09), 1.15)
    axes.set(yscale="log", ylabel="miss probability")
    axes.yaxis.set_major_formatter("{x:g}")
    if along == "pfa":
        axes.set_xlim(min(row.pfa for row in rows) / 1.3, max(row.pfa for row in rows) * 1.3)

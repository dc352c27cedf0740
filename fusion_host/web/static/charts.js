// Plotly, in the page's colours.

import { iso } from "./format.js";
import { library } from "./library.js";

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Plotly reads tags in its labels, and %{…} in templates. Pass every name through this. */
export const literal = (text) => text.replace(/[&<>%$]/g, (c) => `&#${c.charCodeAt(0)};`);

/** A band that fills the plot's height, or the part of it from `y0` to `y1`. */
export function band(x0, x1, fill, y0 = 0, y1 = 1) {
  const look = { fillcolor: colour(fill), line: { width: 0 }, layer: "below" };
  return { type: "rect", xref: "x", yref: "paper", x0, x1, y0, y1, ...look };
}

export const remark = (text) => ({
  text, xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false, font: { size: 13 },
});

/** On a touch screen a drag must scroll the page. */
export const dragMode = () => (matchMedia("(pointer: coarse)").matches ? false : "zoom");

export const timeAxis = (element, sinceS, untilS) => ({
  type: "date", range: [iso(sinceS), iso(untilS)], fixedrange: false, showgrid: false,
  nticks: element.clientWidth < 500 ? 4 : 8, tickangle: 0,
});

/** Where there is room, the charts over time line up. */
export const timeMargin = (element) => ({ l: element.clientWidth < 500 ? 44 : 76, r: 8, t: 6, b: 38 });

let held = null;
addEventListener("pointerdown", (event) => (held = event.target.closest?.(".chart")), true);
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (held = null), true);

/** `events` are Plotly's, and are bound at the first drawing. */
export async function draw(element, traces, { xaxis, yaxis, ...layout }, events = {}) {
  const Plotly = await library("Plotly", "chart", "plotly.min.js");
  // A redraw would end a drag.
  if (held === element || !element.clientWidth) return;
  const axis = {
    gridcolor: colour("line"), linecolor: colour("line"), zeroline: false, fixedrange: true,
    automargin: true, ticklabelstandoff: 4,
  };
  const font = { family: getComputedStyle(element).fontFamily, size: 11, color: colour("muted") };
  const first = !element.on;
  await Plotly.react(element, traces, {
    font,
    margin: { l: 44, r: 8, t: 6, b: 26 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
    hoverlabel: {
      bgcolor: colour("card"), bordercolor: colour("muted"),
      font: { ...font, size: 12, color: colour("text") },
    },
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    ...layout,
  }, { displayModeBar: false, responsive: true, doubleClick: false, showTips: false });
  if (first) Object.entries(events).forEach(([name, handler]) => element.on(name, handler));
}

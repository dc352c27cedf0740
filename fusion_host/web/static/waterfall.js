// The whole band: occupancy by frequency, over a waterfall with the newest time at the top.

import { colour, draw, dragMode, literal, remark } from "./charts.js";
import { choice, choose, chosenFrequencies, chosenTime, onChoice } from "./choice.js";
import { $, render } from "./dom.js";
import { count, duration, frequency, iso, megahertz, moment, percent } from "./format.js";
import { address, poll } from "./polling.js";
import { nowS, paceS } from "./present.js";
import { dragged, draggedTime, offerBands } from "./view.js";

const MIN_CHANNELS = 6;
const MAX_COLUMNS = 500;
const TOP_DB = 30;
const DAY_S = 86400;

let last = null;

/** Lightness alone carries the scale. Whatever is under the threshold looks alike. */
function scale(tallied) {
  const [quiet, ...levels] = ["idle-wash", "level-1", "level-2", "level-3"].map(colour);
  const places = tallied ? [0.1, 0.45, 1] : [0.25, 0.6, 1];
  const colorscale = [[0, quiet], [0.02, quiet], ...places.map((at, index) => [at, levels[index]])];
  // The key has the same stops.
  $("ramp").style.background = `linear-gradient(90deg, ${
    colorscale.map(([at, tone]) => `${tone} ${100 * at}%`).join(", ")})`;
  return { colorscale, zmin: tallied ? 0 : -1, zmax: tallied ? 100 : TOP_DB };
}

/** Round frequencies within each band, at the columns that hold them. */
function ticks(columns, most) {
  const bands = [...new Set(columns.map((column) => column.band))], found = [];
  for (const band of bands) {
    const some = columns.filter((column) => column.band === band), first = columns.indexOf(some[0]);
    const [lowHz, highHz] = [some[0].edges_hz[0], some.at(-1).edges_hz[1]];
    const roughHz = (highHz - lowHz) / Math.max((most * some.length) / columns.length, 1);
    const unit = 10 ** Math.floor(Math.log10(roughHz));
    const stepHz = unit * [1, 2, 5, 10].find((times) => times * unit >= roughHz);
    some.forEach(({ edges_hz: [low, high], frequency_hz: own }, index) => {
      const round = Math.ceil(low / stepHz) * stepHz, place = first + index;
      const few = columns.length <= 2 * most, hz = few ? own : round;
      const x = few ? place : place - 0.5 + (round - low) / (high - low);
      const roomy = !found.length || x - found.at(-1)[0] >= (0.6 * columns.length) / most;
      if ((few || round < high) && roomy) found.push([x, megahertz(hz)]);
    });
  }
  return { tickvals: found.map(([x]) => x), ticktext: found.map(([, text]) => text) };
}

function note(answer) {
  const { edges_s: edges, counted_s: counted, share_read: read, channels_a_column: size } = answer;
  const [from, to] = counted.map((timeS) => moment(timeS, nowS()));
  return [
    `Occupancy is the share of occupied decisions in the time observed, from ${from} to ${to}. `,
    `A row is ${duration(edges[1] - edges[0])}`,
    size > 1 && `, and a column shows the most of ${size} channels`, ".",
    read < 1 && ` The waterfall is a sample of ${percent(read)} of the decisions.`,
    answer.cut_s != null && ` The log was full, so its decisions begin at ${
      moment(answer.cut_s, nowS())}; “bandwatch occupancy” reaches further back.`,
  ];
}

function show(answer) {
  last = answer;
  const { columns, edges_s: edges, tallied } = answer;
  offerBands(answer.bands);
  $("waterfall-card").hidden = answer.all < MIN_CHANNELS;
  if ($("waterfall-card").hidden) return;
  render($("waterfall-note"), columns.length > 0 && note(answer));
  render($("waterfall-count"), count(answer.channels ?? 0, "channel"));
  render($("ramp-low"), tallied ? "0%" : "Idle");
  render($("ramp-high"), tallied ? "100% occupied" : `${TOP_DB} dB over the threshold`);
  if (!columns.length) {
    const hidden = { visible: false }, annotations = [remark("No channel at these frequencies")];
    return draw($("waterfall"), [], { xaxis: hidden, yaxis: hidden, annotations });
  }
  const places = columns.map((_, place) => place), rows = edges.slice(1).map((_, row) => row);
  const spanS = edges.at(-1) - edges[0];
  const top = Math.max(...columns.map((column) => column.occupancy ?? 0), 0.05);
  const upright = (x, line) => ({ type: "line", xref: "x", yref: "paper", x0: x, x1: x, y0: 0, y1: 1, line });
  const breaks = places.filter((place) => place > 0 && columns[place].band !== columns[place - 1].band);
  const chosen = columns.findIndex((column) => column.channel === choice.channel);
  const names = columns.map((c) => `${literal(c.channel)}, at ${frequency(c.frequency_hz)}`);
  return draw($("waterfall"), [{
    type: "heatmap", showscale: false, hoverongaps: false, ...scale(tallied),
    x: [...places, columns.length].map((place) => place - 0.5),
    y: edges.map(iso),
    z: rows.map((row) => columns.map((column) => column.cells[row])),
    text: rows.map(() => names),
    hovertemplate: `%{text}<br>%{y}<br>${
      tallied ? "%{z}% occupied" : "%{z:+} dB against the threshold"}<extra></extra>`,
  }, {
    x: places, y: columns.map((column) => column.occupancy), yaxis: "y2",
    mode: "lines", fill: "tozeroy", fillcolor: colour("occupied-fill"), hoverinfo: "text",
    line: { shape: "hvh", color: colour("occupied-fill"), width: 1 },
    ...(columns.length < 100 && { type: "bar", marker: { color: colour("occupied-fill") } }),
    hovertext: columns.map((column, place) =>
      `${names[place]}<br>${percent(column.occupancy)} of ${duration(column.observed_s)} observed`),
  }], {
    dragmode: dragMode(),
    shapes: breaks.flatMap((place) => [
      upright(place - 0.5, { color: colour("card"), width: 5 }),
      upright(place - 0.5, { color: colour("text"), width: 1, dash: "dot" }),
    ]),
    annotations: [
      chosen >= 0 && {
        x: chosen, y: 0.755, yref: "paper", text: "▼", showarrow: false, font: { color: colour("text") },
      },
      columns.every((column) => column.occupancy == null) && remark("No evidence in this time"),
    ].filter(Boolean),
    xaxis: {
      range: [-0.5, columns.length - 0.5], fixedrange: false, showgrid: false, tickangle: 0,
      ticks: "outside", title: { text: "MHz", standoff: 2 },
      ...ticks(columns, Math.floor($("waterfall").clientWidth / 85)),
    },
    yaxis: {
      type: "date", range: [edges[0], edges.at(-1)].map(iso), domain: [0, 0.72], nticks: 5,
      fixedrange: false, showgrid: false,
      tickformat: spanS > 2 * DAY_S ? "%b %d" : spanS > 600 ? "%H:%M" : "%H:%M:%S",
    },
    yaxis2: {
      domain: [0.77, 1], range: [0, 1.05 * top], tickformat: ".0%", nticks: 3, fixedrange: true,
      gridcolor: colour("line"), zeroline: false, ticklabelstandoff: 4,
    },
    margin: { l: 44, r: 8, t: 8, b: 38 },
  }, {
    plotly_click: ({ points }) =>
      choose({ channel: last.columns[Math.round(points[0].x)].channel, stretch: null }),
    plotly_relayout: zoom,
  });
}

function zoom(change) {
  const [low, high] = (dragged(change, "xaxis") ?? []).map((x) =>
    last.columns[Math.min(Math.max(Math.round(x), 0), last.columns.length - 1)]);
  const changes = {
    ...draggedTime(change, "yaxis"), ...(low && { lowHz: low.edges_hz[0], highHz: high.edges_hz[1] }),
  };
  if (Object.keys(changes).length) choose(changes);
}

poll({
  card: $("waterfall-card"),
  source: () => choice.channel && address("_page/waterfall", {
    ...chosenTime(), ...chosenFrequencies(),
    // Two pixels or more for each.
    columns: Math.min(50 * Math.max(Math.floor((innerWidth - 120) / 100), 1), MAX_COLUMNS),
  }),
  everyS: () => (last && $("waterfall-card").hidden ? 15 : paceS(3)),
  show,
});
// The pointer to the chosen channel moves at once. The poll reports a library that does not load.
onChoice(() => last && show(last)?.catch(() => {}));

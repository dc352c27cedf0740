// Where the nodes are, to scale and without a map, which would need the internet.

import { colour, draw, literal } from "./charts.js";
import { choose } from "./choice.js";
import { $, render } from "./dom.js";
import { count } from "./format.js";

const KM_PER_DEGREE = 111.2;
const MAX_LABELS = 12;
const LABEL_LENGTH = 14;

const mean = (values) => values.reduce((a, b) => a + b, 0) / values.length;
const wrapped = (degrees) => ((degrees + 540) % 360) - 180;
const short = (name) =>
  [...name].length > LABEL_LENGTH ? `${[...name].slice(0, LABEL_LENGTH - 1).join("")}…` : name;

function padded(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = Math.max(0.2 * (high - low), 0.05);
  return [low - margin, high + margin];
}

export async function drawPositions(nodes, chosen) {
  const placed = nodes.filter(({ location: at }) =>
    at?.latitude_deg != null && at.longitude_deg != null);
  const missing = nodes.length - placed.length;
  $("positions").hidden = placed.length === 0;
  if (!placed.length) {
    return render($("positions-note"), "No node has a position. Set one, or a GPS, under [gps].");
  }
  const latitudes = placed.map((node) => node.location.latitude_deg);
  const longitudes = placed.map((node) => node.location.longitude_deg);
  // Counted from one node, so that a network across the date line stays in one piece.
  const turns = longitudes.map((degrees) => wrapped(degrees - longitudes[0]));
  const [latitude, turn] = [mean(latitudes), mean(turns)];
  const x = turns.map((t) => (t - turn) * KM_PER_DEGREE * Math.cos((latitude * Math.PI) / 180));
  const y = latitudes.map((degrees) => (degrees - latitude) * KM_PER_DEGREE);
  const few = placed.length <= MAX_LABELS;
  const tones = { well: colour("idle-fill"), trouble: colour("trouble"), off: colour("unknown") };
  render($("positions-note"),
    `Kilometres east and north of ${latitude.toFixed(3)}°, `,
    `${wrapped(longitudes[0] + turn).toFixed(3)}°.`,
    missing > 0 && ` ${count(missing, "node")} without a position.`);
  return draw($("positions"), [{
    x,
    y,
    mode: "markers+text",
    text: placed.map((node) => (few || node === chosen ? literal(short(node.node)) : "")),
    textposition: "top center",
    textfont: { size: 10, color: colour("text") },
    cliponaxis: false,
    customdata: placed.map((node) => node.node),
    hovertext: placed.map((node) => literal(node.node)),
    hoverinfo: "text",
    marker: {
      size: placed.map((node) => (node === chosen ? 13 : few || !node.well ? 9 : 5)),
      symbol: placed.map((node) => (node.well ? "circle" : node.online ? "diamond" : "square-open")),
      color: placed.map((node) => tones[node.well ? "well" : node.online ? "trouble" : "off"]),
      opacity: 1,
      line: {
        color: colour("text"),
        width: placed.map((node) => (node === chosen || !node.online ? 2 : 0)),
      },
    },
  }], {
    xaxis: { range: padded(x), nticks: 6 },
    yaxis: { range: padded(y), nticks: 5, scaleanchor: "x" },
  }, { plotly_click: ({ points }) => choose({ node: points[0].customdata }) });
}

// Where the nodes are, to scale and without a map, which would need the internet.

import { colour, draw, literal } from "./charts.js";
import { choose } from "./choice.js";
import { $, render } from "./dom.js";
import { count, degrees } from "./format.js";

const KM_PER_DEGREE = 111.2;
const MAX_LABELS = 12;
const LABEL_LENGTH = 14;

const mean = (values) => values.reduce((a, b) => a + b, 0) / values.length;
const wrapped = (angle) => ((angle + 540) % 360) - 180;
const short = (name) =>
  [...name].length > LABEL_LENGTH ? `${[...name].slice(0, LABEL_LENGTH - 1).join("")}…` : name;

function padded(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = Math.max(0.2 * (high - low), 0.05);
  return [low - margin, high + margin];
}

/** Each label goes on the side away from the nearest node. */
function sides(x, y) {
  return x.map((_, i) => {
    const distance = (j) => (j === i ? Infinity : Math.hypot(x[j] - x[i], y[j] - y[i]));
    const nearest = [...x.keys()].reduce((a, b) => (distance(b) < distance(a) ? b : a));
    return y[nearest] > y[i] ? "bottom center" : "top center";
  });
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
  const turns = longitudes.map((angle) => wrapped(angle - longitudes[0]));
  const [latitude, turn] = [mean(latitudes), mean(turns)];
  const x = turns.map((t) => (t - turn) * KM_PER_DEGREE * Math.cos((latitude * Math.PI) / 180));
  const y = latitudes.map((angle) => (angle - latitude) * KM_PER_DEGREE);
  const few = placed.length <= MAX_LABELS;
  const tones = { well: colour("idle-fill"), trouble: colour("trouble"), off: colour("unknown") };
  render($("positions-note"),
    `Kilometres east and north of ${degrees(latitude, "NS")}, `,
    `${degrees(wrapped(longitudes[0] + turn), "EW")}.`,
    missing > 0 && ` ${count(missing, "node")} without a position.`);
  return draw($("positions"), [{
    x,
    y,
    mode: "markers+text",
    text: placed.map((node) => (few || node === chosen ? literal(short(node.node)) : "")),
    textposition: few ? sides(x, y) : "top center",
    textfont: { size: 10, color: colour("text") },
    cliponaxis: false,
    customdata: placed.map((node) => node.node),
    hovertext: placed.map((node) => literal(node.node)),
    hoverinfo: "text",
    marker: {
      size: placed.map((node) => (node === chosen ? 13 : few || (node.online && !node.well) ? 9 : 4)),
      symbol: placed.map((node) => (node.well ? "circle" : node.online ? "diamond" : "circle-open")),
      color: placed.map((node) => tones[node.well ? "well" : node.online ? "trouble" : "off"]),
      opacity: 1,
      line: {
        color: colour("text"),
        width: placed.map((node) => (node === chosen ? 2 : node.online ? 0 : 1.2)),
      },
    },
  }], {
    xaxis: { range: padded(x), nticks: 6 },
    yaxis: { range: padded(y), nticks: 5, scaleanchor: "x" },
  }, { plotly_click: ({ points }) => choose({ node: points[0].customdata }) });
}

// The statistic against its threshold over time, and the controls that move through history.

import { colour, draw, remark } from "./charts.js";
import { choice, choose, chosenRange, onChoice } from "./choice.js";
import { $, button, onAction, render } from "./dom.js";
import { STATES, count, fromIso, iso, number } from "./format.js";
import { address, poll } from "./polling.js";
import { nowS, paceS } from "./present.js";

const SPANS_S = { "1 min": 60, "10 min": 600, "1 h": 3600, "1 day": 86400, "30 days": 2592000 };
// A log axis has no zero, and the statistic often is zero.
const FLOOR_SHARE = 0.01;
const MAX_JOINED = 400;

function axisOf(points, events) {
  const thresholds = points.map((p) => p.threshold).filter((t) => t > 0);
  if (!thresholds.length) return { floor: 0.1, low: 0.07, high: 100 };
  const floor = 10 ** Math.round(Math.log10(Math.min(...thresholds) * FLOOR_SHARE));
  const top = Math.max(
    3 * Math.max(...thresholds), ...points.map((p) => p.statistic), ...events.map((e) => e.peak));
  // In half decades, so that the axis seldom moves.
  return { floor, low: floor / 1.5, high: 10 ** (Math.ceil(2 * Math.log10(top) + 0.3) / 2) };
}

function ticks({ floor, high }) {
  const first = Math.round(Math.log10(floor)), last = Math.floor(Math.log10(high));
  const step = Math.ceil((last - first + 1) / 8), tickvals = [];
  for (let power = first; power <= last; power += step) tickvals.push(Number(`1e${power}`));
  const label = (value) => (value < 1e5 ? count(value) : value.toExponential().replace("+", ""));
  return { tickvals, ticktext: tickvals.map((v, index) => (index ? "" : "≤ ") + label(v)) };
}

/** The times with no verdict: unknown decisions, and those missing from the log. */
function gaps(known, { since_s: sinceS, until_s: untilS, stride }) {
  const found = [];
  let reachedS = sinceS, slackS = 0;
  for (const point of known) {
    slackS = (stride > 1 ? 2 * stride : 0.5) * point.durationS;
    const edgeS = reachedS === sinceS ? point.durationS : 0;
    if (point.startS - reachedS > slackS + edgeS) found.push([reachedS, point.startS]);
    reachedS = point.startS + point.durationS;
  }
  // The newest decisions are still on their way.
  const pendingS = known.length ? 3 + 2 * known.at(-1).durationS : 0;
  if (untilS - reachedS > slackS + pendingS) found.push([reachedS, untilS]);
  return found;
}

/** One trace for all spans: as shapes, hundreds would make the chart slow. */
function bands(spans, low, high, fill, edge = fill, dash = "solid") {
  return {
    x: spans.flatMap(([a, b]) => [iso(a), iso(a), iso(b), iso(b), iso(a), null]),
    y: spans.flatMap(() => [low, high, high, low, low, null]),
    mode: "lines", fill: "toself", fillcolor: colour(fill), hoverinfo: "skip",
    line: { color: colour(edge), width: 1, dash },
  };
}

function line(known, holes, value, style) {
  const after = new Set(holes.map(([, endS]) => endS));
  const each = (get) => known.flatMap((p) => (after.has(p.startS) ? [null, get(p)] : [get(p)]));
  const x = each((p) => iso(p.startS));
  return { x, y: each(value), mode: "lines", line: style, hoverinfo: "skip" };
}

function dots(points, floor, marker) {
  return {
    x: points.map((p) => iso(p.startS)),
    y: points.map((p) => Math.max(p.statistic, floor)),
    hovertext: points.map((p) => `${iso(p.startS).slice(0, 22).replace("T", " ")}<br>${p.text}`),
    mode: "markers", marker, hoverinfo: "text",
  };
}

function show(answer) {
  const { since_s: sinceS, until_s: untilS, stride } = answer;
  const known = answer.points
    .filter(([, , state]) => state !== "unknown")
    .map(([startS, durationS, state, statistic, threshold, nodes]) => ({
      startS, durationS, state, statistic, threshold,
      text: `${STATES[state]}: ${number(statistic)} against ${number(threshold)}, from ${nodes}`,
    }));
  const events = answer.events.map(([startS, endS, peakS, peak]) => ({ startS, endS, peakS, peak }));
  // A sample would miss short events, so their peaks are added.
  const peaks = stride === 1 ? [] : events.map(({ peakS, peak }) =>
    ({ startS: peakS, statistic: peak, text: `An event's peak: ${number(peak)}` }));
  const axis = axisOf(known, stride === 1 ? [] : events), { floor, low, high } = axis;
  const holes = gaps(known, answer), sparse = stride === 1 && known.length <= MAX_JOINED;
  const spans = events.map((e) => [Math.max(e.startS, sinceS), Math.min(e.endS ?? untilS, untilS)]);
  const saying = (state) => known.filter((point) => point.state === state);
  render($("trace-note"), stride > 1
    ? `One decision in ${count(stride)}, and the peaks of events`
    : "The nodes' summed evidence, on a log scale");
  return draw($("trace"), [
    bands(spans, low, high, "occupied-wash"),
    bands(spans, high / (high / low) ** 0.012, high, "occupied-fill"),
    bands(holes, low / 2, high * 2, "unknown-wash", "unknown", "dot"),
    line(sparse ? known : [], holes, (p) => Math.max(p.statistic, floor),
      { color: colour("muted"), width: 0.6 }),
    dots(saying("idle"), floor, { color: colour("idle-fill"), size: sparse ? 5 : 3.5 }),
    dots([...saying("occupied"), ...peaks], floor,
      { color: colour("occupied-fill"), size: sparse ? 8 : 6, symbol: "triangle-up" }),
    line(known, holes, (p) => Math.max(p.threshold, floor),
      { color: colour("text"), width: 1.5, dash: "5px,4px", shape: "hv" }),
  ], {
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    annotations: known.length ? [] : [remark("No evidence in this time")],
    xaxis: {
      type: "date", range: [iso(sinceS), iso(untilS)], fixedrange: false, showgrid: false,
      nticks: $("trace").clientWidth < 500 ? 4 : 8, tickangle: 0,
    },
    yaxis: { type: "log", range: [Math.log10(low), Math.log10(high)], ...ticks(axis) },
    margin: { l: 44, r: 8, t: 6, b: 38 },
  }, { plotly_relayout: zoom });
}

function zoom(change) {
  const [fromS, toS] = [0, 1].map((end) => fromIso(change[`xaxis.range[${end}]`]));
  if (toS > fromS) choose({ spanS: toS - fromS, untilS: toS });
}

function showControls() {
  const live = choice.untilS == null;
  render($("spans"), Object.entries(SPANS_S).map(([label, spanS]) =>
    button("", "span", spanS, { "aria-pressed": spanS === choice.spanS }, label)));
  $("follow").setAttribute("aria-pressed", live);
  $("later").setAttribute("aria-disabled", live);
}

function step(spans) {
  const untilS = (choice.untilS ?? nowS()) + spans * choice.spanS;
  choose({ untilS: untilS < nowS() ? untilS : null });
}

poll({
  card: $("trace-card"),
  source: () => choice.channel && address("_page/trace", chosenRange()),
  everyS: () => paceS(1),
  show,
});
onAction("span", (spanS) => choose({ spanS: Number(spanS) }));
onAction("earlier", () => step(-1));
onAction("later", () => step(1));
onAction("live", () => choose({ untilS: null }));
onChoice(showControls);
showControls();

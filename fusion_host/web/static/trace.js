// The statistic against its threshold over time.

import { colour, draw, dragMode, remark, timeAxis, timeMargin } from "./charts.js";
import { choice, choose, chosenRange } from "./choice.js";
import { $, button, h, onAction, render } from "./dom.js";
import { STATES, count, iso, number } from "./format.js";
import { address, poll } from "./polling.js";
import { paceS } from "./present.js";
import { dragged, draggedTime } from "./view.js";

// A log axis has no zero, and the statistic often is zero.
const FLOOR_SHARE = 0.01;
const MAX_JOINED = 400;

let last = null;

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

/** One trace for all spans: as shapes, hundreds would make the chart slow. */
function bands(spans, low, high, fill, edge = fill, dash = "solid") {
  return {
    x: spans.flatMap(([a, b]) => [iso(a), iso(a), iso(b), iso(b), iso(a), null]),
    y: spans.flatMap(() => [low, high, high, low, low, null]),
    mode: "lines", fill: "toself", fillcolor: colour(fill), hoverinfo: "skip",
    line: { color: colour(edge), width: 1, dash },
  };
}

/** It breaks at each gap, and where another stretch of history takes over. */
function line(known, holes, value, style) {
  const ordered = known.toSorted((a, b) => a.stretch - b.stretch || a.startS - b.startS);
  const breaks = ordered.map((p, index) => index > 0 && (ordered[index - 1].stretch !== p.stretch ||
    holes.some(([fromS]) => fromS > ordered[index - 1].startS && fromS <= p.startS)));
  const each = (get) => ordered.flatMap((p, index) => (breaks[index] ? [null, get(p)] : [get(p)]));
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

/** Where stretches of history cover the same time, one is in front and the others are faint. */
function showStretches(stretches) {
  const front = stretches.includes(choice.stretch) ? choice.stretch : stretches[0];
  render($("stretches"), stretches.length > 0 && [
    h("span", "The clock went back, so this time was logged more than once."),
    h("div.segments", { role: "group", "aria-label": "Stretch of history" }, stretches.map((n) =>
      button("", "stretch", n, { "aria-pressed": n === front }, `Stretch ${n}`))),
  ]);
  return ({ stretch }) => stretch === front || !stretches.includes(stretch);
}

function show(answer) {
  last = answer;
  const { since_s: sinceS, until_s: untilS, stride, gaps: holes } = answer;
  const inFront = showStretches(answer.stretches);
  const decided = answer.points
    .filter(([, , state]) => state !== "unknown")
    .map(([startS, , state, statistic, threshold, nodes, stretch]) => ({
      startS, state, statistic, threshold, stretch,
      text: `${STATES[state]}: ${number(statistic)} against ${number(threshold)}, from ${nodes}` +
        (answer.stretches.length ? `, in stretch ${stretch}` : ""),
    }));
  const known = decided.filter(inFront);
  const events = answer.events
    .map(([startS, endS, peakS, peak, stretch]) => ({ startS, endS, peakS, peak, stretch }))
    .filter(inFront);
  // A sample would miss short events, so their peaks are added.
  const peaks = stride === 1 ? [] : events.map(({ peakS, peak }) =>
    ({ startS: peakS, statistic: peak, text: `An event's peak: ${number(peak)}` }));
  const axis = axisOf(decided, stride === 1 ? [] : events), { floor, low, high } = axis;
  const sparse = stride === 1 && known.length <= MAX_JOINED;
  const spans = events.map((e) => [Math.max(e.startS, sinceS), Math.min(e.endS ?? untilS, untilS)]);
  const saying = (state) => known.filter((point) => point.state === state);
  render($("trace-note"), stride > 1
    ? `One decision in ${count(stride)}, and the peaks of events`
    : "The nodes' summed evidence, on a log scale");
  return draw($("trace"), [
    bands(spans, low, high, "occupied-wash"),
    bands(spans, high / (high / low) ** 0.012, high, "occupied-fill"),
    bands(holes, low / 2, high * 2, "unknown-wash", "unknown", "dot"),
    dots(decided.filter((point) => !inFront(point)), floor,
      { color: colour("muted"), size: 5, symbol: "x-thin-open" }),
    line(sparse && !answer.hopping ? known : [], holes, (p) => Math.max(p.statistic, floor),
      { color: colour("muted"), width: 0.6 }),
    dots(saying("idle"), floor, { color: colour("idle-fill"), size: sparse ? 5 : 3.5 }),
    dots([...saying("occupied"), ...peaks], floor,
      { color: colour("occupied-fill"), size: sparse ? 8 : 6, symbol: "triangle-up" }),
    line(known, holes, (p) => Math.max(p.threshold, floor),
      { color: colour("text"), width: 1.5, dash: "5px,4px", shape: "hv" }),
  ], {
    dragmode: dragMode(),
    annotations: decided.length ? [] : [remark(
      answer.hopping && !holes.length ? "The nodes were on other hops" : "No evidence in this time")],
    xaxis: timeAxis($("trace"), sinceS, untilS),
    yaxis: { type: "log", range: [Math.log10(low), Math.log10(high)], ...ticks(axis) },
    margin: timeMargin($("trace")),
  }, { plotly_relayout: (change) => dragged(change, "xaxis") && choose(draggedTime(change, "xaxis")) });
}

poll({
  card: $("trace-card"),
  source: () => choice.channel && address("_page/trace", chosenRange()),
  everyS: () => paceS(1),
  show,
});
onAction("stretch", (stretch) => {
  choose({ stretch: Number(stretch) });
  show(last);
});

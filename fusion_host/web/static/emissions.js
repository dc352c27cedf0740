// Emissions by time and frequency. Each has a mark, so that the shortest shows in the longest view.

import { colour, draw, dragMode, remark, timeAxis, timeMargin } from "./charts.js";
import { choice, choose, chosenFrequencies, chosenTime, onChoice } from "./choice.js";
import { $, render } from "./dom.js";
import { count, decibels, duration, frequency, iso, percent, width } from "./format.js";
import { address, poll } from "./polling.js";
import { chosenChannel, paceS, present } from "./present.js";
import { dragged, draggedTime } from "./view.js";

// Stronger is larger as well as bolder.
const GRADES = [
  { fromDb: -Infinity, fill: "level-1", size: 5 },
  { fromDb: 6, fill: "level-2", size: 7 },
  { fromDb: 20, fill: "level-3", size: 9 },
];
// More standing lines would hide the rest, so then each is only a tick on the frequency axis.
const MAX_LINES = 16;
const MHZ = 1e6;

let last = null;

function rangeHz(boxes, channel) {
  const around = channel ? [{ hz: channel.hz, widthHz: 3 * channel.widthHz }] : [];
  const edges = [...boxes, ...around].flatMap(({ hz, widthHz }) => [hz - widthHz / 2, hz + widthHz / 2]);
  const [low, high] = edges.length ? [Math.min(...edges), Math.max(...edges)] : [0, 0];
  // In round steps, so that the axis seldom moves.
  const step = 10 ** Math.floor(Math.log10(Math.max(high - low, 2e3) / 2));
  const lowHz = choice.lowHz ?? step * Math.floor(low / step - 0.3);
  const highHz = choice.highHz ?? step * Math.ceil(high / step + 0.3);
  if (lowHz < highHz) return [lowHz, highHz];
  return choice.lowHz == null ? [highHz - step, highHz] : [lowHz, lowHz + step];
}

function rectangles(boxes, look) {
  return {
    x: boxes.flatMap(({ fromS: a, toS: b }) => [...[a, a, b, b, a].map(iso), null]),
    y: boxes.flatMap(({ hz, widthHz }) =>
      [...[-1, 1, 1, -1, -1].map((side) => (hz + (side * widthHz) / 2) / MHZ), null]),
    mode: "lines", fill: "toself", hoverinfo: "skip", ...look,
  };
}

const lines = (boxes) => ({
  x: boxes.flatMap((box) => [iso(box.fromS), iso(box.toS), null]),
  y: boxes.flatMap((box) => [box.hz / MHZ, box.hz / MHZ, null]),
  mode: "lines", hoverinfo: "skip", opacity: 0.6,
  line: { color: colour("muted"), width: 1, dash: "2px,4px" },
});

const marks = (boxes, marker) => ({
  x: boxes.map((box) => iso(box.standing ? box.fromS : (box.fromS + box.toS) / 2)),
  y: boxes.map((box) => box.hz / MHZ),
  customdata: boxes.map((box) => box.id),
  hovertext: boxes.map((box) => box.text),
  mode: "markers", hoverinfo: "text", marker,
});

function note({ boxes, read, unread }) {
  if (boxes.length === read && !unread.length) return count(read, "emission");
  const passed = unread.length > 0 ? " Those in the shaded times were not read." : "";
  const some = boxes.length < read ? `${count(boxes.length)} of ${count(read)} are drawn, ` +
    "the strongest around each time and frequency" : `${count(read)} are drawn`;
  return `Crowded: ${some}.${passed} Narrow the view to see all.`;
}

function show(answer) {
  last = answer;
  const { since_s: sinceS, until_s: untilS } = answer;
  const boxes = answer.boxes.map(([id, startS, durationS, hz, widthHz, snrDb, standing, duty]) => ({
    id, hz, widthHz, standing, grade: GRADES.findLast((grade) => snrDb >= grade.fromDb),
    fromS: Math.max(startS, sinceS), toS: Math.min(Math.max(startS + durationS, sinceS), untilS),
    text: `${iso(startS).replace("T", " ")}<br>${frequency(hz)}, ${width(widthHz)} wide<br>` +
      `${duration(durationS)} at ${decibels(snrDb, "dB")}${standing ? ", standing" : ""}` +
      (duty == null ? "" : `, busy ${percent(duty)} of the time`),
  }));
  const row = chosenChannel();
  const channel = row?.frequency_hz != null && { hz: row.frequency_hz, widthHz: row.width_hz };
  const [lowHz, highHz] = rangeHz(boxes, channel), whole = { fromS: sinceS, toS: untilS };
  const large = (box) =>
    box.toS - box.fromS > (untilS - sinceS) / 200 || box.widthHz > (highHz - lowHz) / 60;
  const all = { hz: (lowHz + highHz) / 2, widthHz: 2 * (highHz - lowHz) };
  const standing = boxes.filter((box) => box.standing);
  if (standing.length > MAX_LINES) standing.forEach((box) => (box.fromS = sinceS));
  const graded = GRADES.map((grade) => [grade, boxes.filter((b) => b.grade === grade && !b.standing)]);
  const edge = { color: colour("card"), width: 0.7 };
  render($("emissions-note"), note(answer));
  render($("emissions-count"), present.overview && choice.untilS == null &&
    `${count(present.overview.emissions)} on the air, ${count(present.overview.standing)} standing`);
  return draw($("emissions"), [
    rectangles(channel ? [{ ...channel, ...whole }] : [],
      { fillcolor: colour("idle-wash"), opacity: 0.8, line: { color: colour("idle-wash"), width: 2 } }),
    lines(standing.length <= MAX_LINES ? standing : []),
    ...graded.map(([{ fill }, some]) => rectangles(some.filter(large),
      { fillcolor: colour(fill), opacity: 0.5, line: { color: colour(fill), width: 1.5 } })),
    ...graded.map(([{ fill, size }, some]) =>
      marks(some, { symbol: "square", size, color: colour(fill), line: edge })),
    rectangles(answer.unread.map(([fromS, toS]) => ({ fromS, toS, ...all })),
      { fillcolor: colour("unknown"), opacity: 0.5, line: { width: 0 } }),
    marks(standing, { symbol: "line-ew-open", size: 14, color: colour("muted"), line: { width: 2 } }),
    marks(boxes.filter((box) => `emission:${box.id}` === choice.subject),
      { symbol: "circle-open", size: 20, color: colour("text"), line: { width: 2 } }),
  ], {
    dragmode: dragMode(),
    annotations: boxes.length ? [] : [remark("No emissions in this view")],
    xaxis: timeAxis($("emissions"), sinceS, untilS),
    yaxis: {
      range: [lowHz / MHZ, highHz / MHZ], fixedrange: false, nticks: 7, tickformat: "~f",
      visible: boxes.length > 0 || Boolean(channel), title: { text: "MHz", standoff: 4 },
    },
    margin: timeMargin($("emissions")),
  }, {
    plotly_click: ({ points }) => choose({ subject: `emission:${points[0].customdata}` }),
    plotly_relayout: zoom,
  });
}

function zoom(change) {
  const [low, high] = dragged(change, "yaxis") ?? [];
  const changes = {
    ...draggedTime(change, "xaxis"), ...(high > low && { lowHz: low * MHZ, highHz: high * MHZ }),
  };
  if (Object.keys(changes).length) choose(changes);
}

poll({
  card: $("emissions-card"),
  source: () => choice.channel && address("_page/emissions", { ...chosenTime(), ...chosenFrequencies() }),
  everyS: () => paceS(2),
  show,
});
// The ring round the chosen one moves at once. The poll reports a library that does not load.
onChoice(() => last && show(last).catch(() => {}));

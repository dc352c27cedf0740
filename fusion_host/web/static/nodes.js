// The table of nodes, those in trouble first.

import { choice, choose, onChoice } from "./choice.js";
import { $, button, h, onAction, pager, render, table, tag } from "./dom.js";
import { NONE, byName, count, decibels, duration, fixedPercent, offset } from "./format.js";
import { mapNodes } from "./map.js";
import { address, poll } from "./polling.js";
import { watchSpectrum } from "./spectrum.js";

const ROWS = matchMedia("(max-width: 44rem)").matches ? 4 : 10;
const TITLES = ["Node", "State", "#SNR", "#Noise floor", "#Clipping", "#Clock", "#Calibrated"];
const FLAGS = {
  lone_alarm: "Keeps alarming alone: look for a fault, or a source next to it.",
  cloned_id: "Two nodes use this name: give each its own --id.",
  clock_skew: "Its clock is off: set it and the host's by NTP or GPS.",
};

let nodes = [], timeS = 0, page = 0;

const rank = (node) => (node.well ? 2 : node.online ? 1 : 0);
const chosen = () => nodes.find((node) => node.node === choice.node) ?? nodes[0];

function remarks(node) {
  if (!node.online) return [];
  return [
    node.problem,
    ...node.flags.map((flag) => FLAGS[flag] ?? flag),
    node.other_schedule && "It hops on another schedule: give it the other nodes' settings.",
    node.rejection && `A message was rejected: ${node.rejection}`,
    !node.problem && node.statuses.length > 0 && `Cannot measure: ${node.statuses.join(", ")}.`,
  ].filter(Boolean);
}

function rows(node) {
  const report = node.report ?? {};
  const silence = node.heard_s == null ? "" : duration(Math.max(timeS - node.heard_s, 0));
  const state = node.well ? "Well" : node.online ? "Check" : `Offline ${silence}`;
  const current = { "aria-current": node === chosen() };
  const cells = [
    decibels(report.snr_db, "dB"),
    decibels(report.noise_dbfs, "dBFS"),
    fixedPercent(report.clipped, 2),
    offset(node.clock_offset_s),
    node.calibration_age_s == null ? NONE : `${duration(node.calibration_age_s)} ago`,
  ];
  const said = remarks(node);
  return [
    h(node.online ? "tr" : "tr.gone", current,
      h("td", button("plain.clip", "node", node.node, { title: node.node }, node.node)),
      h("td", tag(node.well ? "well" : node.online ? "trouble" : "unknown", state)),
      cells.map((cell, index) =>
        h("td.number", { "data-title": TITLES[index + 2].slice(1) }, cell))),
    said.length > 0 &&
      h("tr.remark", current, h("td", { colspan: TITLES.length }, said.map((t) => h("p", t)))),
  ];
}

function show() {
  const wanted = $("find").value.trim().toLowerCase();
  const found = nodes.filter((node) => node.node.toLowerCase().includes(wanted));
  page = Math.max(Math.min(page, Math.ceil(found.length / ROWS) - 1), 0);
  const first = page * ROWS, shown = found.slice(first, first + ROWS);
  $("fleet").hidden = nodes.length === 0;
  render($("nodes"),
    shown.length ? table(TITLES, shown.map(rows)) : h("p.empty", "No node has such a name."));
  render($("nodes-pager"), pager(
    "nodes-page", `${count(first + 1)} to ${count(first + shown.length)} of ${count(found.length)}`,
    ["Previous", page > 0], ["Next", first + ROWS < found.length]));
}

const askSpectrum = watchSpectrum(() => chosen()?.node);

poll({
  card: $("nodes-card"),
  source: () => address("_page/nodes", { channel: choice.channel }),
  everyS: () => (nodes.length > 200 ? 4 : 2),
  show(answer) {
    const before = chosen()?.node;
    timeS = answer.time_s;
    nodes = answer.nodes.sort((a, b) => rank(a) - rank(b) || byName(a.node, b.node));
    show();
    if (chosen()?.node !== before) askSpectrum();
    mapNodes(nodes);
  },
});

onChoice(show);
onAction("node", (node) => choose({ node }));
onAction("nodes-page", (step) => {
  page += Number(step);
  show();
});
onAction("to-nodes", () => $("nodes-title").focus());
$("find").addEventListener("input", () => {
  page = 0;
  show();
});

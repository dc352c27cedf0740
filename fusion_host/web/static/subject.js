// The chosen event or emission, or else the newest emission: how each node heard it, and its fix.

import { choice, choose } from "./choice.js";
import { $, bar, button, h, onAction, render, tag } from "./dom.js";
import {
  count, decibels, degrees, duration, fixedPercent, frequency, moment, number, percent, width,
} from "./format.js";
import { mapSubject } from "./map.js";
import { address, poll } from "./polling.js";
import { nowS } from "./present.js";

const NAMED_NODES = 6;
// The bars begin this far under the weakest node.
const FOOT_DB = 6;
const REASONS = {
  too_few_nodes: "fewer than three nodes had both a position and a reading",
  nodes_together: "the nodes stand too close together",
  not_heard: "no node with a position heard it",
  all_clipped: "it overloaded every node",
  near_pole: "the network is too near a pole",
  busy: "the band was too crowded to locate everything",
  busy_region: "a busy region's bursts may come from many places",
  failed: "the host had a fault, which its journal shows",
};

let newest = null, unfolded = false;

const subject = () => choice.subject ?? (newest == null ? null : `emission:${newest}`);

function nodeBars(label, rows) {
  return [
    h("ul.shares", { "aria-label": label }, (unfolded ? rows : rows.slice(0, NAMED_NODES))
      .map(([node, share, text]) => h("li", button("plain.clip", "node", node, { title: node }, node),
        bar(share), h("span.number", text)))),
    rows.length > NAMED_NODES && button("plain.more", "unfold", "", { "aria-expanded": unfolded },
      unfolded ? "Show fewer" : `Show ${count(rows.length - NAMED_NODES, "weaker node")}`),
  ];
}

function emissionParts(emission) {
  const heard = Object.entries(emission.node_snr_db), snrs = heard.map(([, snrDb]) => snrDb);
  const [footDb, topDb] = [Math.min(...snrs) - FOOT_DB, Math.max(...snrs)];
  return [
    h("p.headline", frequency(emission.centre_hz ?? emission.offset_hz),
      emission.centre_hz == null && h("span.muted", " from the tuned centre")),
    h("p.note.muted", `${moment(emission.start_s, nowS(), 3)}, ${duration(emission.duration_s)} `,
      `long, ${width(emission.width_hz)} wide. `,
      emission.duty != null &&
        `A busy region: bursts too short or dense to resolve, on ${percent(emission.duty)} of the time. `,
      emission.standing && tag("standing", "Standing "), !emission.ended && tag("occupied", "Open")),
    nodeBars("SNR at each node", heard.map(([node, snrDb]) =>
      [node, (snrDb - footDb) / (topDb - footDb), decibels(snrDb, "dB")])),
    emission.nodes > heard.length && h("p.note.muted", `${count(emission.nodes)} heard it in all.`),
  ];
}

function eventParts(event) {
  const shares = Object.entries(event.shares).sort((a, b) => b[1] - a[1]);
  return [
    h("p.headline.clip", event.channel),
    h("p.note.muted", `${moment(event.start_s, nowS(), 2)}, `,
      `${duration((event.end_s ?? event.last_s) - event.start_s)} long, with a peak of `,
      `${number(event.peak_statistic)}. `, event.end_s == null && tag("occupied", "Open")),
    nodeBars("Each node's share of the evidence",
      shares.map(([node, share]) => [node, share / (shares[0][1] || 1), fixedPercent(share, 1)])),
  ];
}

function fixParts({ kind, found, fix }) {
  if (!found) return [];
  if (!fix) return h("p", `No fix of this ${kind}: it is on its way or too old, or locating is off.`);
  if (!fix.region) return h("p", `No fix: ${REASONS[fix.reason] ?? fix.reason}.`);
  const km2 = fix.area_m2 / 1e6;
  return [
    h("p", h("b", `${degrees(fix.latitude_deg, "NS")}, ${degrees(fix.longitude_deg, "EW")}`),
      `, in ${km2 >= 100 ? count(Math.round(km2)) : Number(km2.toPrecision(2))} km². `,
      `From ${count(fix.nodes, "node")}, of which ${count(fix.heard)} heard it.`),
    fix.outside && h("p", "It is probably outside the network: trust the direction, not the distance."),
    fix.unbounded && h("p", "It may be further away than the region reaches."),
  ];
}

function show(answer) {
  const { kind = "emission", found } = answer ?? {};
  render($("subject-title"), choice.subject ? `Chosen ${kind}` : "Newest emission");
  $("unchoose").hidden = choice.subject == null;
  render($("subject"), found ? (kind === "event" ? eventParts : emissionParts)(found)
    : h("p.empty", answer ? "It has left the log, or has become part of another." : "None yet."));
  render($("fix"), answer && fixParts(answer));
  $("fix-geojson").hidden = !answer?.fix?.region;
  if (found) $("fix-geojson").href = address("api/fixes.geojson", { kind, id: found.id });
  mapSubject(answer);
}

function source() {
  const [kind, id] = subject()?.split(":") ?? [];
  return id ? address("_page/subject", { kind, id }) : null;
}

const ask = poll({ card: $("subject-card"), source, everyS: () => 2, show });

/** The list tells which emission to show while none is chosen. */
export function followNewest(id) {
  if (id !== newest) {
    newest = id;
    if (choice.subject == null) ask();
  }
  if (subject() == null) show(null);
}

onAction("subject", (value) => choose({ subject: value || null }));
onAction("unfold", () => {
  unfolded = !unfolded;
  ask();
});

// The chosen emission, or else the newest in the list: what it was, and how each node heard it.

import { choice, choose } from "./choice.js";
import { $, bar, button, h, onAction, render, tag } from "./dom.js";
import { count, decibels, duration, frequency, moment } from "./format.js";
import { address, poll } from "./polling.js";
import { nowS } from "./present.js";

const NAMED_NODES = 6;
// The bars begin this far under the weakest node.
const FOOT_DB = 6;

let newest = null, unfolded = false;

const subject = () => choice.subject ?? (newest && `emission:${newest}`);

function emissionParts(emission) {
  const heard = Object.entries(emission.node_snr_db), snrs = heard.map(([, snrDb]) => snrDb);
  const [footDb, topDb] = [Math.min(...snrs) - FOOT_DB, Math.max(...snrs)];
  const shown = unfolded ? heard : heard.slice(0, NAMED_NODES);
  return [
    h("p.headline", frequency(emission.centre_hz ?? emission.offset_hz),
      emission.centre_hz == null && h("span.muted", " from the tuned centre")),
    h("p.note.muted", `${moment(emission.start_s, nowS(), 3)}, ${duration(emission.duration_s)} `,
      `long, ${frequency(emission.width_hz)} wide. `,
      emission.standing && tag("standing", "Standing "), !emission.ended && tag("occupied", "Open")),
    h("ul.shares", { "aria-label": "SNR at each node" }, shown.map(([node, snrDb]) => h("li",
      button("plain.clip", "node", node, { title: node }, node),
      bar((snrDb - footDb) / (topDb - footDb)), h("span.number", decibels(snrDb, "dB"))))),
    heard.length > NAMED_NODES && button("plain.more", "unfold", "", { "aria-expanded": unfolded },
      unfolded ? "Show fewer" : `Show ${count(heard.length - NAMED_NODES, "weaker node")}`),
    emission.nodes > heard.length && h("p.note.muted", `${count(emission.nodes)} heard it in all.`),
  ];
}

function show({ emission }) {
  render($("subject-title"), choice.subject ? "Chosen emission" : "Newest emission");
  $("unchoose").hidden = choice.subject == null;
  render($("subject"), emission ? emissionParts(emission)
    : h("p.empty", "It has left the log, or has become part of another."));
}

const ask = poll({
  card: $("subject-card"),
  source: () => subject() && address("_page/subject", Object.fromEntries([subject().split(":")])),
  everyS: () => 2,
  show,
});

/** The list tells which emission to show while none is chosen. */
export function followNewest(id) {
  if (id !== newest) {
    newest = id;
    if (choice.subject == null) ask();
  }
  if (subject() == null) {
    render($("subject-title"), "Newest emission");
    $("unchoose").hidden = true;
    render($("subject"), h("p.empty", "None yet."));
  }
}

onAction("subject", (value) => choose({ subject: value || null }));
onAction("unfold", () => {
  unfolded = !unfolded;
  ask();
});

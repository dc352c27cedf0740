// Each node's share of the evidence: in the last few epochs, or in the time being browsed.

import { choice, chosenRange } from "./choice.js";
import { $, bar, button, h, render } from "./dom.js";
import { count, fixedPercent } from "./format.js";
import { address, poll } from "./polling.js";
import { chosenChannel, paceS } from "./present.js";

const RECENT_S = 5;

function source() {
  const { channel, stretch } = choice;
  if (channel == null) return null;
  if (choice.untilS != null) return address("_page/evidence", { ...chosenRange(), stretch });
  const row = chosenChannel();
  const recentS = Math.max(RECENT_S, 3 * (row?.revisit_s ?? row?.decision?.duration_s ?? 0));
  return address("_page/evidence", { channel, since: `${Math.ceil(recentS)}s`, stretch });
}

function show({ epochs, nodes, shares, stretch }) {
  if (!nodes) return render($("evidence"), h("p.empty", "No reports from this time."));
  const rest = Math.max(1 - shares.reduce((sum, [, share]) => sum + share, 0), 0);
  const largest = shares[0][1];
  const row = (label, share, scale) =>
    h("li", label, bar(scale && share / scale), h("span.number", fixedPercent(share, 1)));
  render($("evidence"),
    h("p.note.muted", `${count(nodes, "node")}, over the last ${count(epochs, "epoch")}`,
      choice.untilS != null && " in view", stretch != null && `, in stretch ${stretch}`,
      largest ? "." : ", and none had any."),
    h("ul.shares",
      shares.map(([node, share]) =>
        row(button("plain.clip", "node", node, { title: node }, node), share, largest)),
      nodes > shares.length && largest > 0 && h("li",
        h("span.muted", `${count(nodes - shares.length)} others`), h("span"),
        h("span.number", fixedPercent(rest, 1)))));
}

const everyS = () => (choice.untilS == null ? 1 : paceS(1));
poll({ card: $("evidence-card"), source, everyS, show });

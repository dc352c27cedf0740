// Events and decisions, newest first, a page at a time from the public API.

import { choice, choose, chosenRange, onChoice } from "./choice.js";
import { $, button, h, onAction, pager, render, table, tag } from "./dom.js";
import { NONE, STATES, duration, fromIso, iso, moment, number, percent } from "./format.js";
import { address, poll } from "./polling.js";
import { nowS, paceS } from "./present.js";

/** The list goes back from the end of the view; its export holds just the view. */
function list(id, path, { limit, titles, row, empty, filters = () => ({}) }) {
  let first = null, followed = [], next = null;

  function source() {
    if (choice.channel == null) return null;
    const { channel, until } = chosenRange();
    const now = address(path, { channel, until, limit, ...filters() });
    if (now !== first) {
      [first, followed, next] = [now, [], null];
      // Rows of another channel or time must not stand under the new choice.
      $(`${id}-card`).setAttribute("aria-busy", true);
    }
    $(`${id}-csv`).href = address(`${path}.csv`, { ...chosenRange(), ...filters() });
    return followed.at(-1) ?? first;
  }

  const ask = poll({
    card: $(`${id}-card`),
    source,
    everyS: () => (choice.untilS == null && !followed.length ? 2 : paceS(15)),
    show(rows, link) {
      next = link;
      $(`${id}-card`).setAttribute("aria-busy", false);
      render($(id), rows.length ? table(titles, rows.map(row)) : h("p.empty", empty));
      render($(`${id}-pager`), pager(`${id}-page`, `Page ${followed.length + 1}`,
        ["Newer", followed.length > 0], ["Older", next != null]));
    },
  });
  onAction(`${id}-page`, (step) => {
    if (step < 0) followed.pop();
    else if (next && next !== followed.at(-1)) followed.push(next);
    ask();
  });
  return ask;
}

const viewing = (fromS, toS, text) =>
  button("plain", "view", `${fromS} ${toS}`, { title: "Show this time" }, text);

list("events", "api/events", {
  limit: 5,
  titles: ["Start", "#Length", "#Peak", "Led by"],
  empty: "No events.",
  row(event) {
    const shares = Object.entries(event.shares).sort((a, b) => b[1] - a[1]);
    const title = shares.map(([node, share]) => `${node} ${percent(share)}`).join(", ");
    const length = event.end_s == null
      ? tag("occupied", "Open") : duration(event.end_s - event.start_s);
    return h("tr",
      h("td", viewing(event.start_s, event.last_s, moment(event.start_s, nowS()))),
      h("td.number", length),
      h("td.number", number(event.peak_statistic)),
      h("td.clip.rest", { title }, shares[0]?.[0] ?? NONE));
  },
});

const askDecisions = list("history", "api/decisions", {
  limit: 10,
  titles: ["Time", "State", "#Statistic", "#Threshold", "#Nodes", "Note"],
  empty: "No such decisions.",
  filters: () => ({ state: $("state").value || null }),
  row: (d) => h("tr",
    h("td", viewing(d.start_s, d.start_s + d.duration_s, moment(d.start_s, nowS(), 2))),
    h("td", tag(d.state, STATES[d.state])),
    [number(d.statistic), number(d.threshold), d.nodes].map((cell) => h("td.number", cell)),
    h("td.muted", d.backfilled ? "backfilled" : d.reason?.replaceAll("_", " "))),
});

function showUntil() {
  if (document.activeElement === $("until")) return;
  $("until").value = choice.untilS == null ? "" : iso(choice.untilS).slice(0, 19);
}

onAction("view", (value) => {
  const [fromS, toS] = value.split(" ").map(Number);
  const marginS = Math.max(0.25 * (toS - fromS), 2);
  choose({ spanS: toS - fromS + 2 * marginS, untilS: toS + marginS });
  $("trace-card").scrollIntoView({ block: "nearest" });
});
$("state").addEventListener("change", askDecisions);
$("until").addEventListener("change", ({ target }) =>
  choose({ untilS: fromIso(target.value) || null }, { quietly: true }));
onChoice(showUntil);
showUntil();

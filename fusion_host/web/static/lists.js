// Emissions, events and decisions, newest first, a page at a time from the public API.

import { choice, choose, chosenFrequencies, chosenRange, onChoice } from "./choice.js";
import { $, button, h, onAction, pager, render, table, tag } from "./dom.js";
import {
  NONE, STATES, decibels, duration, frequency, fromIso, iso, moment, number, percent, width,
} from "./format.js";
import { address, poll } from "./polling.js";
import { nowS, paceS } from "./present.js";
import { followNewest } from "./subject.js";

/** The list goes back from the end of the view; its export holds just the view. */
function list(id, path, { limit, titles, row, empty, filters = () => ({}), onFirst }) {
  let first = null, followed = [], next = null, shown = null;

  // With a rare filter, the host searches a part of the log at a time.
  const draw = () => shown && render($(id), shown.length ? table(titles, shown.map(row))
    : h("p.empty", next ? "None in this part of the log. Older ones may follow." : empty));

  function source() {
    if (choice.channel == null) return null;
    // A stretch of history that a wrong clock dated in the future is not the newest.
    const { channel, until = "now" } = chosenRange();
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
      [shown, next] = [rows, link];
      if (!followed.length) onFirst?.(rows[0]);
      $(`${id}-card`).setAttribute("aria-busy", false);
      draw();
      render($(`${id}-pager`), pager(`${id}-page`, `Page ${followed.length + 1}`,
        ["Newer", followed.length > 0], ["Older", next != null]));
    },
  });
  onAction(`${id}-page`, (step) => {
    if (step < 0) followed.pop();
    else if (next && next !== followed.at(-1)) followed.push(next);
    ask();
  });
  onChoice(draw);
  return ask;
}

const viewing = ({ start_s: fromS, stretch }, toS, text, subject = "") =>
  button("plain", "view", `${fromS} ${toS} ${stretch} ${subject}`, { title: "Show this time" }, text);

const askEmissions = list("heard", "api/emissions", {
  limit: 8,
  titles: ["Start", "#Frequency", "#Length", "#Width", "#SNR", "#Nodes", "Note"],
  empty: "No emissions.",
  filters: () => ({
    ...chosenFrequencies(),
    channel: $("which").value === "channel" ? choice.channel : null,
    standing: $("which").value === "standing" || null,
    ended: $("which").value === "open" ? false : null,
  }),
  onFirst: (emission) => followNewest(emission?.id ?? null),
  row: (e) => h("tr", { "aria-current": choice.subject === `emission:${e.id}` },
    h("td", button("plain", "subject", `emission:${e.id}`, { title: "Show this emission" },
      moment(e.start_s, nowS(), 2))),
    [frequency(e.centre_hz ?? e.offset_hz), duration(e.duration_s), width(e.width_hz),
      decibels(e.snr_db, "dB"), e.nodes].map((cell) => h("td.number", cell)),
    h("td.muted", e.standing ? tag("standing", "Standing")
      : !e.ended ? tag("occupied", "Open") : e.backfilled && "backfilled",
    e.duty != null && ` busy ${percent(e.duty)}`)),
});

list("events", "api/events", {
  limit: 5,
  titles: ["Start", "#Length", "#Peak", "Led by"],
  empty: "No events.",
  row(event) {
    const shares = Object.entries(event.shares).sort((a, b) => b[1] - a[1]);
    const title = shares.map(([node, share]) => `${node} ${percent(share)}`).join(", ");
    const length = event.end_s == null
      ? tag("occupied", "Open") : duration(event.end_s - event.start_s);
    const subject = `event:${event.id}`;
    return h("tr", { "aria-current": choice.subject === subject },
      h("td", viewing(event, event.last_s, moment(event.start_s, nowS()), subject)),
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
    h("td", viewing(d, d.start_s + d.duration_s, moment(d.start_s, nowS(), 2))),
    h("td", tag(d.state, STATES[d.state])),
    [number(d.statistic), number(d.threshold), d.nodes].map((cell) => h("td.number", cell)),
    h("td.muted", d.backfilled ? "backfilled" : d.reason?.replaceAll("_", " "))),
});

function showUntil() {
  if (document.activeElement === $("until")) return;
  $("until").value = choice.untilS == null ? "" : iso(choice.untilS).slice(0, 19);
}

onAction("view", (value) => {
  const [fromS, toS, stretch] = value.split(" ", 3).map(Number);
  const subject = value.split(" ")[3] || choice.subject;
  const marginS = Math.max(0.25 * (toS - fromS), 2);
  choose({ spanS: toS - fromS + 2 * marginS, untilS: toS + marginS, stretch, subject });
  // An event's fix is close by, and must not be scrolled away.
  $(value.includes("event:") ? "map-card" : "trace-card").scrollIntoView({ block: "nearest" });
});
$("which").addEventListener("change", askEmissions);
$("state").addEventListener("change", askDecisions);
$("until").addEventListener("change", ({ target }) =>
  choose({ untilS: fromIso(target.value) || null }, { quietly: true }));
onChoice(showUntil);
showUntil();

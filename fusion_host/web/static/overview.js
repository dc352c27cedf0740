// The link to the host, the banner when anything is cut, and the list of channels.

import { choice, choose, onChoice } from "./choice.js";
import { $, button, h, mark, onAction, render, tag } from "./dom.js";
import { byName, clock, frequency } from "./format.js";
import { showGlance } from "./glance.js";
import { address, poll } from "./polling.js";
import { chosenChannel, present } from "./present.js";
import { verdict } from "./verdict.js";

const MAX_ROOMY_CHANNELS = 14;
const PATIENCE_MS = 5000;
// Browsers wake a hidden tab only once a minute.
const HIDDEN_PATIENCE_MS = 130000;

let heardMs = Date.now(), failure = null, logged = [];

function showLink() {
  const { overview, lost } = present;
  const [tone, word] = lost ? ["trouble", "Connection lost"]
    : !overview.connected ? ["trouble", "No broker"]
    : !overview.deciding ? ["trouble", "No decisions"]
    : ["well", `Live ${clock(overview.time_s)} UTC`];
  document.body.classList.toggle("lost", lost);
  $("link").className = `pill ${tone}`;
  render($("link"), mark(tone), word);
  render($("network"), overview && `network ${overview.network}`);
  render($("banner"), lost
    ? [`Connection lost: ${failure ?? "the host does not answer"}. `,
      overview && `What is shown is from ${clock(overview.time_s)} UTC. `, "Retrying…"]
    : !overview.connected ? "The host has no connection to its broker, so it hears no node."
    : overview.faults.map((fault) => `Warning: ${fault}. `));
}

function showChannels() {
  const watched = present.overview?.channels ?? [];
  const chips = new Map(watched.map((row) => [row.channel, verdict(row, present.lost)]));
  for (const name of logged) {
    if (!chips.has(name)) chips.set(name, { tone: "unknown", word: "History only" });
  }
  if (choice.channel == null && chips.size) {
    return choose({ channel: chips.keys().next().value }, { quietly: true });
  }
  const worthListing = chips.size > 1 || !chips.has(choice.channel);
  $("channels").classList.toggle("many", chips.size > MAX_ROOMY_CHANNELS);
  render($("channels"), worthListing && [...chips].map(([name, { tone, word, tentative }]) =>
    button(tentative ? "" : tone, "channel", name,
      { "aria-pressed": name === choice.channel, title: `${name}: ${word}` },
      h("span.clip", name), tag(tone, word))));
  $("no-channels").hidden = chips.size > 0 || present.lost;
  const row = chosenChannel();
  render($("trace-title"), choice.channel, row?.width_hz && h("span.muted",
    row.frequency_hz != null && `${frequency(row.frequency_hz)}, `,
    `${frequency(row.width_hz)} wide`));
}

function show() {
  $("channel").hidden = $("history-card").hidden = choice.channel == null;
  const patienceMs = document.hidden ? HIDDEN_PATIENCE_MS : PATIENCE_MS;
  present.lost = failure != null || Date.now() - heardMs > patienceMs;
  if (!present.overview && !present.lost) return;
  showLink();
  showChannels();
  showGlance();
}

poll({
  source: () => address("_page/overview"),
  everyS: () => 0.5,
  evenHidden: true, // The tab's title shows the state.
  show(overview) {
    overview.channels.sort((a, b) => byName(a.channel, b.channel));
    [present.overview, heardMs, failure] = [overview, Date.now(), null];
    show();
  },
  fail(error) {
    failure = error.message;
    show();
  },
});
poll({ source: () => address("_page/channels"), everyS: () => 60, show: (all) => (logged = all) });

// A request that hangs reports nothing, so the age is watched apart from it.
setInterval(show, 1000);
onChoice(show);
onAction("channel", (channel) => choose({ channel }));
show();

// The link to the host, its present state, and the banner when anything is cut.

import { showChannels } from "./channels.js";
import { choice, onChoice } from "./choice.js";
import { $, mark, render } from "./dom.js";
import { byName, clock } from "./format.js";
import { showGlance } from "./glance.js";
import { address, poll } from "./polling.js";
import { present } from "./present.js";

const PATIENCE_MS = 5000;
// Browsers wake a hidden tab only once a minute.
const HIDDEN_PATIENCE_MS = 130000;

let heardMs = Date.now(), failure = null;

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

function show() {
  $("view").hidden = $("channel").hidden = $("history-card").hidden = choice.channel == null;
  const patienceMs = document.hidden ? HIDDEN_PATIENCE_MS : PATIENCE_MS;
  present.lost = failure != null || Date.now() - heardMs > patienceMs;
  if (!present.overview && !present.lost) return;
  showLink();
  showChannels();
  showGlance();
}

poll({
  source: () => address("_page/overview", { channel: choice.channel }),
  everyS: () => (present.overview?.channels.length > 100 ? 1 : 0.5),
  evenHidden: true, // The tab's title shows the state.
  show(overview) {
    overview.channels = overview.channels
      .map(([channel, state, reason, event, standing]) => ({ channel, state, reason, event, standing }))
      .sort((a, b) => byName(a.channel, b.channel));
    [present.overview, heardMs, failure] = [overview, Date.now(), null];
    show();
  },
  fail(error) {
    failure = error.message;
    show();
  },
});

// A request that hangs reports nothing, so the age is watched apart from it.
setInterval(show, 1000);
onChoice(show);
show();

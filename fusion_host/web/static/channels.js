// The channels to choose from: all of a few, or of a whole band those that a search finds.

import { choice, choose } from "./choice.js";
import { $, button, h, mark, onAction, pager, render, tag } from "./dom.js";
import { byName, count, decibels, duration, frequency } from "./format.js";
import { address, poll } from "./polling.js";
import { chosenChannel, present } from "./present.js";
import { verdict } from "./verdict.js";

const MAX_ROOMY = 14;
const MAX_UNPAGED = 64;
const MAX_LETTERS = 16;
const PAGE = matchMedia("(max-width: 44rem)").matches ? 8 : 24;

let logged = [], page = 0;

function found(chips) {
  const [wanted, state] = [$("find-channel").value.trim().toLowerCase(), $("channel-state").value];
  return chips.filter(([name, chip]) => name.toLowerCase().includes(wanted) &&
    (state === "" || (state === "standing" ? chip.standing > 0 : chip.word === state)));
}

function chip([name, { tone, word, tentative, standing }]) {
  const lines = standing > 0 ? count(standing, "standing emission") : "";
  return button(tentative ? "" : tone, "channel", name,
    { "aria-pressed": name === choice.channel, title: `${name}: ${word}${lines && `, ${lines}`}` },
    h("span.clip", name),
    h("span.state", tag(tone, word), lines && h("span.tag.standing", mark("standing"), "Standing")));
}

function showTitle() {
  const row = chosenChannel();
  const state = row && verdict(row, present.lost);
  render($("trace-title"), choice.channel, row?.width_hz && h("span.muted",
    row.frequency_hz != null && `${frequency(row.frequency_hz)}, `,
    `${frequency(row.width_hz)} wide`,
    row.revisit_s && `, visited every ${duration(row.revisit_s)}`));
  render($("trace-state"), state && tag(state.tone, state.word));
  render($("standing"), row?.standing > 0 && [
    mark("standing"), "Standing in this channel: ",
    row.lines.map(([id, hz, snrDb], index) => [index > 0 && ", ",
      button("plain", "subject", `emission:${id}`, `${frequency(hz)} at ${decibels(snrDb, "dB")}`)]),
    row.standing > row.lines.length && ` and ${count(row.standing - row.lines.length)} more`,
    ". A line that was there all along may be a transmitter or a spur.",
  ]);
}

export function showChannels() {
  const chips = new Map((present.overview?.channels ?? []).map((row) =>
    [row.channel, { ...verdict(row, present.lost), standing: row.standing }]));
  for (const name of logged) {
    if (!chips.has(name)) chips.set(name, { tone: "unknown", word: "History only" });
  }
  if (choice.channel == null && chips.size) {
    return choose({ channel: chips.keys().next().value }, { quietly: true });
  }
  const paged = chips.size > MAX_UNPAGED, all = paged ? found([...chips]) : [...chips];
  page = Math.max(Math.min(page, Math.ceil(all.length / PAGE) - 1), 0);
  const first = page * PAGE, shown = paged ? all.slice(first, first + PAGE) : all;
  $("channels-card").hidden = chips.size <= 1 && (chips.has(choice.channel) || !chips.size);
  $("channels-card").classList.toggle("card", paged);
  $("channels-head").hidden = !paged;
  $("channels").classList.toggle("many", chips.size > MAX_ROOMY);
  $("channels").classList.toggle("paged", paged);
  // Neighbours in a band differ only in their last digits, so those must not be cut off.
  const letters = Math.min(Math.max(...[...chips.keys()].map((name) => name.length)), MAX_LETTERS);
  $("channels").style.setProperty("--chip", `calc(${0.92 * letters}ch + 3rem)`);
  render($("channels"), shown.map(chip));
  render($("channels-count"), `${count(all.length)} of ${count(chips.size)}`);
  render($("channels-pager"), paged && pager(
    "channels-page", `${count(first + 1)} to ${count(first + shown.length)}`,
    ["Previous", page > 0], ["Next", first + PAGE < all.length]));
  $("no-channels").hidden = chips.size > 0 || present.lost;
  showTitle();
}

function turnTo(wanted) {
  page = wanted;
  showChannels();
}

poll({
  source: () => address("_page/channels"),
  everyS: () => 60,
  show: (all) => (logged = all.sort(byName)),
});
onAction("channel", (channel) => choose({ channel, stretch: null }));
onAction("channels-page", (step) => turnTo(page + Number(step)));
for (const id of ["find-channel", "channel-state"]) $(id).addEventListener("input", () => turnTo(0));

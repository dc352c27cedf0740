// The three answers: is the band in use, how sure are we, and is every node well?

import { $, button, h, mark, render } from "./dom.js";
import { NONE, count, duration, number, percent } from "./format.js";
import { chosenChannel, present } from "./present.js";
import { verdict } from "./verdict.js";

const NAMED = 3;
const MAX_TENTATIVE = 64;

function card(id, question, { tone, answer, detail }) {
  $(id).className = `card glance ${tone ?? ""}`;
  render($(id), h("h2", question), h("p.answer", tone && mark(tone), answer), h("p.detail", detail));
}

function names(all, total = all.length) {
  const named = all.slice(0, NAMED).join(", ");
  return total > NAMED ? `${named} and ${count(total - NAMED)} more` : named;
}

const lines = (standing) => standing > 0 && ` ${count(standing, "standing emission")}.`;

function band({ overview, lost }) {
  const rows = (overview?.channels ?? []).map((row) => ({ ...row, ...verdict(row, lost) }));
  if (!rows.length) {
    const reason = overview?.connected ? "no_reports" : "no_broker";
    const { tone, word, why } = verdict({ state: "unknown", reason }, lost);
    return { tone, answer: word, detail: why };
  }
  const saying = (word) => rows.filter((row) => row.word === word);
  const [used, unknown, tentative] = ["In use", "Unknown", "Unconfirmed"].map(saying);
  if (rows.length === 1 || unknown.length === rows.length) {
    const [{ tone, word, why, standing }] = rows, { event, rule } = overview.details[0] ?? {};
    const details = {
      "In use": () => `For ${duration(Math.max(overview.time_s - event.start_s, 0))}.`,
      Unconfirmed: () => (rule?.confirm_epochs
        ? `Over the threshold. An event takes ${rule.confirm_epochs} in a row.`
        : "Over the threshold, but too weak alone for an event."),
      Idle: () => "The nodes' evidence is under the threshold.",
      Unknown: () => why,
    };
    return { tone, answer: word, detail: [details[word](), word !== "Unknown" && lines(standing)] };
  }
  const list = (label, some) => some.length > 0 && `${label}: ${names(some.map((r) => r.channel))}. `;
  const detail = [list("In use", used), list("Unknown", unknown),
    // Noise alone puts some of a whole band's channels over the threshold at any time.
    rows.length <= MAX_TENTATIVE && list("Unconfirmed", tentative), lines(overview.standing)];
  const of = (some) => `${count(some.length)} of ${count(rows.length)}`;
  if (used.length) return { tone: "occupied", answer: `${of(used)} in use`, detail };
  if (unknown.length) return { tone: "unknown", answer: `${of(unknown)} unknown`, detail };
  return { tone: "idle", answer: "Idle", detail: [`No event on ${count(rows.length)} channels. `, detail] };
}

function sureness({ lost }) {
  const row = chosenChannel();
  if (!row || verdict(row, lost).tone === "unknown") {
    const last = !lost && row?.reason === "stale" && `, and none for ${duration(row.age_s)}`;
    return { answer: NONE, detail: ["No evidence now", last, "."] };
  }
  const { statistic, threshold, nodes, pfa } = row.decision;
  const perDay = row.rule && Number(row.rule.false_per_day.toPrecision(2));
  return {
    answer: threshold > 0 ? `${number(statistic / threshold)}× threshold` : number(statistic),
    detail: [
      `From ${count(nodes, "node")}. Set for ${percent(pfa)} false alarms`,
      row.rule ? `, and at most ${perDay} false event${perDay === 1 ? "" : "s"} a day` : "",
      row.rule && row.revisit_s ? " observed." : ".",
      row.event && row.state === "idle" && " The event rests on earlier epochs or an emission.",
    ],
  };
}

function health({ overview, lost }) {
  if (lost || !overview.connected) {
    return { tone: "unknown", answer: "Unknown", detail: "The nodes cannot be heard from here." };
  }
  const { nodes, unwell, offline, worst } = overview;
  if (!nodes) return { tone: "unknown", answer: "No nodes", detail: "None has been heard yet." };
  const answer = `${count(nodes - unwell)} of ${count(nodes)} well`;
  if (!unwell && !overview.deciding) {
    return { tone: "trouble", answer: "No decisions", detail: "Nodes are online, but too few count." };
  }
  if (!unwell) return { tone: "well", answer, detail: "All are online, with nothing to mend." };
  const kinds = [[offline, "offline"], [unwell - offline, "to check"]]
    .filter(([n]) => n > 0)
    .map(([n, kind]) => `${count(n)} ${kind}`);
  const link = button("plain", "to-nodes", "", names(worst, unwell));
  const astray = overview.astray > 0 &&
    `. On another hopping schedule: ${names(overview.astray_names, overview.astray)}.`;
  return { tone: "trouble", answer, detail: [`${kinds.join(", ")}: `, link, astray] };
}

export function showGlance() {
  const answer = band(present);
  const several = present.overview?.channels.length > 1 && chosenChannel();
  card("band", "Is the band in use?", answer);
  card("sureness", `How sure are we${several ? `, on ${several.channel}` : ""}?`, sureness(present));
  card("health", "Is every node well?", health(present));
  document.title = `${answer.answer} · Bandwatch`;
  // A screen reader is spared the false alarms.
  if (answer.answer !== "Unconfirmed") render($("announce"), `Band: ${answer.answer}`);
}

// Counts over time: occupancy by hour, and the observed alarm rate beside the asked one.

import { colour, draw, remark } from "./charts.js";
import { choice, choose, chosenRange } from "./choice.js";
import { $, h, render } from "./dom.js";
import { count, duration, iso, percent } from "./format.js";
import { address, poll } from "./polling.js";
import { paceS } from "./present.js";

const HOUR_S = 3600;
const DAY_S = 86400;
const KEYS = [["solid", "occupied"], ["pale", "idle"], ["hatched", "unknown"]];

function showHours({ since_s: sinceS, until_s: untilS, hours }) {
  const rows = hours.map(([startS, occupied, idle, unknown]) => {
    const all = occupied + idle + unknown;
    const text = `${iso(startS).slice(0, 16).replace("T", " ")}<br>` +
      `${percent(occupied / all)} occupied, ${percent(unknown / all)} unknown<br>` +
      `of ${count(all, "decision")}`;
    return { startS, text, occupied: occupied / all, idle: idle / all, unknown: unknown / all };
  });
  const bars = (state, marker) => ({
    type: "bar", marker,
    x: rows.map((row) => iso(row.startS + HOUR_S / 2)),
    y: rows.map((row) => row[state]),
    width: (rows.length > 100 ? 1000 : 850) * HOUR_S,
    customdata: rows.map((row) => row.startS),
    hovertext: rows.map((row) => row.text),
    hoverinfo: "text",
  });
  const sum = (column) => hours.reduce((total, hour) => total + hour[column], 0);
  const all = sum(1) + sum(2) + sum(3);
  render($("hours-note"), all > 0 &&
    h("ul.legend", KEYS.map(([key, state], index) =>
      h("li", h(`i.key.${key}`), `${percent(sum(index + 1) / all)} ${state}`))));
  const hatching = { shape: "/", size: 5, fgcolor: colour("unknown"), bgcolor: colour("card") };
  const edges = [Math.floor(sinceS / HOUR_S), Math.ceil(untilS / HOUR_S)];
  return draw($("hours"), [
    bars("occupied", { color: colour("occupied-fill"), line: { width: 0 } }),
    bars("idle", { color: colour("idle-wash"), line: { width: 0 } }),
    bars("unknown", { color: colour("unknown"), pattern: hatching, line: { width: 0 } }),
  ], {
    barmode: "stack",
    annotations: rows.length ? [] : [remark("No decisions in this time")],
    margin: { l: 44, r: 8, t: 6, b: 38 },
    xaxis: {
      type: "date", range: edges.map((hour) => iso(hour * HOUR_S)), showgrid: false,
      nticks: 4, tickangle: 0,
    },
    yaxis: { range: [0, 1.02], tickformat: ".0%", tickvals: [0, 0.5, 1] },
  }, {
    plotly_click: ({ points }) => choose({ spanS: HOUR_S, untilS: points[0].customdata + HOUR_S }),
  });
}

function comment({ rate, pfa, interval }) {
  if (rate == null) return "No epoch had enough evidence to decide.";
  if (interval[0] <= pfa) return "No more alarms than noise alone would give.";
  return "Real transmissions count too. If the band was silent, these alarms are false: " +
    "calibrate again, and look for a node that alarms alone.";
}

function showRates({ rates, since_s: sinceS, until_s: untilS }) {
  if (!rates.length) return render($("rate"), h("p.empty", "No decisions in this time."));
  render($("rate"), rates.map((row) => [
    h("div.rates",
      h("span.muted", "Observed"), h("span.muted", "Asked, when silent"),
      h("b", percent(row.rate)), h("b", percent(row.pfa))),
    row.rate != null && [
      h("p", `${count(row.occupied)} of ${count(row.occupied + row.idle, "decision")} `,
        `in ${duration(untilS - sinceS)}`),
      h("p", `95% interval: ${row.interval.map(percent).join(" to ")}`),
    ],
    h("p.note.muted", comment(row)),
  ]));
}

poll({
  card: $("hours-card"),
  source: () => choice.channel && address("_page/hours", chosenRange(DAY_S)),
  everyS: () => paceS(10),
  show: showHours,
});
poll({
  card: $("rate-card"),
  source: () => choice.channel && address("_page/rates", chosenRange()),
  everyS: () => paceS(3),
  show: showRates,
});

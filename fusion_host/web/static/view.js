// The controls that choose the time and the frequencies which every panel shows.

import { choice, choose, onChoice } from "./choice.js";
import { $, button, onAction, render } from "./dom.js";
import { fromIso, megahertz } from "./format.js";
import { nowS } from "./present.js";

const SPANS_S = { "1 min": 60, "10 min": 600, "1 h": 3600, "1 day": 86400, "30 days": 2592000 };
const EDGES = { low: "lowHz", high: "highHz" };

let bands = [];

function show() {
  const live = choice.untilS == null, { lowHz, highHz } = choice;
  render($("spans"), Object.entries(SPANS_S).map(([label, spanS]) =>
    button("", "span", spanS, { "aria-pressed": spanS === choice.spanS }, label)));
  $("follow").setAttribute("aria-pressed", live);
  $("later").setAttribute("aria-disabled", live);
  for (const [id, key] of Object.entries(EDGES)) {
    if (document.activeElement !== $(id)) $(id).value = choice[key] == null ? "" : choice[key] / 1e6;
  }
  render($("bands"),
    button("", "band", "", { "aria-pressed": lowHz == null && highHz == null }, "All"),
    bands.length > 1 && bands.map(([low, high]) => button("", "band", `${low} ${high}`,
      { "aria-pressed": low === lowHz && high === highHz },
      `${megahertz(low, 2)}–${megahertz(high, 2)}`)));
}

/** Offer these ranges of frequency as buttons. */
export function offerBands(edgesHz) {
  bands = edgesHz.map((edges) => edges.map(Math.round));
  show();
}

/** The two ends of an axis after a drag across a chart, if the drag moved that axis. */
export const dragged = (change, axis) =>
  `${axis}.range[0]` in change ? [0, 1].map((end) => change[`${axis}.range[${end}]`]) : null;

/** The choice that a drag along an axis of dates makes. */
export function draggedTime(change, axis) {
  const [fromS, toS] = (dragged(change, axis) ?? []).map(fromIso);
  return toS > fromS ? { spanS: toS - fromS, untilS: toS } : {};
}

function step(spans) {
  const untilS = (choice.untilS ?? nowS()) + spans * choice.spanS;
  choose({ untilS: untilS < nowS() ? untilS : null });
}

for (const id of Object.keys(EDGES)) {
  $(id).addEventListener("change", () => {
    const edges = Object.keys(EDGES).map((each) => 1e6 * $(each).valueAsNumber);
    const [lowHz, highHz] = edges.map((hz) => (Number.isFinite(hz) ? hz : null));
    const wrong = edges[0] > edges[1];
    $("high").setCustomValidity(wrong ? "The upper frequency is under the lower one." : "");
    if (!wrong) choose({ lowHz, highHz });
    else if (id === "high") $("high").reportValidity();
  });
}
onAction("band", (value) => {
  const [lowHz, highHz] = value ? value.split(" ").map(Number) : [null, null];
  $("high").setCustomValidity("");
  choose({ lowHz, highHz });
});
onAction("span", (spanS) => choose({ spanS: Number(spanS) }));
onAction("earlier", () => step(-1));
onAction("later", () => step(1));
onAction("live", () => choose({ untilS: null, stretch: null, subject: null }));
onChoice(show);
show();

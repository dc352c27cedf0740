// What the user is looking at. It lives in the address, so that a view can be shared or reloaded.

const DEFAULT_SPAN_S = 60;
const MIN_SPAN_S = 2;
const MAX_SPAN_S = 366 * 86400;
const MAX_TIME_S = 2.5e11;
const listeners = [];

/** `untilS` is null while the page follows the present. */
export const choice = {};

function read() {
  const given = new URLSearchParams(location.hash.slice(1));
  const [spanS, untilS] = ["span", "until"].map((key) => Number(given.get(key)));
  const matching = (key, pattern) => (pattern.test(given.get(key)) ? given.get(key) : null);
  const [lowHz, highHz, stretch] = [["low", /^-?\d{1,13}$/], ["high", /^-?\d{1,13}$/],
    ["stretch", /^\d{1,9}$/]].map((pair) => matching(...pair)).map((t) => t && Number(t));
  Object.assign(choice, {
    lowHz,
    highHz,
    stretch,
    subject: matching("of", /^(emission|event):\d{1,18}$/),
    channel: given.get("channel"),
    node: given.get("node"),
    spanS: spanS > 0 ? Math.min(Math.max(spanS, MIN_SPAN_S), MAX_SPAN_S) : DEFAULT_SPAN_S,
    untilS: untilS > 0 && untilS < MAX_TIME_S ? untilS : null,
  });
  listeners.forEach((listener) => listener());
}

/** With `quietly`, the browser's Back button skips the change. */
export function choose(changes, { quietly = false } = {}) {
  const { channel, node, spanS, untilS, lowHz, highHz, stretch, subject } = { ...choice, ...changes };
  const round = (s) => s && Number(s.toFixed(3));
  const parts = Object.entries({
    channel, node, span: round(spanS), until: round(untilS), stretch, of: subject,
    low: lowHz && Math.round(lowHz), high: highHz && Math.round(highHz),
  });
  const hash = `#${new URLSearchParams(parts.filter(([, value]) => value != null))}`;
  if (hash === location.hash) return;
  history[quietly ? "replaceState" : "pushState"](null, "", hash);
  read();
}

export const onChoice = (listener) => listeners.push(listener);

/** The chosen time, as the server's parameters. All live pages send the same ones. */
export function chosenTime(leastSpanS = 0) {
  const { untilS } = choice, spanS = Math.max(choice.spanS, leastSpanS);
  if (untilS == null) return { since: `${spanS}s` };
  return { since: Math.max(untilS - spanS, 0).toFixed(3), until: untilS.toFixed(3) };
}

export const chosenRange = (leastSpanS) => ({ channel: choice.channel, ...chosenTime(leastSpanS) });
export const chosenFrequencies = () => ({ low: choice.lowHz, high: choice.highHz });

addEventListener("popstate", read);
read();

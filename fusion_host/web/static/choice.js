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
  Object.assign(choice, {
    channel: given.get("channel"),
    node: given.get("node"),
    spanS: spanS > 0 ? Math.min(Math.max(spanS, MIN_SPAN_S), MAX_SPAN_S) : DEFAULT_SPAN_S,
    untilS: untilS > 0 && untilS < MAX_TIME_S ? untilS : null,
  });
  listeners.forEach((listener) => listener());
}

/** With `quietly`, the browser's Back button skips the change. */
export function choose(changes, { quietly = false } = {}) {
  const { channel, node, spanS, untilS } = { ...choice, ...changes };
  const round = (s) => s && Number(s.toFixed(3));
  const parts = Object.entries({ channel, node, span: round(spanS), until: round(untilS) });
  const hash = `#${new URLSearchParams(parts.filter(([, value]) => value != null))}`;
  if (hash === location.hash) return;
  history[quietly ? "replaceState" : "pushState"](null, "", hash);
  read();
}

export const onChoice = (listener) => listeners.push(listener);

/** The chosen channel and time, as the server's parameters. All live pages send the same ones. */
export function chosenRange(leastSpanS = 0) {
  const { channel, untilS } = choice, spanS = Math.max(choice.spanS, leastSpanS);
  if (untilS == null) return { channel, since: `${spanS}s` };
  return { channel, since: Math.max(untilS - spanS, 0).toFixed(3), until: untilS.toFixed(3) };
}

addEventListener("popstate", read);
read();

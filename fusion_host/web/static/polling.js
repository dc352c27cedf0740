// Asking the host, one request at a time for each panel.

import { onChoice } from "./choice.js";

const TIMEOUT_MS = 15000;
// A panel that is slow to be answered rests this many times as long, up to a limit.
const REST = 4, MAX_REST_MS = 10000;

export function address(path, parameters = {}) {
  // Built from the origin, as fetch refuses an address that holds a password.
  const url = new URL(path, location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(parameters).filter(([, v]) => v != null));
  return url.href;
}

async function get(url) {
  let response;
  try {
    response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  } catch {
    throw new Error("the host cannot be reached");
  }
  const body = await response.json().catch(() => null);
  if (!response.ok || body == null) throw new Error(body?.error ?? `error ${response.status}`);
  const next = response.headers.get("link")?.match(/<(.*)>/)[1];
  return [body, next ? new URL(next, url).href : null];
}

/**
 * Keep `show` fed from the address that `source` gives, or wait while that is null.
 * A hidden page asks nothing, unless `evenHidden`.
 * A failure is shown on `card`, or passed to `fail`. Returns a function that asks again now.
 */
export function poll({ card, source, everyS, show, fail, evenHidden = false }) {
  let timer, asked, turn = 0;

  async function ask() {
    clearTimeout(timer);
    const mine = ++turn, beganMs = performance.now();
    let restMs = 0;
    asked = source();
    if (asked && (evenHidden || !document.hidden)) {
      try {
        const answer = await get(asked);
        if (mine !== turn) return;
        if (card) restMs = Math.min(REST * (performance.now() - beganMs), MAX_REST_MS);
        card?.removeAttribute("data-error");
        await show(...answer);
      } catch (error) {
        if (mine !== turn) return;
        card?.setAttribute("data-error", error.message);
        fail?.(error);
      }
    }
    if (mine === turn) timer = setTimeout(ask, Math.max(1000 * everyS(), restMs));
  }

  onChoice(() => source() !== asked && ask());
  document.addEventListener("visibilitychange", ask);
  addEventListener("themechange", ask);
  ask();
  return ask;
}

// Numbers and times as people read them.

export const NONE = "–";
export const STATES = { occupied: "Occupied", idle: "Idle", unknown: "Unknown" };
const LAST_DATE_S = 2.5e11;

/** So that node-2 comes before node-10. */
export const byName = new Intl.Collator("en", { numeric: true }).compare;

const minus = (text) => text.replace("-", "−");
export const count = (n, noun) =>
  n.toLocaleString("en") + (noun ? ` ${noun}${n === 1 ? "" : "s"}` : "");

export function number(value) {
  if (value == null) return NONE;
  if (value >= 1e6) return value.toExponential(1).replace("e+", "e");
  return value >= 100 ? count(Math.round(value)) : value.toFixed(value >= 10 ? 1 : 2);
}

export function percent(share) {
  if (share == null) return NONE;
  const value = 100 * share;
  return `${Number(value.toPrecision(value >= 10 ? 3 : 2))}%`;
}

/** For columns, where the decimal points should line up. */
export const fixedPercent = (share, decimals) =>
  share == null ? NONE : `${(100 * share).toFixed(decimals)}%`;

export const degrees = (value, [above, below]) =>
  `${Math.abs(value).toFixed(4)}° ${value < 0 ? below : above}`;

export const decibels = (value, unit) =>
  value == null ? NONE : `${minus(value.toFixed(1))} ${unit}`;

export function duration(s) {
  if (s == null) return NONE;
  if (s > 0 && s < 0.1) return `${Number((1000 * s).toPrecision(2))} ms`;
  if (s < 10) return `${Number(s.toFixed(s < 1 ? 2 : 1))} s`;
  if (s < 60) return `${Math.round(s)} s`;
  if (s < 3600) return `${Math.round(s / 60)} min`;
  return s < 172800 ? `${Number((s / 3600).toFixed(1))} h` : `${count(Math.round(s / 86400))} d`;
}

export function offset(s) {
  if (s == null) return NONE;
  const size = Math.abs(s);
  return (s < 0 ? "−" : "+") + (size < 1 ? `${Math.round(1000 * size)} ms` : duration(size));
}

export function frequency(hz) {
  const size = Math.abs(hz);
  const [scale, unit] = size >= 1e6 ? [1e6, "MHz"] : size >= 1e3 ? [1e3, "kHz"] : [1, "Hz"];
  return `${minus(String(Number((hz / scale).toFixed(4))))} ${unit}`;
}

/** A measured width, which is good to a few digits only. */
export const width = (hz) => frequency(Number(hz.toPrecision(3)));

export const megahertz = (hz, decimals = 4) => String(Number((hz / 1e6).toFixed(decimals)));

/** UTC without a zone, which is how Plotly and date inputs take it. */
export const iso = (s) =>
  new Date(1000 * Math.min(Math.max(s, 0), LAST_DATE_S)).toISOString().slice(0, -1);
export const fromIso = (text) => Date.parse(`${String(text).replace(" ", "T")}Z`) / 1000;
export const clock = (s) => iso(s).slice(11, 19);

/** A time, with its date unless that is the date of `nowS`. */
export function moment(s, nowS, decimals = 0) {
  const text = iso(s).replace("T", " ").slice(0, decimals ? 20 + decimals : 19);
  return text.startsWith(iso(nowS).slice(0, 10)) ? text.slice(11) : text;
}

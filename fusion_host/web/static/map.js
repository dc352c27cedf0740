// The nodes, a fix and its 90% region, on Leaflet. No other host is asked unless tiles are set.

import { choice, choose, onChoice } from "./choice.js";
import { $, h, mark, onAction, render } from "./dom.js";
import { count } from "./format.js";
import { library } from "./library.js";
import { address, poll } from "./polling.js";

const MAX_LABELS = 12;
const LABEL_LENGTH = 14;
const MAX_ZOOM = 19, MAX_FITTED_ZOOM = 17;

let L, map, layers, tiles = null, tileLayer = null;
let nodes = [], subject = null, drawn = null, fitted = null, moved = false, bounds = null;

const short = (name) =>
  [...name].length > LABEL_LENGTH ? `${[...name].slice(0, LABEL_LENGTH - 1).join("")}…` : name;

async function start() {
  L = await library("L", "map", "leaflet.js", "leaflet.css");
  if (map) return;
  // The wheel, and one finger, must go on scrolling the page.
  map = L.map($("map"), {
    attributionControl: false, scrollWheelZoom: false, zoomSnap: 0.25, maxZoom: MAX_ZOOM,
    dragging: !matchMedia("(pointer: coarse)").matches,
  }).setView([0, 0], 1);
  L.control.scale({ imperial: false }).addTo(map);
  map.on("zoomend", thinLabels);
  layers = L.layerGroup().addTo(map);
  for (const type of ["pointerdown", "keydown"]) $("map").addEventListener(type, () => (moved = true));
  new ResizeObserver(() => {
    map.invalidateSize();
    if (!moved) fit();
  }).observe($("map"));
}

/** A label that would cover another is left out, until a closer view makes room. */
function thinLabels() {
  const taken = [];
  for (const label of $("map").querySelectorAll(".label")) {
    const owner = label.closest(".pin");
    owner.classList.remove("crowded");
    const a = label.getBoundingClientRect();
    const covers = taken.some((b) =>
      a.left < b.right && b.left < a.right && a.top - 14 < b.bottom && b.top - 14 < a.bottom);
    owner.classList.toggle("crowded", covers);
    if (!covers) taken.push(a);
  }
}

function fit() {
  if (bounds) map.fitBounds(bounds, { padding: [34, 34], maxZoom: MAX_FITTED_ZOOM, animate: false });
}

/** Where the nodes stood at the time of the subject, or else where they are now. */
function places() {
  const tones = new Map(nodes.map((n) => [n.node, n.well ? "well" : n.online ? "trouble" : "unknown"]));
  const now = nodes.filter(({ location: at }) => at?.latitude_deg != null && at.longitude_deg != null)
    .map(({ node, location: at }) => [node, at.latitude_deg, at.longitude_deg]);
  return (subject?.positions.length ? subject.positions : now).map(([node, latitude, longitude]) =>
    ({ node, latitude, longitude, tone: tones.get(node) ?? "unknown" }));
}

// Leaflet reads a string as markup, so it is only ever given elements.
const pin = (at, content, options) => L.marker(at, {
  icon: L.divIcon({ html: content, className: "pin", iconSize: [14, 14] }), keyboard: false, ...options,
});

function redraw(placed, fix) {
  // Counted from one node, so that a network across the date line stays in one piece.
  const origin = placed[0]?.longitude ?? fix.longitude_deg;
  const at = (latitude, angle) => L.latLng(latitude, origin + ((angle - origin + 540) % 360) - 180);
  layers.clearLayers();
  bounds = L.latLngBounds(placed.map((each) => at(each.latitude, each.longitude)));
  if (fix) {
    const region = L.geoJSON(fix.region, {
      coordsToLatLng: ([longitude, latitude]) => at(latitude, longitude),
      style: { className: "region", smoothFactor: 0.5 }, interactive: false,
    }).addTo(layers);
    bounds.extend(region.getBounds());
    pin(at(fix.latitude_deg, fix.longitude_deg), h("i.fix"), { zIndexOffset: 1000, interactive: false })
      .addTo(layers);
  }
  for (const { node, latitude, longitude, tone } of placed) {
    const chosen = node === choice.node, named = chosen || placed.length <= MAX_LABELS;
    const content = h(chosen ? "span.chosen" : "span", mark(tone), named && h("span.label", short(node)));
    pin(at(latitude, longitude), content, { title: node })
      .on("click", () => choose({ node }))
      .addTo(layers);
  }
}

function showTiles() {
  if (!tiles?.url || tileLayer) return;
  // Public tile servers ask to be told which site uses them.
  tileLayer = L.tileLayer(tiles.url, { maxZoom: MAX_ZOOM, referrerPolicy: "strict-origin" }).addTo(map);
  render($("attribution"), tiles.attribution || `Tiles from ${new URL(tiles.url).host}`);
}

async function show() {
  const placed = places(), fix = subject?.fix?.region ? subject.fix : null;
  const missing = nodes.length - placed.length;
  $("map").hidden = $("map-legend").hidden = $("map-fit").hidden = !placed.length && !fix;
  render($("map-note"), !placed.length ? "No node has a position. Set one, or a GPS, under [gps]."
    : missing > 0 && `${count(missing, "node")} without a position.`);
  if ($("map").hidden) return;
  await start();
  const state = JSON.stringify([placed, fix, choice.node]);
  if (state !== drawn) {
    redraw(placed, fix);
    // The view follows a new choice. Otherwise it stays, unless it would lose something.
    const wanted = JSON.stringify([choice.subject, choice.subject && fix?.id]);
    if (wanted !== fitted) moved = false;
    if (wanted !== fitted || (!moved && !map.getBounds().contains(bounds))) fit();
    thinLabels();
    [drawn, fitted] = [state, wanted];
  }
  showTiles();
}

function update() {
  // Never awaited: the other panels go on while the library loads.
  show().then(() => $("map-card").removeAttribute("data-error"),
    (error) => $("map-card").setAttribute("data-error", error.message));
}

export function mapNodes(all) {
  nodes = all;
  update();
}

export function mapSubject(answer) {
  subject = answer;
  update();
}

poll({ source: () => address("_page/tiles"), everyS: () => 60, show: (answer) => (tiles = answer) });
onAction("fit", () => {
  moved = false;
  if (map) fit();
});
onChoice(update);

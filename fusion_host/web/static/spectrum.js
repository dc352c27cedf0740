// One node's recent spectrum, with its channel and guard bins marked.

import { band, colour, draw, remark } from "./charts.js";
import { $, h, render } from "./dom.js";
import { address, poll } from "./polling.js";

function show({ node, online, spectrum }) {
  render($("node-title"), node, h("span.muted", "spectrum"));
  render($("spectrum-note"), !online && spectrum && "From before it went offline");
  if (!spectrum?.level_dbfs.length) {
    const hidden = { visible: false };
    const annotations = [remark("This node has sent no spectrum")];
    return draw($("spectrum"), [], { xaxis: hidden, yaxis: hidden, annotations });
  }
  const { centre_hz: centreHz, span_hz: spanHz, level_dbfs: levels, roles } = spectrum;
  const [scale, unit] = centreHz ? [1e6, "MHz"] : [1e3, "kHz"];
  const at = (point) => ((centreHz ?? 0) + spanHz * (point / levels.length - 0.5)) / scale;
  const shapes = [...roles.matchAll(/c+|g+/g)].flatMap(({ 0: run, index }) => {
    const edges = [at(index), at(index + run.length)];
    return run[0] === "c"
      ? [band(...edges, "occupied-wash"), band(...edges, "occupied-fill", 0.97, 1)]
      : [band(...edges, "idle-wash"), band(...edges, "idle-fill", 0, 0.03)];
  });
  // In steps, so that the axis does not twitch with the noise.
  const range = [
    5 * Math.floor(Math.min(...levels) / 5 - 0.4), 5 * Math.ceil(Math.max(...levels) / 5 + 0.4),
  ];
  return draw($("spectrum"), [{
    x: levels.map((_, point) => at(point + 0.5)),
    y: levels,
    mode: "lines",
    line: { color: colour(online ? "text" : "muted"), width: 1.3 },
    hovertemplate: `%{x:.3f} ${unit}<br>%{y:.1f} dBFS<extra></extra>`,
  }], {
    shapes,
    xaxis: { range: [at(0), at(levels.length)], ticksuffix: ` ${unit}`, nticks: 4, showgrid: false },
    yaxis: { range, nticks: 4, title: { text: "dBFS", standoff: 4 }, showgrid: false },
  });
}

/** Follow the node that `name` gives. Returns a function that asks again now. */
export function watchSpectrum(name) {
  return poll({
    card: $("node-card"),
    source: () => (name() == null ? null : address("_page/spectrum", { node: name() })),
    everyS: () => 2,
    show,
  });
}

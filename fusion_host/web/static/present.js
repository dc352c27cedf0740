// What the host last said of the present, for the panels that need it.

import { choice } from "./choice.js";

export const present = { overview: null, lost: false };

/** The host's time, as the browser's own clock may be wrong. */
export const nowS = () => present.overview?.time_s ?? Date.now() / 1000;

/** All that the host says of the chosen channel. Of the others it gives only the state. */
export const chosenChannel = () =>
  present.overview?.details.find((row) => row.channel === choice.channel);

/** How long a panel waits between questions: the past and long spans change slowly. */
export const paceS = (liveS) =>
  choice.untilS == null ? Math.min(Math.max(liveS, choice.spanS / 600), 30) : 15;

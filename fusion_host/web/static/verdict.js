// From a channel's row to what the page says of it.

const REASONS = {
  lost: "The page has lost the host.",
  no_broker: "The host has lost its broker.",
  no_reports: "No node has reported since the host started.",
  too_few_reports: "Too few nodes can measure.",
  awaiting_reports: "Nodes are returning from an outage.",
  no_host: "The nodes watch this channel, but no host decides it.",
  stale: "Decisions have stopped.",
};

/**
 * Only an event counts as use: noise alone passes the threshold at the asked rate.
 * With no fresh evidence the answer is unknown, whatever was true before.
 */
export function verdict(row, lost) {
  if (lost || row.state === "unknown") {
    const reason = lost ? "lost" : row.reason;
    return { tone: "unknown", word: "Unknown", why: REASONS[reason] ?? reason };
  }
  if (row.event) return { tone: "occupied", word: "In use" };
  if (row.state === "occupied") return { tone: "occupied", word: "Unconfirmed", tentative: true };
  return { tone: "idle", word: "Idle" };
}

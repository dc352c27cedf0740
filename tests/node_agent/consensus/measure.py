"""The figures of docs/consensus.md: `python -m tests.node_agent.consensus.measure [EPOCHS]`."""

import sys

import numpy as np

from bandwatch.settings.consensus import Consensus
from tests.node_agent.consensus.network import GRAPHS, Network, diameter, near_threshold, ring

EPOCH_S = 0.5


def row(name, neighbours, loss, epochs):
    nodes = len(neighbours)
    llrs = near_threshold(epochs, nodes)
    network = Network(neighbours, llrs, loss=loss, epoch_s=EPOCH_S, skew_s=0.05).run()
    made = [network.decisions(node) for node in range(nodes)]
    hosts = [network.host(epoch) for epoch in range(epochs)]
    equal = sum(all(each[epoch] == host for each in made) for epoch, host in enumerate(hosts))
    delays_s = [each[e] - e * EPOCH_S for each in network.decided_s for e in range(epochs)]
    median, p99 = np.percentile(delays_s, [50, 99]) / Consensus().round_s
    packets = len(network.sent) / nodes / epochs
    size = sum(len(packet) for _, _, packet in network.sent) / nodes / epochs
    return (
        f"| {name} | {nodes} | {diameter(neighbours)} | {loss:.0%} | {equal:,} of {epochs:,} "
        f"| {median:.0f} | {p99:.0f} | {packets:.0f} | {size:,.0f} |"
    )


if __name__ == "__main__":
    epochs = int(sys.argv[1]) if sys.argv[1:] else 1000
    for name, neighbours in {"small ring": ring(8), **GRAPHS}.items():
        print(row(name, neighbours, 0, epochs // 10), flush=True)
        print(row(name, neighbours, 0.2, epochs), flush=True)
    print(row("long ring", ring(64), 0.2, epochs // 10))

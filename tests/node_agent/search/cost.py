"""Prints what the search and the joiner cost: python -m tests.node_agent.search.cost"""

import time

import numpy as np

from node_agent.sensing.energies import inspect_input
from sdr.source import to_cu8
from tests.support.network import settings_of
from tests.support.searching import Node, burst, join, noise, put

SECONDS, SETTINGS = 4, settings_of({"channels": ["30k:50k"]})


def search(label, samples, rate_hz):
    """Times the second half of the epochs. Returns all views."""
    node, views, costs = Node(SETTINGS, rate_hz), [], []
    for epoch, iq in enumerate(node.cut(to_cu8(samples * 0.03))):
        converter, start = inspect_input(iq), time.process_time()
        spectra, middle = node.capture.analyse(iq), time.process_time()
        views.append(node.searcher.search(epoch, iq, spectra, converter))
        costs.append(np.array([middle - start, time.process_time() - middle]) * 2e9 / iq.size)
    fft_ns, search_ns = np.median(costs[len(costs) // 2 :], axis=0)
    print(f"{label}: search {search_ns:.0f} ns a sample, spectrogram {fft_ns:.1f}")
    return views


def main():
    rng, rate_hz = np.random.default_rng(0), 2.048e6
    samples = noise(rng, SECONDS, rate_hz)
    quiet = search("2.048 MS/s, quiet", samples, rate_hz)
    search("250 kS/s, quiet", noise(rng, SECONDS), 250e3)
    switched = 1 + 2 * (np.arange(len(samples)) % 256 < 32)
    search("2.048 MS/s, impulsive throughout", samples * switched, rate_hz)
    for start_s in np.arange(1, SECONDS - 0.1, 0.05):
        signal = burst(rng, 0.02, rng.uniform(-9e5, 9e5), 10e3, rate_hz)
        put(samples, start_s, signal, 20, 10e3 / rate_hz, rate_hz)
    busy = search("2.048 MS/s, 20 bursts a second", samples, rate_hz)
    for label, views in (("quiet", quiet), ("busy", busy)):
        for nodes in (10, 100, 1000):
            start = time.process_time()
            join(SETTINGS, 0.5, *[views] * nodes)
            each_us = (time.process_time() - start) / len(views) / nodes * 1e6
            print(f"joining {nodes} {label} nodes: {each_us:.0f} µs a view")


if __name__ == "__main__":
    main()

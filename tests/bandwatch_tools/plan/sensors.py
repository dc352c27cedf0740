"""What `plan` predicts, and what real sensors on simulated IQ then find."""

import numpy as np

from tests.support.network import STEADY, SimulatedNode, states


def found(settings, row, *, calibrations, epochs):
    """In how many epochs the row's transmitter is found. Each calibration is a new network."""
    hits = 0
    for seed in range(calibrations):
        scene = {
            "sim.seed": seed,
            "sim.snr_db": row.snr_db,
            "sim.fading": row.fading,
            "sim.correlation": 0,
        }
        nodes = [
            SimulatedNode(STEADY, settings, scene, {"node.id": f"n{index}"})
            for index in range(row.nodes)
        ]
        llrs = np.array([node.llrs(epochs) for node in nodes])
        hits += int(np.sum(states(nodes[0], llrs) == "occupied"))
    return hits

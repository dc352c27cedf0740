"""What `plan` predicts, and what real sensors on simulated IQ then find."""

import json

import numpy as np
from click.testing import CliRunner

from bandwatch_cli import options
from bandwatch_cli.commands import plan
from tests.support.network import STEADY, SimulatedNode, states

_FLAGS = {
    flag.key: flag.name
    for flag in (options.RATE, *options.SENSING, *options.NOISE, *options.DECIDING)
}


def planned(settings, *arguments):
    """The plan's rows, with the settings given as flags."""
    for key, value in settings.items():
        for each in value if isinstance(value, list) else [value]:
            arguments += (f"{_FLAGS[key]}={each}",)
    result = CliRunner().invoke(
        plan.command, [*map(str, arguments), "--json"], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def found(settings, row, *, calibrations, epochs):
    """In how many epochs a network finds the row's source. Each calibration is a new network."""
    hits = 0
    for seed in range(calibrations):
        scene = {
            "sim.seed": seed,
            "sim.snr_db": row["snr_db"],
            "sim.fading": row["fading"],
            "sim.correlation": 0,
        }
        nodes = [
            SimulatedNode(STEADY, settings, scene, {"node.id": f"n{index}"})
            for index in range(row["nodes"])
        ]
        llrs = np.array([node.llrs(epochs) for node in nodes])
        hits += int(np.sum(states(nodes[0], llrs) == "occupied"))
    return hits

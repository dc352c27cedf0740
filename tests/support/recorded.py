"""Recordings of a simulated radio, for the tests of the commands and of the functions."""

import pytest

from sdr.simulated import SimulatedSource
from tests.support.network import SMALL, STEADY, settings_of


@pytest.fixture
def record(tmp_path):
    """Write 8-bit recordings in which a transmitter is on from 2 s to 3 s."""

    def record(node="a", seconds=4, centre="433.92M", **sim):
        scene = {"snr_db": 0, "off_s": 2, "on_s": 1, "impairments": "quantization,clipping,dc"}
        layer = {f"sim.{key}": value for key, value in (scene | sim).items()}
        radio = SimulatedSource(settings_of(SMALL, STEADY, layer, {"node.id": node}))
        path = tmp_path / f"{node}_{centre}_256k.cu8"
        radio.read(0, int(seconds * 256_000)).tofile(path)
        return path

    return record

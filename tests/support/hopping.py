"""Hop a real radio between a centre with a strong carrier and a centre with none."""

import numpy as np

from sdr.source import Block, to_complex

LOUD_HZ, QUIET_HZ = 433.92e6, 868.3e6
CARRIER_HZ, CARRIER_DB = LOUD_HZ + 100e3, 40
# At this gain the stand-in's noise is 1 step rms, and the carrier is at the rails.
RADIO = {"rate_hz": 1_024_000, "gain_db": 0}
_PIECE = 16


def visit(radio, centre_hz, dwell_s=0.03):
    """Retune a `Listener`, and give the blocks that follow."""
    before = len(radio.blocks)
    radio.source.retune(centre_hz)
    return dwell(radio, centre_hz, before, dwell_s)


def dwell(radio, centre_hz, before, dwell_s=0.03):
    radio.unbroken(dwell_s)
    blocks = radio.blocks[before:]
    assert blocks[0].after_gap
    assert all(isinstance(block, Block) and block.centre_hz == centre_hz for block in blocks)
    return blocks


def loud_share(blocks):
    """The share of the samples that hold the carrier, to the nearest few samples."""
    power = abs(to_complex(np.concatenate([block.iq for block in blocks]))) ** 2
    pieces = power[: len(power) // _PIECE * _PIECE].reshape(-1, _PIECE)
    return np.mean(pieces.max(axis=1) > 0.1)


def shares(radio, hops):
    """The least share of the carrier where it is, and the greatest where it is not."""
    loud, quiet = np.transpose(
        [[loud_share(visit(radio, hz)) for hz in (LOUD_HZ, QUIET_HZ)] for _ in range(hops)]
    )
    return loud.min(), quiet.max()

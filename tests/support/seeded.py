"""The `bandwatch` command, with simulated radios that give the same samples in every run.

Their noise follows the clock. So the clock is set to just before a fixed moment, and they begin at
that moment. Use it as `run(..., command=SEEDED)`.
"""

import itertools
import time

from bandwatch_cli.main import main
from sdr.simulated import SimulatedSource

_START_S = 1.8e9
# Time for the demo's nodes to calibrate. Not whole epochs, so that rounding moves no silence.
_LEAD_S = 3.9


def _seed():
    true, offset_s = time.time, _START_S - _LEAD_S - time.time()
    blocks, silent_blocks = SimulatedSource.blocks, SimulatedSource.silent_blocks

    def from_the_start(radio, stop):
        stop.wait(_START_S - 0.5 - time.time())
        # Blocks end where epochs do, so the first is exact if an epoch begins at the start.
        yield from itertools.dropwhile(lambda block: block.start_s < _START_S, blocks(radio, stop))

    def before_the_lead(radio, seconds):
        return silent_blocks(radio, seconds + time.time() - (_START_S - _LEAD_S))

    time.time = lambda: true() + offset_s
    SimulatedSource.blocks, SimulatedSource.silent_blocks = from_the_start, before_the_lead


if __name__ == "__main__":
    _seed()
    main()

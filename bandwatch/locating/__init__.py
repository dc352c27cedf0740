"""Where a transmitter is, from the SNR at nodes whose positions are known.

docs/locating.md gives the method.
"""

from bandwatch.fixes import Fix, Position
from bandwatch.locating.gains import Gains
from bandwatch.locating.learning import learn_gains
from bandwatch.locating.locator import locate
from bandwatch.locating.readings import Reading

__all__ = ["Fix", "Gains", "Position", "Reading", "learn_gains", "locate"]

"""Each channel's and band's occupancy, from a log."""

from bandwatch_tools.occupancy.report import Occupancy, occupancy

__all__ = ["Occupancy", "occupancy"]

"""How much of a radio's capture can be used, as shares of the sample rate from the centre.

Every node works out the hopping plan from these, and stored calibrations chose their guard by them.
Changing either would part new nodes from old ones.
"""

USABLE_OFFSET = 0.45
"""Further out, a dongle's filter lets in aliases of what lies beyond the capture."""

FLAT_OFFSET = USABLE_OFFSET - 0.05
"""The filter starts to roll off before that. It matters only where a level is taken as it comes:
in placing a channel, and in comparing one part of the capture with another."""

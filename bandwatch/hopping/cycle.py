"""Gives each slot of a cycle to a hop."""

import itertools
from collections.abc import Sequence
from fractions import Fraction

from bandwatch.errors import InputError
from bandwatch.visits import MAX_HOP_SLOTS

# The cycle is the shortest that gives each group its share to within this part of the share.
_SHARE_TOLERANCE = 0.05


def share_slots(hops: Sequence[int], shares: Sequence[float]) -> list[int]:
    """The hop of each slot, for groups that have so many hops and these shares of the time.

    Hops are numbered through the groups in turn. A group's slots are spread evenly over the
    cycle, and its hops take them in turn.
    """
    firsts = [0, *itertools.accumulate(hops)]
    places = [
        (Fraction(2 * turn + 1, 2 * slots), firsts[group] + turn % hops[group])
        for group, slots in enumerate(_slot_counts(hops, shares))
        for turn in range(slots)
    ]
    return [hop for _, hop in sorted(places)]


def _slot_counts(hops: Sequence[int], shares: Sequence[float]) -> list[int]:
    wanted = [share / sum(shares) for share in shares]
    of_a_hop = [share / count for share, count in zip(wanted, hops, strict=True)]
    for most in range(1, MAX_HOP_SLOTS + 1):
        visits = [max(round(most * share / max(of_a_hop)), 1) for share in of_a_hop]
        counts = [each * count for each, count in zip(visits, hops, strict=True)]
        cycle = sum(counts)
        if all(
            abs(count / cycle - share) <= _SHARE_TOLERANCE * share
            for count, share in zip(counts, wanted, strict=True)
        ):
            return counts
    raise InputError(
        f"the bands' shares would have one hop visited over {MAX_HOP_SLOTS} times as often as "
        "another",
        "make the shares more even",
    )

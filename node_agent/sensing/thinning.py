"""Leaves the search out of some epochs of a node that cannot keep up, to save the paper's test."""

import math
from collections import Counter, deque
from collections.abc import Hashable

from bandwatch.backoff import Backoff
from bandwatch.errors import Fault
from bandwatch.messages import Profile
from sdr.live.block_queue import MAX_QUEUED_S

# Of real time. The rest is for the radio and the uplink, and for catching up.
_MAX_LOAD = 0.8
# A node may run this far over before it thins, and a block this late is still on time.
_SLACK_S = 0.25
# Some radios deliver in bursts, so a node is behind only if no block is on time for this long.
_BEHIND_S = 1.0
# After so many searches that were not slow, a slow epoch is taken for a pause of the machine.
_QUICK_SEARCHES = 4
# The bound lets the search come back soon after a long overload.
_MAX_DEBT_S = 5.0
# A search so long that it costs a report is tried ever more seldom, down to about this interval.
_LAST_RETRY_S = 60.0
# The share that is reported is of about this long, and of at least so many epochs.
_MEMORY_S, _FEWEST_EPOCHS = 20.0, 8


class Thinning:
    """A leaky bucket of time: slow epochs fill it, and while it is full none is searched.

    Times are steady.
    """

    def __init__(self, profile: Profile, deadline_s: float) -> None:
        """`deadline_s` is how long after an epoch its reports still count."""
        visits = profile.visits
        period_s = visits.slot_s if visits else profile.epoch_s
        self._budget_s = _MAX_LOAD * period_s
        # The host's deadline may be longer than this node's, so it alone never thins. A hopping
        # node must also be back in time for the next retune.
        late_s = max(deadline_s, self._budget_s)
        self._longest_s = min(late_s, MAX_QUEUED_S, period_s if visits else math.inf)
        self._debt_s, self._retry = 0.0, Backoff(_MAX_DEBT_S, _LAST_RETRY_S)
        self._on_time_s: float | None = None
        self._ended_s: float | None = None
        self._behind, self._quick = False, _QUICK_SEARCHES
        # All these count from when the thinning began.
        self._epochs, self._searched = Counter[Hashable](), Counter[Hashable]()
        self._recent: deque[bool] = deque(maxlen=math.ceil(_MEMORY_S / period_s) + _FEWEST_EPOCHS)

    def note_block(self, lag_s: float, now_s: float) -> None:
        """`lag_s` is how long ago the block's last sample was taken."""
        if lag_s <= _SLACK_S or self._on_time_s is None:
            self._on_time_s = now_s

    def may_search(self, hop: Hashable) -> bool:
        if self._debt_s > max(_SLACK_S, self._budget_s):
            return False
        # The bucket may empty in step with the cycle, so a hop that is over its share gives way.
        share = self._searched.total() / max(self._epochs.total(), 1)
        return self._searched[hop] <= share * self._epochs[hop] + 1

    def note_epoch(self, hop: Hashable, began_s: float, ended_s: float, *, searched: bool) -> None:
        """An epoch was measured between these times."""
        was_behind = self._behind
        self._behind = self._on_time_s is not None and began_s - self._on_time_s > _BEHIND_S
        # A node that is behind never waits, so all the time since the last epoch was work.
        since_s = self._ended_s if self._behind and self._ended_s is not None else began_s
        over_s, self._ended_s = ended_s - since_s - self._budget_s, ended_s
        too_long = searched and ended_s - began_s > self._longest_s
        slow = over_s > 0 or too_long
        paused = slow and self._quick >= _QUICK_SEARCHES and not was_behind
        self._quick = 0 if slow else self._quick + searched
        if searched and not too_long:
            self._retry.reset()
        if not paused:
            debt_s = min(max(self._debt_s + over_s, 0), max(self._debt_s, _MAX_DEBT_S))
            self._debt_s = self._retry.next_s() if too_long else debt_s
        self._remember(hop, searched)

    def fault(self) -> Fault | None:
        if len(self._recent) < _FEWEST_EPOCHS:
            return None
        percent = 100 * sum(self._recent) // len(self._recent)
        return Fault(
            "search_thinned",
            f"this machine cannot keep up, so it searched only {percent}% of the last "
            f"{len(self._recent):,} epochs for emissions",
            "stop other programs, lower --rate, or give --no-search",
        )

    def _remember(self, hop: Hashable, searched: bool) -> None:
        self._recent.append(searched)
        self._epochs[hop] += 1
        self._searched[hop] += searched
        if all(self._recent):
            self._recent.clear()
            self._epochs.clear()
            self._searched.clear()

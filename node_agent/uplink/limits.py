"""How much of a view the hosts take, and a parcel cut to that."""

from bandwatch.batch import MAX_BATCH_BYTES, Batch
from bandwatch.emissions.sightings import MAX_SIGHTINGS
from bandwatch.link.topics import MAX_REPORT_BYTES, encode
from bandwatch.messages import Receipt
from node_agent.uplink.parcels import Parcel

OLD_SIGHTINGS = 32
"""What a host takes whose receipts do not say. It rejects a larger report without a receipt."""
_OLD_REPORT_BYTES, _OLD_BATCH_BYTES = 2048, 65_536


class HostLimits:
    """The sightings that hosts have said they take. Times are steady."""

    def __init__(self) -> None:
        self._heard_s: dict[int, float] = {}
        self._latest = OLD_SIGHTINGS

    @property
    def known(self) -> bool:
        return bool(self._heard_s)

    def hear(self, receipt: Receipt, now_s: float) -> None:
        self._latest = min(max(receipt.max_sightings or 0, OLD_SIGHTINGS), MAX_SIGHTINGS)
        self._heard_s[self._latest] = now_s

    def sightings(self, since_s: float) -> int:
        """The least that a host takes which has answered since then, or else the last to answer."""
        lately = (limit for limit, heard_s in self._heard_s.items() if heard_s >= since_s)
        return min(lately, default=self._latest)


def cut(parcel: Parcel, sightings: int, *, spare: bool = False) -> Parcel:
    """The parcel for a host that takes so many sightings. If it fits, it is itself."""
    if (view := parcel.view) is None:
        return parcel
    old = sightings <= OLD_SIGHTINGS
    if isinstance(parcel, Batch):
        limit_bytes = _OLD_BATCH_BYTES if old else MAX_BATCH_BYTES
    else:
        limit_bytes = _OLD_REPORT_BYTES if old else MAX_REPORT_BYTES
    if len(view.sightings) <= sightings and len(encode(parcel)) <= limit_bytes:
        return parcel
    for count in range(min(len(view.sightings), sightings), -1, -1):
        parcel = parcel.model_copy(update={"view": view.first(count), "spare": spare or None})
        if len(encode(parcel)) <= limit_bytes:
            break
    return parcel
